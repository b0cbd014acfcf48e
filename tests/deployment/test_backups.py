import json
import shutil
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import inspect, select, update

from morphomodes.core.errors import FormatError
from morphomodes_platform import backups
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict
from morphomodes_platform.jobs.lease import claim
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import File, Job, Table
from tests.support.outcomes import checksums, start_run
from tests.support.servers import as_settings
from tests.support.site import QUICK, User, morphomodes, running_site, small_embryo


def contents(backend):
    """Every row, and the bytes of every object that one names."""
    with backend.database.read() as session:
        tables = {
            name: session.execute(table.select().order_by(*table.primary_key)).all()
            for name, table in Table.metadata.tables.items()
            if name != "garbage"
        }
        return tables, {key: b"".join(backend.store.read(key)) for key in session.scalars(select(File.key))}


@pytest.fixture(scope="module", params=["embedded", "servers"])
def backed_up(request, tmp_path_factory):
    """A backup, made by the command, of a running deployment with rows in every table and jobs in every state."""
    folder = tmp_path_factory.mktemp("source")
    variables = request.getfixturevalue("servers").environment() if request.param == "servers" else {}
    with running_site(folder / "data", **as_settings(variables)) as site, site.user() as user:
        run = start_run(user, tags=["wild-type", "µ'\"\\"], metadata={"stage": "dome"}, **QUICK)
        user.ok("POST", "/v1/projects", json={"name": "shared"}, headers={"Idempotency-Key": "once"})
        user.finish(user.upload(b"not,tracks\n1,2\n"), "failed")
        results, key = checksums(user, run), user.key
    with (
        running_site(folder / "data", (), lease=3600, **as_settings(variables)) as site,
        User(site.address, key) as user,
    ):
        running, queued = user.upload(small_embryo(1)), user.upload(small_embryo(2))
        claim(site.backend, running["job"]["id"])
        morphomodes("backup", folder / "backup", *([] if variables else ["--data", folder / "data"]), **variables)
        held = contents(site.backend)
    assert all(held[0].values())
    unfinished = [running, queued]
    return SimpleNamespace(folder=folder / "backup", contents=held, key=key, run=run, results=results, jobs=unfinished)


def test_a_backup_restores_whole_into_empty_servers_and_its_work_goes_on(backed_up, servers, tmp_path):
    variables = servers.environment()
    morphomodes("migrate", **variables)
    assert "Restored 1 users, 9 items" in morphomodes("restore", backed_up.folder, **variables).stdout
    with closing(Backend(Settings(**as_settings(variables)))) as backend:
        assert contents(backend) == backed_up.contents
        with backend.database.write() as transaction:  # the hour for which the source's job was claimed has passed
            transaction.execute(update(Job).where(Job.state == "running").values(lease_until=transaction.now))

    with (
        running_site(tmp_path, ["ingest"], **as_settings(variables)) as site,
        User(site.address, backed_up.key) as user,
    ):
        assert checksums(user, backed_up.run) == backed_up.results
        for job in [*backed_up.jobs, user.upload(small_embryo(3))]:
            user.finish(job)


def test_a_backup_restores_into_a_new_data_folder(backed_up, tmp_path):
    with closing(Backend(Settings.load(tmp_path / "data"))) as backend:
        backups.restore(backend, backed_up.folder)
        assert contents(backend) == backed_up.contents
        with pytest.raises(Conflict, match="has users already"):
            backups.restore(backend, backed_up.folder)
        assert contents(backend) == backed_up.contents


def test_servers_that_have_a_user_are_not_overwritten(backed_up, servers):
    variables = servers.environment()
    morphomodes("users", "add", "someone", **variables)
    assert "has users already" in morphomodes("restore", backed_up.folder, status=1, **variables).stderr
    with closing(Backend(Settings(**as_settings(variables)))) as backend:
        assert ([row.name for row in contents(backend)[0]["users"]], backend.store.keys("")) == (["someone"], [])


@pytest.fixture
def source(tmp_path):
    """A small deployment, its user's three uploads, and a backup of it."""
    with running_site(tmp_path / "source", workers=()) as site, site.user() as user:
        uploads = [user.upload(f"upload {number}".encode()) for number in range(3)]
        backups.back_up(site.backend, tmp_path / "backup")
        yield SimpleNamespace(backend=site.backend, user=user, uploads=uploads, folder=tmp_path / "backup")


