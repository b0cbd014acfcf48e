"""The three places in which the services meet: database, object store and queue."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from morphomodes.core.errors import ParameterError
from morphomodes_platform import disk, schema
from morphomodes_platform.database import Database, Transaction
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.importing.imports import Imports
from morphomodes_platform.jobs import scratch
from morphomodes_platform.jobs.release import release
from morphomodes_platform.queue import Queue
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.compressing import CompressingStore
from morphomodes_platform.storage.folder import FolderStore
from morphomodes_platform.storage.store import Store
from morphomodes_platform.tables import IN_PLACE

_log = logging.getLogger(__name__)


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.queue = Queue(settings)
        self.store = CompressingStore(_open_store(settings))
        self.imports = Imports(settings)
        self._has_folder = not (settings.database_url and settings.s3_endpoint)

    def prepare(self, patience: float = 60, *, schema_too: bool = True) -> None:
        """Set up whatever is new, waiting this many seconds for servers that are still starting."""
        if self._has_folder:
            self._make_data_folder()
            scratch.remove_abandoned(self.settings)  # it may fill the disk that the database is about to write to
        deadline = time.monotonic() + patience
        while True:
            try:
                self.store.prepare()
                self.database.check()
                break
            except Unavailable as error:
                if time.monotonic() > deadline or not (self.settings.database_url or self.settings.s3_endpoint):
                    raise Unavailable(f"{error} ({error.__cause__})") from error
                _log.warning("Waiting to start. %s", error)
                time.sleep(1)
        if schema_too:
            schema.ensure_current(self.database)

    def _make_data_folder(self) -> None:
        try:
            self.settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise ParameterError(
                f"The data folder {self.settings.data} cannot be made ({error.strerror}). Choose another with --data."
            ) from error

    def read(self, key: str) -> Iterator[bytes]:
        """A file's chunks, be it stored or imported in place."""
        return self.imports.read(key) if key.startswith(IN_PLACE) else self.store.read(key)

    def require_room(self) -> None:
        """Refuse what would add to a data folder whose disk is full."""
        if self._has_folder:
            disk.require_room(self.settings.data)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """A write that may change which jobs can start. Their messages are sent once it has committed."""
        with self.database.write() as transaction:
            yield transaction
            released = release(transaction, self.settings.released_per_user)
        self.queue.send(released)

    def close(self) -> None:
        self.database.engine.dispose()
        self.queue.close()


def _open_store(settings: Settings) -> Store:
    if not settings.s3_endpoint:
        return FolderStore(settings.data / "objects")
    from morphomodes_platform.storage.s3 import S3Store

    return S3Store(settings)
