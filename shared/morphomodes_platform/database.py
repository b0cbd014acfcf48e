"""Connections to Postgres or SQLite.

Writers take turns, under one lock per database. Every write is a few short statements, so this costs little, and
no rule (quotas, fairness, reuse, deletion) has to reason about a concurrent change. Readers never wait.

Nothing outlasts a transaction on a connection to Postgres, since a pooler such as PgBouncer may then lend it to others.
"""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

import psycopg
import sqlalchemy
from sqlalchemy import ColumnElement, Connection, Engine, bindparam, event, exc, text
from sqlalchemy.orm import QueryableAttribute, Session

from morphomodes.core.errors import ParameterError
from morphomodes_platform.disk import Reserve
from morphomodes_platform.errors import DiskFull, Unavailable
from morphomodes_platform.settings import Settings

_WRITER_LOCK = 0x6D6F7270686F
_PATIENCE = 30  # seconds that a writer waits for its turn
# A process that is paused inside a transaction must not keep the writers' lock.
_BOUND_WAITS = f"SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = '{_PATIENCE}s'"
OLDEST_SQLITE = (3, 25)  # the first with window functions
_DOWN = "The database does not answer. Try again shortly; if it lasts, tell an administrator."


class Transaction(Session):
    """A writer's session. `now` is the database's clock, so that hosts need not agree on the time."""

    now: datetime


class Database:
    def __init__(self, settings: Settings) -> None:
        url = settings.database_url
        self._reserve = Reserve(settings.data.resolve() / "morphomodes.sqlite-reserve")
        self.engine = _postgres(url.get_secret_value()) if url else _sqlite(settings, self._reserve)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        self._turn = threading.Lock()  # keeps this process's waiting writers from holding connections

    @contextmanager
    def read(self) -> Iterator[Session]:
        """A session that sees one consistent state of the database."""
        with self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ").exec_driver_sql(_BOUND_WAITS)
            with Session(connection) as session:
                yield session

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """A transaction that has the database to itself, and commits unless an exception leaves it."""
        if not self._turn.acquire(timeout=_PATIENCE):
            raise Unavailable(_DOWN)
        try:
            with self._connection() as connection, Transaction(connection) as transaction:
                transaction.now = self._lock(connection)
                yield transaction
                transaction.flush()
                connection.commit()
        finally:
            self._turn.release()

    def check(self) -> None:
        with self.read() as session:
            session.execute(text("SELECT 1"))

    def _lock(self, connection: Connection) -> datetime:
        if self.is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            self._reserve.make_room()
            self._reserve.refill()
            return datetime.now(UTC)
        connection.exec_driver_sql(_BOUND_WAITS)
        now: datetime = connection.execute(
            text(f"SELECT clock_timestamp() FROM pg_advisory_xact_lock({_WRITER_LOCK})")
        ).scalar_one()
        return now.astimezone(UTC)

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError) as error:
            code = getattr(getattr(error, "orig", None), "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_ERROR:  # a statement that it does not understand, which no waiting mends
                raise
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE):
                self._reserve.give_up()
            if code == sqlite3.SQLITE_FULL:
                raise DiskFull from error
            raise Unavailable(_DOWN) from error
        except exc.DBAPIError as error:
            if error.connection_invalidated:
                raise Unavailable(_DOWN) from error
            raise


def among(column: QueryableAttribute[str | None], values: Iterable[str]) -> ColumnElement[bool]:
    """`IN` for any number of values. SQLite before 3.32 binds only 999 to a statement, and Postgres 65,535."""
    return column.in_(bindparam(None, list(values), expanding=True, literal_execute=True))


def allow_pauses(connection: Connection) -> None:
    """Keep this transaction open while its process waits for a disk, which would otherwise count as being stuck."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")


_to_json = partial(json.dumps, allow_nan=False)


def _postgres(url: str) -> Engine:
    # These notice a server that vanished while it owed an answer.
    watchful = {"tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 5}
    return sqlalchemy.create_engine(
        sqlalchemy.make_url(url).set(drivername="postgresql+psycopg"),
        pool_size=4,
        max_overflow=4,
        pool_pre_ping=True,
        json_serializer=_to_json,
        connect_args={"connect_timeout": 5, "prepare_threshold": None, **watchful},
    )


def _sqlite(settings: Settings, reserve: Reserve) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise ParameterError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and a server needs 3.{OLDEST_SQLITE[1]} or later. "
            "Use a Python that has a newer one, such as conda's, or name a Postgres in MORPHOMODES_DATABASE_URL."
        )
    engine = sqlalchemy.create_engine(
        sqlalchemy.URL.create("sqlite", database=str(settings.data.resolve() / "morphomodes.sqlite")),
        json_serializer=_to_json,
        connect_args={"timeout": _PATIENCE, "isolation_level": None},  # transactions are begun by hand, above
    )

    @event.listens_for(engine, "connect")
    def _configure(connection: sqlite3.Connection, _: object) -> None:
        reserve.make_room()
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 250;"  # pages, so that the log alone cannot use up the reserve
        )

    return engine
