import json
import os
import shutil
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import inspect, select, text, update

from morphomodes.core.errors import FormatError, MorphomodesError
from morphomodes_platform import backups
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict
from morphomodes_platform.jobs.lease import claim
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import File, Job, Table
from tests.support import disks
from tests.support.facility import furnish
from tests.support.outcomes import checksums, start_run
from tests.support.receiver import receiving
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
    with (
        receiving() as receiver,
        running_site(folder / "data", webhooks={"hosts": [receiver.host]}, **as_settings(variables)) as site,
        site.user() as user,
    ):
        furnish(site, user, receiver)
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


@pytest.mark.parametrize(
    "name",
    [
        *(
            "notes.txt",
            "objects",
            "objects/mine.obj",
            "objects-2024/a",
            "backup.json",
            "backup.json.old",
            "backup.lock",
        ),
        *("tables-paper/table1.csv", "tables-2024/users.jsonl", "tables-20240101T000000000000/notes.txt"),
    ],
)
def test_a_folder_that_holds_anything_else_is_not_backed_up_into(source, tmp_path, name):
    path = tmp_path / "other" / name
    path.parent.mkdir(parents=True)
    path.write_text("{}")
    with pytest.raises(Conflict, match="something other than a backup"):
        backups.back_up(source.backend, tmp_path / "other")
    assert disks.contents(tmp_path / "other") == {name: b"{}"}


def test_what_a_user_has_put_into_a_backup_stays(source):
    mine = [source.folder / "objects/uploads/notes.txt", source.folder / "objects/draft.unfinished"]
    for path in mine:
        path.write_text("mine")
    backups.back_up(source.backend, source.folder)
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    [tables] = source.folder.glob("tables-*")
    copy = shutil.copytree(tables, source.folder / "tables-before_upgrade")
    with pytest.raises(Conflict, match=copy.name):
        backups.back_up(source.backend, source.folder)
    assert disks.contents(copy) == disks.contents(tables)


def test_a_backup_or_a_restore_that_fills_the_disk_leaves_nothing_of_itself(source, tmp_path):
    before = disks.contents(source.folder)
    for content in (b"small", os.urandom(1_000_000)):
        source.user.upload(content)
    with pytest.raises(MorphomodesError, match="space"), disks.full_after(900_000):
        backups.back_up(source.backend, source.folder)
    assert disks.contents(source.folder) == before
    backups.back_up(source.backend, source.folder)
    with closing(Backend(Settings.load(tmp_path / "target"))) as target:
        with pytest.raises(MorphomodesError, match="space"), disks.full_after(900_000):
            backups.restore(target, source.folder)
        assert target.store.keys("") == []


def test_what_a_killed_backup_left_is_removed_by_the_next(source):
    [tables] = source.folder.glob("tables-*")
    killed = source.folder / "tables-20300101T000000000000"
    killed.mkdir()
    (killed / "files.jsonl").write_text('{"key": "uploads/a/original"}\n{"key": "uploads/b/original"}\n')
    for name in ("a/original", "b/original.unfinished"):
        (source.folder / "objects/uploads" / name).parent.mkdir()
        (source.folder / "objects/uploads" / name).touch()
    backups.back_up(source.backend, source.folder)
    assert (killed.exists(), tables.exists(), len(disks.contents(source.folder / "objects"))) == (False, False, 3)


def test_another_program_s_table_is_not_dropped_by_a_restore(source, tmp_path):
    with closing(Backend(Settings.load(tmp_path / "target"))) as target:
        target.prepare(schema_too=False)
        with target.database.write() as transaction:
            transaction.execute(text("CREATE TABLE jobs AS SELECT 'mine' AS name"))
        with pytest.raises(Conflict, match="a table jobs"):
            backups.restore(target, source.folder)
        with target.database.read() as session:
            assert session.scalar(text("SELECT name FROM jobs")) == "mine"
