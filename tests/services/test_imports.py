"""Datasets of files that stay where they lie."""

import hashlib
import os
import zipfile
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

from morphomodes.client import JobFailed, ServerError
from morphomodes.core.errors import ParameterError
from morphomodes.core.folder import write_summary
from morphomodes_platform import backups, garbage
from morphomodes_platform.backend import Backend
from morphomodes_platform.importing import disk
from morphomodes_platform.importing.errors import Unreadable
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.s3 import S3Store
from tests.support.site import User, running_site, site_with_roots, small_embryo

SHA256 = hashlib.sha256(small_embryo()).hexdigest()


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A user whose project may read `root`, in which the server's own folder lies too."""
    folder = tmp_path_factory.mktemp("imports")
    (root := folder / "scope").mkdir()
    for name in ("private", "scope-2"):
        (folder / name).mkdir()
        (folder / name / "embryo.csv").write_bytes(small_embryo(1))
    limits = {"max_file_bytes": 5_000_000, "max_members": 5}
    with site_with_roots(root / "data", [root], ["ingest"], limits=limits) as (site, user):
        yield SimpleNamespace(site=site, user=user, root=root, outside=folder / "private")


def export(place, name, content=None):
    (path := place.root / name).parent.mkdir(exist_ok=True)
    path.write_bytes(small_embryo() if content is None else content)
    return path


def refusal(user, address, **fields):
    response = user.post("/v1/imports", json={"address": str(address), **fields})
    return response.status_code, response.json().get("code")


def test_an_import_gives_the_cells_of_an_upload_and_stores_and_deletes_nothing_of_the_file(place, tmp_path):
    path, backend = export(place, "µ embryo.csv"), place.site.backend
    with place.user.client() as client, place.site.user() as other:
        before = client.account().storage_used
        item = client.wait(client.import_in_place(path, tags=["a"], metadata={"scope": "2"}))
        files = {file.name: file for file in item.files}
        assert (item.name, item.tags, item.metadata) == ("µ embryo.csv", ["a"], {"scope": "2"})
        assert (files["original"].address, files["original"].sha256) == (str(path), SHA256)
        assert item.provenance["inputs"][0]["sha256"] == SHA256
        assert backend.store.keys("uploads/") == []
        assert 0 < client.account().storage_used - before <= files["cells.npz"].size + files["tracks.parquet"].size
        assert client.download(item, "original", tmp_path / "back").read_bytes() == small_embryo()
        uploaded = other.client().wait(other.upload(filename="µ embryo.csv")["id"])
        assert {file.name: file.sha256 for file in uploaded.files} == {
            name: file.sha256 for name, file in files.items()
        }
        client.delete(item)
    garbage.collect(backend.database, backend.store)
    assert path.read_bytes() == small_embryo()


def test_nothing_outside_the_roots_is_read_and_the_refusal_tells_nothing_about_it(place):
    root, outside = place.root, place.outside
    (root / "link.csv").symlink_to(outside / "embryo.csv")
    (root / "door").symlink_to(outside)
    (root / "dangling").symlink_to(outside / "missing.csv")
    export(place, "mixed/tracks.csv").with_name("more.csv").symlink_to(outside / "embryo.csv")
    addresses = [outside / "embryo.csv", outside / "missing.csv", root / "../private/embryo.csv", root.parent]
    addresses += [
        root / name for name in ("link.csv", "door/embryo.csv", "door", "dangling", "door/../private", "mixed")
    ]
    addresses += [f"{root}-2/embryo.csv", root / "data/morphomodes.sqlite", "s3://tracks/embryo.csv", f"file://{root}"]
    addresses += [os.path.relpath(export(place, "inside.csv"))]
    assert {str(each): refusal(place.user, each) for each in addresses} == dict.fromkeys(
        map(str, addresses), (403, "outside-roots")
    )


def test_roots_belong_to_one_project(place):
    path, second = export(place, "ours.csv"), place.user.start("projects", name="second")["id"]
    with place.site.user() as stranger:
        assert refusal(stranger, path) == (403, "outside-roots")
        assert refusal(stranger, path, project=place.user.ok("GET", "/v1/me")["default_project"]) == (404, "not-found")
    assert refusal(place.user, path, project=second) == (403, "outside-roots")
    source = place.user.start("imports", address=str(path))["id"]
    assert place.user.post("/v1/datasets", params={"source": source, "project": second}).status_code == 403
    place.user.finish(place.user.ok("POST", "/v1/datasets", params={"source": source, "last_frame": 20}))


