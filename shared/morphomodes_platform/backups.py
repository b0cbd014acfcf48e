"""Backups: a folder with one snapshot of the database and every object that it names.

    backup.json            the format's version, the schema's, and each table's file with its rows and SHA-256
    tables-STAMP/*.jsonl   one JSON object a row
    objects/KEY            each object as it is

The form is the same for every database and store, so a backup also moves a laptop's data to a server.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from morphomodes.core.errors import FormatError, MorphomodesError
from morphomodes_platform import schema
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, ObjectMissing
from morphomodes_platform.snapshots import MANIFEST, Snapshot, is_tables_folder, named_keys, published
from morphomodes_platform.storage.folder import FolderStore
from morphomodes_platform.storage.store import ObjectDamaged, Store, verified, verify

_LOCK = "backup.lock"


def back_up(backend: Backend, folder: Path) -> str:
    """Write a backup, or bring an earlier one up to date. That one stays whole until this one is."""
    if backend.database.is_sqlite and not Path(backend.database.engine.url.database or "").is_file():
        raise Conflict(f"There is no database in {backend.settings.data}. Name the server's folder with --data.")
    with _reserved(folder):
        copy = FolderStore(folder / "objects")
        before = set(copy.keys(""))
        try:
            snapshot = _copy_all(backend, folder, copy)
            snapshot.publish()
            before.clear()
        finally:
            _prune(folder, copy, spared=before)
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
    present = set(backend.store.keys(""))
    if taken := [key for key in sorted(present & objects.keys()) if not _holds(backend.store, key, objects[key])]:
        raise Conflict(f"The store has another file at {taken[0]}, and nothing is overwritten. Use an empty store.")
    with ExitStack() as undoing:
        for key in sorted(objects.keys() - present):
            undoing.callback(_take_back, backend.store, key)
            backend.store.write(key, verified(copy.read(key), key, objects[key]))
        with backend.database.write() as transaction:
            undoing.pop_all()  # from here on, this restore or another may have come to rely on them
            _require_empty(transaction.connection())
            snapshot.load(transaction.connection())
    return f"Restored {snapshot.extent()} from {folder}"


@contextmanager
def _reserved(folder: Path) -> Iterator[None]:
    """A backup deletes what it no longer needs, so it must have the folder to itself."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with suppress(FormatError):
        Snapshot.open(folder)  # which refuses that of a newer release
    if others := sorted(entry.name for entry in folder.iterdir() if not _belongs(entry)):
        raise Conflict(
            f"{folder} holds something other than a backup: {others[0]}. Move that, or name a new or empty folder."
        )
    try:
        held = FileLock(folder / _LOCK, timeout=0).acquire()
    except Timeout:
        raise Conflict(f"Another backup is being written to {folder}. Wait for it to end.") from None
    with held:
        yield


def _belongs(entry: Path) -> bool:
    """Whether a backup wrote this, or else will never touch it."""
    if entry.name == MANIFEST:
        return published(entry.parent) is not None
    if entry.name == _LOCK:
        return entry.is_file() and not entry.stat().st_size
    if entry.name in ("objects", f"{MANIFEST}.unfinished"):
        return any(map(is_tables_folder, entry.parent.iterdir())) or (entry.is_dir() and not any(entry.iterdir()))
    return is_tables_folder(entry) or entry.name.startswith((".", "lost+found"))


def _prune(folder: Path, copy: FolderStore, spared: set[str]) -> None:
    """Remove the snapshots that are not the published one, and of the objects only those that they alone name."""
    current = published(folder)
    kept = spared | (named_keys(current) if current else set())
    for old in [each for each in folder.iterdir() if each != current and is_tables_folder(each)]:
        for key in named_keys(old):
            copy.delete(f"{key}.unfinished")
            if key not in kept:
                copy.delete(key)
        shutil.rmtree(old)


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


def _take_back(store: Store, key: str) -> None:
    with suppress(MorphomodesError, OSError):
        store.delete(key)


def _holds(store: Store, key: str, sha256: str) -> bool:
    try:
        verify(store.read(key), key, sha256)
    except (ObjectMissing, ObjectDamaged):
        return False
    return True


def _require_same_deployment(snapshot: Snapshot, folder: Path) -> None:
    """A nightly backup of a deployment that was lost and set up anew must not erase the only copy of the old one."""
    with suppress(FormatError):  # there is no earlier backup, or none that could be restored
        if not Snapshot.open(folder).user_ids() <= snapshot.user_ids():
            raise Conflict(f"The backup in {folder} has users that this deployment has not. Name another folder.")


def _require_empty(connection: sa.Connection) -> None:
    tables = schema.TABLE_NAMES.intersection(sa.inspect(connection).get_table_names())
    if "users" in tables and connection.scalar(sa.text("SELECT count(*) FROM users")):
        raise Conflict("This deployment has users already, and nothing is overwritten. Restore into an empty one.")
    if "removed_users" in tables and connection.scalar(sa.text("SELECT count(*) FROM removed_users")):
        raise Conflict("This deployment has had users, whose usage is not overwritten. Restore into an empty one.")
    if tables and schema.revision_of(connection) not in schema.revisions():
        raise Conflict(
            f"This database has a table {min(tables)} that this release did not make, and nothing is overwritten. "
            "Restore into an empty database."
        )
