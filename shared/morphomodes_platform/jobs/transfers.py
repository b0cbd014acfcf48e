"""Moving a job's files from and to the object store, which may be away for a while."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from pathlib import Path
from typing import TypeVar

from morphomodes_platform.errors import DiskFull, ObjectMissing, Refusal, Unavailable
from morphomodes_platform.importing.imports import Imports
from morphomodes_platform.jobs.failures import TaskFailed
from morphomodes_platform.storage.compressing import CompressingStore
from morphomodes_platform.storage.store import Checkpoint, Measured, ObjectDamaged, file_chunks, verify
from morphomodes_platform.tables import File

_Moved = TypeVar("_Moved")

_log = logging.getLogger(__name__)
_OUTAGE = 300.0  # seconds after which another worker may have better luck


class Transfers:
    """`pause` is called between tries, and may raise to stop them, as `checkpoint` may between chunks."""

    def __init__(self, store: CompressingStore, checkpoint: Checkpoint, pause: Checkpoint) -> None:
        self._store, self._checkpoint, self._pause = store, checkpoint, pause

    def fetch(self, key: str, sha256: str, spare: Path) -> Path:
        """A local file with exactly the content that the result's provenance will name."""

        def once() -> Path:
            path = self._store.local_copy(key, spare, self._checkpoint)
            verify(file_chunks(path, self._checkpoint), key, sha256)
            return path

        return self._patiently(once)

    def take_in(self, imports: Imports, key: str, spare: Path) -> Path:
        """A copy of a file that was imported in place, which may change at any moment where it lies."""
        try:
            with spare.open("wb") as file:
                for chunk in imports.read(key):
                    self._checkpoint()
                    file.write(chunk)
        except Refusal as error:
            raise TaskFailed(error.code, str(error)) from error
        return spare

    def keep_all(self, paths: Sequence[Path], prefix: str) -> list[File]:
        """Two at a time, so that hashing one overlaps with the store's work on the other."""
        with ThreadPoolExecutor(2) as pool:
            stored = [pool.submit(copy_context().run, self._keep, path, prefix + path.name) for path in paths]
            try:
                return [each.result() for each in stored]
            finally:
                pool.shutdown(cancel_futures=True)

    def _keep(self, path: Path, key: str) -> File:
        def once() -> File:
            with closing(file_chunks(path, self._checkpoint)) as chunks:  # an open file keeps its room when deleted
                content = Measured(chunks)
                packed = self._store.keep(key, content)
            return File(name=path.name, key=key, size=content.size, sha256=content.sha256, packed_size=packed)

        return self._patiently(once)

    def _patiently(self, transfer: Callable[[], _Moved]) -> _Moved:
        """Wait for a store that is down. One that is up and keeps refusing, as a full one does, fails the job."""
        began = up_since = time.monotonic()
        while True:
            try:
                return transfer()
            except DiskFull:
                raise
            except (Unavailable, ObjectMissing, ObjectDamaged) as error:
                _log.warning("%s", error)
                if not self._store_is_up():
                    up_since = time.monotonic()
                    if up_since - began > _OUTAGE:
                        raise Unavailable("The object store did not answer for a long time.") from error
                elif time.monotonic() - up_since >= self._store.settling:
                    raise TaskFailed("storage" if isinstance(error, Unavailable) else error.code, str(error)) from error
            self._pause()

    def _store_is_up(self) -> bool:
        try:
            self._store.check()
        except Unavailable:
            return False
        return True
