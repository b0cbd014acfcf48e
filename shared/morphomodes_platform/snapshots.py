"""The database's part of a backup: every row at one instant, as files that either database can load."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from pydantic import BaseModel, Field

from morphomodes.core.errors import FormatError
from morphomodes.core.version import __version__
from morphomodes_platform import schema
from morphomodes_platform.database import Database, allow_pauses
from morphomodes_platform.errors import Conflict, ObjectMissing
from morphomodes_platform.storage.folder import FolderStore
from morphomodes_platform.storage.store import Measured, ObjectDamaged, verify
from morphomodes_platform.tables import IN_PLACE

FORMAT_VERSION = 1
MANIFEST = "backup.json"

_LEFT_OUT = ("alembic_version", "garbage")


class _TableFile(BaseModel):
    rows: int
    sha256: str


class _Stamp(BaseModel):
    """What every version of the format has."""

    format_version: int
    written_by: str
    revision: str


class _Manifest(_Stamp):
    made: datetime
    folder: str = Field(pattern=r"^tables-\w+$")
    tables: dict[str, _TableFile]


@dataclass(frozen=True)
class Snapshot:
    _folder: Path
    _manifest: _Manifest

    @classmethod
    def take(cls, database: Database, folder: Path) -> Self:
        """Write the tables beside those of any earlier snapshot, which stays the valid one until `publish`."""
        made = datetime.now(UTC)
        name = f"tables-{made:%Y%m%dT%H%M%S%f}"
        with database.read() as session:
            connection = session.connection()
            allow_pauses(connection)
            if (revision := schema.revision_of(connection)) is None:
                raise Conflict("This database has no tables of morphomodes. Check MORPHOMODES_DATABASE_URL.")
            if revision not in schema.revisions():  # it may have tables that this release would leave out
                raise Conflict(f"The database is at version {revision}, from a newer release. Back it up with that.")
            tables = {table.name: _dump(connection, table, FolderStore(folder / name)) for table in _tables(connection)}
        manifest = _Manifest(
            format_version=FORMAT_VERSION,
            written_by=__version__,
            revision=revision,
            made=made,
            folder=name,
            tables=tables,
        )
        return cls(folder, manifest)

    @classmethod
    def open(cls, folder: Path) -> Self:
        """The published snapshot, with every table checked."""
        try:
            text = (folder / MANIFEST).read_bytes()
            stamp = _Stamp.model_validate_json(text)
            newer = stamp.format_version > FORMAT_VERSION or stamp.revision not in schema.revisions()
            manifest = None if newer else _Manifest.model_validate_json(text)
        except (FileNotFoundError, NotADirectoryError, ValueError) as error:
            raise FormatError(
                f"{folder} is not a finished backup: it has no sound {MANIFEST}. Check the path."
            ) from error
        if manifest is None:
            raise Conflict(f"The backup in {folder} is from release {stamp.written_by}. Upgrade morphomodes to use it.")
        snapshot = cls(folder, manifest)
        for table in manifest.tables:
            snapshot._check(table)
        return snapshot

    @property
    def tables_folder(self) -> Path:
        return self._folder / self._manifest.folder

    def publish(self) -> None:
        FolderStore(self._folder).write(MANIFEST, [self._manifest.model_dump_json(indent=2).encode()])

    def load(self, connection: sa.Connection) -> None:
        """Replace the tables. Rows go into those of the release that wrote them, and are then migrated."""
        _reflect(connection).drop_all(connection)
        schema.upgrade(connection, self._manifest.revision)
        for table in _tables(connection):
            _insert(connection, table, self._rows(table.name))
        schema.upgrade(connection)

    def objects(self) -> dict[str, str]:
        """The SHA-256 of every object that the rows name, by key."""
        return {row["key"]: row["sha256"] for row in self._rows("files") if not row["key"].startswith(IN_PLACE)}

    def items_with(self, keys: Collection[str]) -> list[str]:
        return sorted({row["item_id"] for row in self._rows("files") if row["key"] in keys})

    def user_ids(self) -> set[str]:
        """Of all the users that the deployment ever had."""
        tables = {"users", "removed_users"} & self._manifest.tables.keys()
        return {row["id"] for table in tables for row in self._rows(table)}

    def extent(self) -> str:
        tables = self._manifest.tables
        return f"{tables['users'].rows} users, {tables['items'].rows} items and {len(self.objects())} files"

    def _rows(self, table: str) -> Iterator[dict[str, Any]]:
        self._check(table)
        with (self.tables_folder / f"{table}.jsonl").open("rb") as lines:
            yield from map(json.loads, lines)

    def _check(self, table: str) -> None:
        try:
            key = f"{table}.jsonl"
            verify(FolderStore(self.tables_folder).read(key), key, self._manifest.tables[table].sha256)
        except (KeyError, ObjectMissing, ObjectDamaged) as error:
            raise FormatError(
                f"This backup is damaged, so nothing was restored: its table {table} is missing or has changed. "
                "Use another copy of it."
            ) from error


def published(folder: Path) -> Path | None:
    """The folder of the tables that a backup's manifest names, if it has a sound one."""
    try:
        return folder / _Manifest.model_validate_json((folder / MANIFEST).read_bytes()).folder
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return None