def restored(folder, data):
    with closing(Backend(Settings.load(data))) as backend:
        backups.restore(backend, folder)
        return contents(backend)


def rewrite(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("pattern", "change", "cause"),
    [
        ("objects/uploads/*/original", (b"upload", b"Upload"), "damaged"),
        ("objects/uploads/*/original", None, "damaged"),
        ("tables-*/jobs.jsonl", (b"queued", b"failed"), "table jobs"),
        ("tables-*/members.jsonl", None, "table members"),
        ("backup.json", (b'"log_lines"', b'"log_linez"'), "table log_linez"),
        ("backup.json", (b'"folder"', b'"fodder"'), "not a finished backup"),
        ("backup.json", None, "not a finished backup"),
    ],
)
def test_a_damaged_backup_is_refused_and_leaves_the_target_empty(source, tmp_path, pattern, change, cause):
    path = max(source.folder.glob(pattern))
    rewrite(path, *change) if change else path.unlink()
    with closing(Backend(Settings.load(tmp_path / "target"))) as target:
        target.prepare()
        with pytest.raises(FormatError, match=cause):
            backups.restore(target, source.folder)
        assert (any(contents(target)[0].values()), target.store.keys("")) == (False, [])
        assert inspect(target.database.engine).has_table("alembic_version")


def test_a_backup_from_a_newer_release_is_neither_restored_nor_overwritten(source, tmp_path):
    manifest = source.folder / "backup.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99, "written_by": "9.0"}))
    with pytest.raises(Conflict, match=r"release 9\.0"):
        restored(source.folder, tmp_path / "target")
    with pytest.raises(Conflict, match=r"release 9\.0"):
        backups.back_up(source.backend, source.folder)


def test_a_second_backup_adds_what_is_new_drops_what_is_gone_and_mends_what_decayed(source, tmp_path):
    rewrite(max(source.folder.glob("objects/uploads/*/original")), b"upload", b"rotten")
    source.user.ok("DELETE", f"/v1/datasets/{source.uploads[0]['id']}")
    source.user.upload(b"upload 3")
    backups.back_up(source.backend, source.folder)
    assert restored(source.folder, tmp_path / "target") == contents(source.backend)
    held = sorted(path.read_text() for path in source.folder.glob("objects/uploads/*/*"))
    assert (held, len(list(source.folder.glob("tables-*")))) == (["upload 1", "upload 2", "upload 3"], 1)


def test_a_backup_is_whole_although_an_item_is_deleted_while_it_is_made(source, tmp_path, monkeypatch):
    store, read = source.backend.store, source.backend.store.read

    def delete_and_read(key):
        monkeypatch.setattr(store, "read", read)
        with source.backend.database.read() as session:
            item = session.scalar(select(File.item_id).where(File.key == key))
        source.user.ok("DELETE", f"/v1/datasets/{item}")
        store.delete(key)
        return read(key)

    monkeypatch.setattr(store, "read", delete_and_read)
    assert "2 items and 2 files" in backups.back_up(source.backend, tmp_path / "second")
    assert restored(tmp_path / "second", tmp_path / "target") == contents(source.backend)


def test_a_file_that_the_store_has_lost_is_named_and_the_earlier_backup_stays(source, tmp_path):
    before, lost = contents(source.backend), source.user.upload(b"soon lost")
    source.backend.store.delete(max(source.backend.store.keys("uploads/")))
    with pytest.raises(Conflict, match=lost["id"]):
        backups.back_up(source.backend, source.folder)
    assert restored(source.folder, tmp_path / "target") == before


def test_a_new_deployment_does_not_erase_the_backup_of_the_one_it_replaces(source, tmp_path):
    with closing(Backend(Settings.load(tmp_path / "new"))) as new:
        new.prepare()
        with pytest.raises(Conflict, match="has users that this deployment has not"):
            backups.back_up(new, source.folder)
    assert restored(source.folder, tmp_path / "target") == contents(source.backend)


@pytest.mark.parametrize("name", ["notes.txt", "objects"])
def test_a_folder_that_holds_anything_else_is_not_backed_up_into(source, tmp_path, name):
    (tmp_path / "other").mkdir()
    shutil.copy(source.folder / "backup.json", tmp_path / "other" / name)
    with pytest.raises(Conflict, match="something other than a backup"):
        backups.back_up(source.backend, tmp_path / "other")