def test_a_link_that_stays_inside_is_followed_once(place, tmp_path):
    path, link = export(place, "first.csv"), place.root / "latest.csv"
    link.symlink_to(path)
    with place.user.client() as client:
        dataset = client.import_in_place(place.root / "data/../latest.csv")
        link.unlink()
        link.symlink_to(export(place, "second.csv", small_embryo(1)))
        assert client.download(dataset, "original", tmp_path / "back").read_bytes() == small_embryo()


@pytest.mark.parametrize("swapped", ["day", "day/embryo.csv"])
def test_a_link_that_appears_between_the_check_and_the_opening_is_not_followed(tmp_path, monkeypatch, swapped):
    for side in ("root", "private"):
        (tmp_path / side / "day").mkdir(parents=True)
        (tmp_path / side / "day/embryo.csv").write_text(side)
    resolve = disk.Disk.resolve

    def swap_after(self, address):
        real = resolve(self, address)
        (tmp_path / "root" / swapped).rename(tmp_path / "aside")
        (tmp_path / "root" / swapped).symlink_to(tmp_path / "private" / swapped)
        return real

    monkeypatch.setattr(disk.Disk, "resolve", swap_after)
    with pytest.raises(Unreadable):
        list(disk.Disk([str(tmp_path / "root")], []).chunks(str(tmp_path / "root/day/embryo.csv"), ""))


def test_what_cannot_be_an_export_is_refused_with_its_cause(place):
    os.mkfifo(place.root / "pipe")
    (place.root / "nothing").mkdir()
    (place.root / "loop").symlink_to(place.root / "loop")
    os.truncate(export(place, "huge.csv"), 10**11)
    for number in range(6):
        export(place, f"many/{number}.csv", b"x")
    export(place, "odd/" + os.fsdecode(b"\xff.csv"))
    found = {name: refusal(place.user, place.root / name) for name in ("missing.csv", "pipe", "nothing", "loop", "odd")}
    assert found == dict.fromkeys(found, (422, "unreadable-file"))
    assert [refusal(place.user, place.root / name) for name in ("huge.csv", "many")] == [(413, "too-large")] * 2
    assert refusal(place.user, export(place, "other.csv"), sha256="0" * 64) == (422, "invalid-request")
    empty = place.user.start("imports", address=str(export(place, "empty.csv", b"")))
    assert "empty" in place.user.finish(empty, "failed")["error"]["detail"]


def test_a_file_that_has_changed_gives_no_result_until_it_is_put_back(place, tmp_path):
    path = export(place, "changing.csv")
    with place.user.client() as client:
        dataset = client.wait(client.import_in_place(path))
        for frame, content in enumerate((small_embryo().replace(b"1", b"2"), small_embryo()[:-500]), 20):
            path.write_bytes(content)
            with pytest.raises(JobFailed, match="has changed since its import"):
                client.wait(again := client.reingest(dataset, last_frame=frame))
            with pytest.raises(ServerError, match="has changed since its import"):
                client.download(dataset, "original", tmp_path / "back")
        path.unlink()
        assert len(client.load_cells(dataset).times) == 30
        path.write_bytes(small_embryo())
        assert client.wait(client.retry(again)).state == "succeeded"


def test_a_long_file_that_has_changed_within_is_never_sent_whole(place):
    path = export(place, "long.csv", bytes(3_000_000))
    dataset = place.user.start("imports", address=str(path))
    path.write_bytes(b"x" + bytes(2_999_999))
    with pytest.raises(httpx.RemoteProtocolError):
        place.user.get(f"/v1/datasets/{dataset['id']}/files/original")


def test_an_upload_of_the_same_bytes_does_not_come_to_depend_on_the_imported_file(place, tmp_path):
    path = export(place, "twin.csv", small_embryo(2))
    with place.user.client() as client:
        client.import_in_place(path)
        uploaded = client.upload(path)
        path.unlink()
        assert client.download(uploaded, "original", tmp_path / "back").read_bytes() == small_embryo(2)