def is_tables_folder(path: Path) -> bool:
    """Whether it has the name that `Snapshot.take` gives, and nothing but tables in it."""
    if not re.fullmatch(r"tables-\d{8}T\d{12}", path.name) or path.is_symlink() or not path.is_dir():
        return False
    own = {f"{table}.jsonl" for table in schema.TABLE_NAMES}
    return all(file.is_file() and file.name.removesuffix(".unfinished") in own for file in path.iterdir())


def named_keys(tables: Path) -> set[str]:
    """The objects that a folder of tables names, as far as it can be read: it may be unfinished or damaged."""
    keys = set()
    with suppress(FileNotFoundError), (tables / "files.jsonl").open("rb") as lines:
        for line in lines:
            with suppress(ValueError, LookupError, TypeError):
                key = json.loads(line)["key"]
                if not Path(key).anchor and ".." not in Path(key).parts:
                    keys.add(key)
    return keys


def _reflect(connection: sa.Connection) -> sa.MetaData:
    """The tables as they are in the database, which may be those of an earlier release."""
    metadata = sa.MetaData()
    metadata.reflect(connection, only=lambda name, _: name in schema.TABLE_NAMES)
    return metadata


def _tables(connection: sa.Connection) -> list[sa.Table]:
    return [table for table in _reflect(connection).sorted_tables if table.name not in _LEFT_OUT]


def _dump(connection: sa.Connection, table: sa.Table, target: FolderStore) -> _TableFile:
    rows = connection.execute(table.select().execution_options(yield_per=1000)).mappings()
    lines = Measured(json.dumps(dict(row), default=_instant).encode() + b"\n" for row in rows)
    target.write(f"{table.name}.jsonl", lines)
    count = connection.execute(sa.select(sa.func.count()).select_from(table)).scalar_one()
    return _TableFile(rows=count, sha256=lines.sha256)


def _instant(value: datetime) -> str:
    return (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)).isoformat()


def _insert(connection: sa.Connection, table: sa.Table, rows: Iterator[dict[str, Any]]) -> None:
    times = [column.name for column in table.columns if isinstance(column.type, sa.DateTime)]
    for column in table.columns:
        if isinstance(column.type, sa.JSON):
            column.type.none_as_null = True
    while batch := list(islice(rows, 1000)):
        for row in batch:
            row.update({name: datetime.fromisoformat(row[name]) for name in times if row[name]})
        connection.execute(table.insert(), batch)
    counter = table.autoincrement_column
    if counter is not None and connection.dialect.name == "postgresql":
        sequence = sa.func.pg_get_serial_sequence(table.name, counter.name)
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counter))))
