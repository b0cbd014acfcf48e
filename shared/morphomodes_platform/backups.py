"""Backups: a folder with one snapshot of the database and every object that it names.

    backup.json            the format's version, the schema's, and each table's file with its rows and SHA-256
    tables-STAMP/*.jsonl   one JSON object a row
    objects/KEY            each object as it is

The form is the same for every database and store, so a backup also moves a laptop's data to a server.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from morphomodes.core.errors import FormatError
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, ObjectMissing
from morphomodes_platform.snapshots import MANIFEST, Snapshot
from morphomodes_platform.storage.folder import FolderStore
from morphomodes_platform.storage.store import ObjectDamaged, Store, verified, verify

_LOCK = "backup.lock"
_OWN_NAMES = (MANIFEST, _LOCK, "objects", "tables-", "lost+found", ".")


def back_up(backend: Backend, folder: Path) -> str:
    """Write a backup, or bring an earlier one up to date. That one stays whole until this one is."""
    if backend.database.is_sqlite and not Path(backend.database.engine.url.database or "").is_file():
        raise Conflict(f"There is no database in {backend.settings.data}. Name the server's folder with --data.")
    with _reserved(folder):
        copy = FolderStore(folder / "objects")
        snapshot = _copy_all(backend, folder, copy)
        snapshot.publish()
        for key in set(copy.keys("")) - snapshot.objects().keys():
            copy.delete(key)
        copy.abandon_writes("")
        for old in set(folder.glob("tables-*")) - {snapshot.tables_folder}:
            shutil.rmtree(old)
    return f"Backed up {snapshot.extent()} to {folder}"


def restore(backend: Backend, folder: Path) -> str:
    """Fill a deployment that has no users. The rows appear in one transaction, after every object is in place."""
    snapshot, copy = Snapshot.open(folder), FolderStore(folder / "objects")
    backend.prepare(schema_too=False)
    with backend.database.read() as session:
        _require_empty(session.connection())
    objects = snapshot.objects()
    if damaged := [key for key, sha256 in objects.items() if not _holds(copy, key, sha256)]:
        raise FormatError(
            f"This backup is damaged, so nothing was restored: objects/{damaged[0]} is missing or has changed "
            f"({len(damaged)} in all). Use another copy of it."
        )
    for key, sha256 in objects.items():
        backend.store.write(key, verified(copy.read(key), key, sha256))
    with backend.database.write() as transaction:
        _require_empty(transaction.connection())
        snapshot.load(transaction.connection())
    return f"Restored {snapshot.extent()} from {folder}"


@contextmanager
def _reserved(folder: Path) -> Iterator[None]:
    """A backup deletes what it no longer needs, so it must have the folder to itself."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    names = [entry.name for entry in folder.iterdir()]
    unmarked = "objects" in names and not any(name.startswith("tables-") for name in names)
    if unmarked or not all(name.startswith(_OWN_NAMES) for name in names):
        raise Conflict(f"{folder} holds something other than a backup. Name a new or empty folder.")
    try:
        held = FileLock(folder / _LOCK, timeout=0).acquire()
    except Timeout:
        raise Conflict(f"Another backup is being written to {folder}. Wait for it to end.") from None
    with held:
        yield


def _copy_all(backend: Backend, folder: Path, copy: FolderStore) -> Snapshot:
    """A snapshot whose objects are all in the copy, although users go on deleting."""
    copied: set[str] = set()
    missing: set[str] = set()
    while True:
        snapshot = Snapshot.take(backend.database, folder)
        _require_same_deployment(snapshot, folder)
        objects = snapshot.objects()
        if lost := sorted(missing & objects.keys()):
            raise Conflict(
                f"The store has lost or damaged a file of {', '.join(snapshot.items_with(lost))}. "
                "Put it back or delete that item, then back up again. An earlier backup here is as it was."
            )
        wanted = objects.keys() - copied
        missing = {key for key in wanted if not _copy(backend.store, copy, key, objects[key])}
        if not missing:
            return snapshot
        copied |= wanted - missing


def _copy(store: Store, copy: FolderStore, key: str, sha256: str) -> bool:
    """False if the store no longer has it. What an earlier backup copied is read again, and replaced if it decayed."""
    try:
        if not _holds(copy, key, sha256):
            copy.write(key, verified(store.read(key), key, sha256))
    except (ObjectMissing, ObjectDamaged):
        return False
    return True


def _holds(copy: FolderStore, key: str, sha256: str) -> bool:
    try:
        verify(copy.read(key), key, sha256)
    except (ObjectMissing, ObjectDamaged):
        return False
    return True


def _require_same_deployment(snapshot: Snapshot, folder: Path) -> None:
    """A nightly backup of a deployment that was lost and set up anew must not erase the only copy of the old one."""
    with suppress(FormatError):  # there is no earlier backup, or none that could be restored
        if not Snapshot.open(folder).user_ids() <= snapshot.user_ids():  # users are never deleted
            shutil.rmtree(snapshot.tables_folder)
            raise Conflict(f"The backup in {folder} has users that this deployment has not. Name another folder.")


def _require_empty(connection: sa.Connection) -> None:
    if sa.inspect(connection).has_table("users") and connection.scalar(sa.text("SELECT count(*) FROM users")):
        raise Conflict("This deployment has users already, and nothing is overwritten. Restore into an empty one.")