def test_a_repeated_request_makes_one_dataset_and_reads_nothing(place):
    path = export(place, "once.csv")
    with place.user.client() as client:
        first = client.import_in_place(path, idempotency_key="once")
        path.unlink()
        assert client.import_in_place(path, idempotency_key="once").id == first.id


def test_a_folder_is_one_export(place, tmp_path):
    folder = export(place, "export/tracks.csv").parent
    with place.user.client() as client:
        item = client.wait(client.import_in_place(f"{folder}/"))
        assert (item.name, len(client.load_cells(item).times)) == ("export", 30)
        export(place, "export/.DS_Store", b"x")
        write_summary(export(place, "export/results/defects.csv").parent, {"format": "morphomodes.summary"})
        with zipfile.ZipFile(client.download(item, "original", tmp_path / "back.zip")) as archive:
            assert archive.read("tracks.csv") == small_embryo()


def test_a_backup_keeps_the_address_and_a_server_without_that_root_does_not_read_it(tmp_path):
    (path := tmp_path / "scope/embryo.csv").parent.mkdir()
    path.write_bytes(small_embryo())
    with site_with_roots(tmp_path / "data", [path.parent], []) as (site, user):
        dataset = user.start("imports", address=str(path))["id"]
        assert "and 0 files" in backups.back_up(site.backend, tmp_path / "backup")
    with closing(Backend(Settings.load(tmp_path / "new"))) as backend:
        backups.restore(backend, tmp_path / "backup")
    with running_site(tmp_path / "new", []) as site, User(site.address, user.key) as user:
        assert user.ok("GET", f"/v1/datasets/{dataset}")["files"][0]["address"] == str(path)
        assert user.get(f"/v1/datasets/{dataset}/files/original").json()["code"] == "outside-roots"


@pytest.mark.parametrize("platform", ["embedded", "servers"])
def test_objects_and_prefixes_in_a_bucket_are_imported_and_the_store_itself_never(servers, tmp_path, platform):
    theirs, own = Settings(**servers.settings()), servers.settings()
    (bucket := S3Store(theirs)).prepare()
    for key in (
        "lab/a b+ü.csv",
        "lab/a b+ü.csv.old",
        "lab/export/tracks.csv",
        "lab-2/embryo.csv",
        "private/embryo.csv",
    ):
        bucket.write(key, [small_embryo()])
    top, store = f"s3://{theirs.s3_bucket}", f"s3://{own['s3_bucket']}"
    roots, keys = (
        [f"{top}/lab", "s3://no-such-bucket", store],
        {name: own[name] for name in ("s3_endpoint", "s3_access_key", "s3_secret_key")},
    )
    settings = own if platform == "servers" else {"imports": keys}
    with site_with_roots(tmp_path, roots, ["ingest"], **settings) as (_, user), user.client() as client:
        single, folder = (client.wait(client.import_in_place(f"{top}/lab/{name}")) for name in ("a b+ü.csv", "export/"))
        assert (single.name, single.provenance["inputs"][0]["sha256"]) == ("a b+ü.csv", SHA256)
        assert (client.load_cells(single).directions == client.load_cells(folder).directions).all()
        outside = [
            f"{top}/{key}"
            for key in ("private/embryo.csv", "lab-2/embryo.csv", "lab/../private/embryo.csv", "", "lab//a")
        ]
        outside += [f"{store}/results"] * (platform == "servers")
        assert {refusal(user, each) for each in outside} == {(403, "outside-roots")}
        absent = [f"{top}/lab/a", f"{top}/lab/%2e%2e/private/embryo.csv", "s3://no-such-bucket/a.csv"]
        assert {refusal(user, each) for each in absent} == {(422, "unreadable-file")}
        client.delete(single)
    assert len(bucket.keys("")) == 5


@pytest.mark.parametrize(
    ("roots", "cause"),
    [
        ('{"Zebrafish": ["/mnt"]}', "not a project's id"),
        ('{"project-1": ["tracks"]}', "neither an absolute path"),
        ('{"project-1": ["s3://tracks"]}', "needs MORPHOMODES_IMPORTS__S3_ENDPOINT"),
        ("/mnt/tracks", "not valid"),
    ],
)
def test_wrong_roots_are_refused_at_the_start(monkeypatch, roots, cause):
    monkeypatch.setenv("MORPHOMODES_IMPORTS__ROOTS", roots)
    with pytest.raises(ParameterError, match=cause):
        Settings.load()
