"""The databases that people have: an old SQLite, and Postgres behind PgBouncer."""

import re
import signal
import sqlite3
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest
from sqlalchemy import Engine, event, exc, literal, select, text
from sqlalchemy.pool import Pool

from morphomodes.core.errors import ParameterError
from morphomodes_platform import items
from morphomodes_platform.database import Database
from morphomodes_platform.settings import Settings
from tests.support.servers import Server, free_port, program, unprivileged
from tests.support.site import running_site

# From SQLite's release notes, 3.28 to 3.39.
NEWER_SYNTAX = re.compile(
    r"\b(RETURNING|DROP COLUMN|MATERIALIZED|NULLS (FIRST|LAST)|(RIGHT|FULL)( OUTER)? JOIN|DISTINCT FROM)\b"
    r"|\b(FILTER|iif) ?\(|->|^UPDATE [^(]* FROM "
)


def claim_version(monkeypatch, version):
    for module in (sqlite3, sqlite3.dbapi2):
        monkeypatch.setattr(module, "sqlite_version_info", version)
        monkeypatch.setattr(module, "sqlite_version", ".".join(map(str, version)))


@pytest.fixture
def old_sqlite(monkeypatch):
    """That of RHEL 8: it gives its version, binds 999 values, and does not know what came later."""

    def refuse(connection, cursor, statement, *_):
        if NEWER_SYNTAX.search(statement):
            cursor.execute("syntax that this version does not know")

    def limit(connection, _):
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)

    claim_version(monkeypatch, (3, 26, 0))
    listeners = (Engine, "before_cursor_execute", refuse), (Pool, "connect", limit)
    for listener in listeners:
        event.listen(*listener)
    yield
    for listener in listeners:
        event.remove(*listener)


def work_through(site):
    user = site.user()
    datasets = [user.upload(name=str(number), tags="a") for number in range(7)]
    with ThreadPoolExecutor(4) as pool:
        assert {job["state"] for job in pool.map(lambda each: user.job(each, wait=90), datasets)} == {"succeeded"}
    run = user.start("runs", datasets=[datasets[0]["id"]])
    user.ok("POST", f"/v1/jobs/{run['job']['id']}/cancel")
    assert "event: log" in user.get(f"/v1/jobs/{run['job']['id']}/events").text
    with site.backend.transaction() as transaction:
        items.remove(transaction, [*(f"none-{n}" for n in range(70_000)), datasets[0]["id"]], cascade=True)
    assert len(user.ok("GET", "/v1/datasets", params={"tags": "a"})["items"]) == 6


def test_jobs_run_on_the_sqlite_of_an_enterprise_linux(old_sqlite, tmp_path):
    with running_site(tmp_path, ["ingest"]) as site:
        work_through(site)


def test_a_statement_that_sqlite_does_not_know_is_not_taken_for_an_outage(tmp_path):
    with pytest.raises(exc.OperationalError, match="syntax"), Database(Settings.load(tmp_path)).read() as session:
        session.execute(text("SELECT 1 RETURNING SOON"))


def test_an_sqlite_that_is_too_old_is_refused_at_the_start(monkeypatch, tmp_path):
    claim_version(monkeypatch, (3, 22, 0))
    with pytest.raises(ParameterError, match=r"SQLite 3\.22\.0.*3\.25 or later"):
        Database(Settings.load(tmp_path))


@pytest.fixture
def pooled(servers):
    """A deployment's settings, through a PgBouncer that lends two connections in turn, a transaction at a time."""
    settings, port = servers.settings(), free_port()
    direct = urlsplit(settings["database_url"])
    url = f"postgresql://{direct.username}@127.0.0.1:{port}{direct.path}"
    with tempfile.TemporaryDirectory(prefix="morphomodes-pgbouncer-") as place:
        folder = Path(place)
        (folder / "users").write_text(f'"{direct.username}" ""\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={direct.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = {folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
        )

        def answers():
            with psycopg.connect(url):
                return True

        command, user = [program("pgbouncer"), folder / "pgbouncer.ini"], unprivileged(folder, *folder.iterdir())
        bouncer = Server(command, answers, folder / "log", signal.SIGKILL, **user)
        try:
            bouncer.start()
            yield settings | {"database_url": url}
        finally:
            bouncer.stop()


def test_jobs_run_through_pgbouncer_and_leave_nothing_on_its_connections(pooled, tmp_path):
    bounds = "SELECT current_setting('idle_in_transaction_session_timeout'), current_setting('lock_timeout')"
    with running_site(tmp_path, ["ingest"], **pooled) as site:
        for _ in range(4):
            with site.backend.database.write() as transaction:  # psycopg would prepare the sixth
                assert [transaction.scalar(select(literal(n))) for n in range(8)] == list(range(8))
        work_through(site)
        for begin in (site.backend.database.read, site.backend.database.write):
            with begin() as session:
                assert tuple(session.execute(text(bounds)).one()) == ("10s", "30s")
    with psycopg.connect(pooled["database_url"]) as first, psycopg.connect(pooled["database_url"]) as second:
        for stranger in (first, second):
            left = stranger.execute(f"{bounds}, (SELECT count(*) FROM pg_prepared_statements)").fetchone()
            assert left == ("0", "0", 0)
