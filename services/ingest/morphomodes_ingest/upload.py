"""Streaming a request's body into the object store, in constant memory."""

import time
from collections.abc import Callable, Iterator

import anyio
from sqlalchemy import select
from starlette.types import Message, Receive

from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_platform import garbage
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Refusal, UploadStalled
from morphomodes_platform.http.context import CHECK_EVERY
from morphomodes_platform.storage.store import Measured
from morphomodes_platform.tables import File, Item, new_id


class Upload:
    """Its place in the store is written down as garbage first, so a process that dies leaves nothing for good."""

    def __init__(self, backend: Backend, check_rights: Callable[[], None]) -> None:
        self._backend, self._check_rights, self._timeout = backend, check_rights, backend.settings.upload_timeout
        self._prefix = f"uploads/{new_id('upload')}/"

    def receive(self, body: Receive, check_size: Callable[[int], None]) -> File:
        """Store the body. This blocks: call it in a worker thread of the event loop that reads the request."""
        self._expire(after=2 * self._timeout)
        key, content = self._prefix + ORIGINAL, Measured(self._chunks(body, check_size))
        packed = self._backend.store.keep(key, content)
        return File(name=ORIGINAL, key=key, size=content.size, sha256=content.sha256, packed_size=packed)

    def keep(self, transaction: Transaction, file: File, project_id: str) -> File:
        """The row for the new item. If the project holds the same bytes already, it names those instead."""
        garbage.reservation(transaction, self._prefix)
        same = select(File).join(Item).where(File.sha256 == file.sha256, File.name == ORIGINAL, File.is_stored())
        return (transaction.scalar(same.where(Item.project_id == project_id).limit(1)) or file).shared()

    def finish(self) -> None:
        """Have the object removed now, unless an item has come to name it."""
        self._expire(after=0)

    def _expire(self, after: float) -> None:
        with self._backend.database.write() as transaction:
            garbage.discard(transaction, self._prefix, after)

    def _chunks(self, body: Receive, check_size: Callable[[int], None]) -> Iterator[bytes]:
        size, renewed, more = 0, time.monotonic(), True
        while more:
            message = self._next(body)
            chunk, more = message.get("body", b""), message.get("more_body", False)
            size += len(chunk)
            check_size(size)
            if time.monotonic() - renewed > self._timeout / 4:
                with self._backend.database.write() as transaction:
                    garbage.reservation(transaction, self._prefix)
                    garbage.discard(transaction, self._prefix, 2 * self._timeout)
                renewed = time.monotonic()
            yield chunk

    def _next(self, body: Receive) -> Message:
        deadline = time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0:
            self._check_rights()
            if message := anyio.from_thread.run(_within, min(left, CHECK_EVERY), body):
                if message["type"] == "http.disconnect":
                    raise Refusal("The connection closed before the whole file had come. Send it again.")
                return message
        raise UploadStalled(f"No data came for {self._timeout:g} s. Check the connection, and send it again.")


async def _within(seconds: float, body: Receive) -> Message | None:
    with anyio.move_on_after(seconds):
        return await body()
    return None
