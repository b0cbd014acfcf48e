"""Streaming a request's body into the object store, in constant memory."""

import time
from collections.abc import AsyncIterator, Iterator

import anyio
from sqlalchemy import select
from starlette.requests import ClientDisconnect

from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_platform import garbage
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Refusal, UploadStalled
from morphomodes_platform.quotas import Allowance
from morphomodes_platform.storage.store import Measured
from morphomodes_platform.tables import File, Item, new_id


class Upload:
    """Its place in the store is written down as garbage first, so a process that dies leaves nothing for good."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._timeout = backend, backend.settings.upload_timeout
        self._prefix = f"uploads/{new_id('upload')}/"

    def receive(self, body: AsyncIterator[bytes], allowance: Allowance) -> File:
        """Store the body. This blocks: call it in a worker thread of the event loop that reads the request."""
        self._expire(after=2 * self._timeout)
        key, content = self._prefix + ORIGINAL, Measured(self._chunks(body, allowance))
        self._backend.store.write(key, content)
        return File(name=ORIGINAL, key=key, size=content.size, sha256=content.sha256)

    def keep(self, transaction: Transaction, file: File, project_id: str) -> File:
        """The row for the new item. If the project holds the same bytes already, it names those instead."""
        garbage.reservation(transaction, self._prefix)
        same = select(File).join(Item).where(File.sha256 == file.sha256, File.name == ORIGINAL)
        return (transaction.scalar(same.where(Item.project_id == project_id).limit(1)) or file).shared()

    def finish(self) -> None:
        """Have the object removed now, unless an item has come to name it."""
        self._expire(after=0)

    def _expire(self, after: float) -> None:
        with self._backend.database.write() as transaction:
            garbage.discard(transaction, self._prefix, after)

    def _chunks(self, body: AsyncIterator[bytes], allowance: Allowance) -> Iterator[bytes]:
        size, renewed = 0, time.monotonic()
        while (chunk := anyio.from_thread.run(self._next, body)) is not None:
            size += len(chunk)
            allowance.enforce(size)
            if time.monotonic() - renewed > self._timeout / 4:
                with self._backend.database.write() as transaction:
                    garbage.reservation(transaction, self._prefix)
                    garbage.discard(transaction, self._prefix, 2 * self._timeout)
                renewed = time.monotonic()
            yield chunk

    async def _next(self, body: AsyncIterator[bytes]) -> bytes | None:
        try:
            with anyio.fail_after(self._timeout):
                return await anext(body, None)
        except TimeoutError:
            raise UploadStalled(
                f"No data came for {self._timeout:g} s. Check the connection, and send it again."
            ) from None
        except ClientDisconnect:
            raise Refusal("The connection closed before the whole file had come. Send it again.") from None
