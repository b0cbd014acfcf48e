"""`watch`: each export that lands in a folder is submitted once."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import polars as pl
import pytest

from morphomodes.client import Client
from morphomodes.core.errors import ParameterError
from morphomodes.parameters.run import RunParameters
from morphomodes_cli import watcher
from morphomodes_cli.ledger import Ledger, ledger_of
from tests.support.site import COMMAND, environment, morphomodes, site_with_roots, small_embryo
from tests.support.waiting import until


@pytest.fixture
def place(tmp_path):
    """A server without workers, so that runs stay as they were submitted."""
    (folder := tmp_path / "scope").mkdir()
    with site_with_roots(tmp_path / "data", [folder], [], limits={"max_file_bytes": 10**6}) as (_, user):
        yield SimpleNamespace(user=user, folder=folder, state=tmp_path / "state")


def names(place, collection="runs"):
    return sorted(item["name"] for item in place.user.ok("GET", f"/v1/{collection}")["items"])


@contextmanager
def watching(place, in_place=False):
    with place.user.client() as client:
        project = client.account().default_project
        with ledger_of(place.folder, project, place.state) as ledger:
            labels, address = {"project": project, "tags": [], "metadata": {}}, in_place and str(place.folder)
            yield watcher.Watcher(client, ledger, place.folder, address or None, RunParameters(), labels, False)


def watch_once(place, in_place=False):
    with watching(place, in_place) as each:
        return each.run(0.01, once=True)


@pytest.mark.parametrize("in_place", [False, True])
def test_each_export_is_submitted_once_and_again_only_with_new_content(place, in_place):
    for name in ("a.csv", "folder/tracks.csv", ".hidden.csv", "b.csv.part", "README.txt", "pictures/1.tif"):
        (place.folder / name).parent.mkdir(exist_ok=True)
        (place.folder / name).write_bytes(small_embryo())
    (place.folder / "empty.csv").touch()
    (place.folder / "yet to fill").mkdir()
    os.mkfifo(place.folder / "pipe")
    before = sorted(place.folder.rglob("*"))
    for _ in range(2):
        assert watch_once(place, in_place)
        assert names(place) == names(place, "datasets") == ["a.csv", "empty.csv", "folder"]
        (place.folder / "a.csv").write_bytes(small_embryo())
        (place.folder / "folder/.DS_Store").write_bytes(os.urandom(9))
    (place.folder / "folder/.DS_Store").unlink()
    (place.folder / "a.csv").write_bytes(small_embryo(1))
    assert watch_once(place, in_place)
    assert names(place) == ["a.csv", "a.csv", "empty.csv", "folder"]
    assert sorted(place.folder.rglob("*")) == before
    files = [file for item in place.user.ok("GET", "/v1/datasets")["items"] for file in item["files"]]
    assert {bool(file["address"]) for file in files} == {in_place}


def test_an_export_waits_until_it_has_been_unchanged_for_the_whole_time(place, monkeypatch):
    clock, path = SimpleNamespace(now=0.0), place.folder / "growing.csv"
    monkeypatch.setattr(watcher, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with watching(place) as each:
        for clock.now, size in ((0, 100), (29, 100), (40, 200), (69, 200)):
            if not path.exists() or path.stat().st_size != size:
                path.write_bytes(small_embryo()[:size])
                os.utime(path, (0, 0))  # as a copy that keeps dates does
            each._round(30)
            assert names(place, "datasets") == []
        clock.now = 70
        each._round(30)
    assert names(place) == ["growing.csv"]


def test_an_export_that_changes_during_its_upload_leaves_nothing_and_settles_anew(place, monkeypatch):
    (path := place.folder / "a.csv").write_bytes(small_embryo()[:1000])
    upload = Client.upload
    with monkeypatch.context() as patch:
        patch.setattr(Client, "upload", lambda *a, **k: (upload(*a, **k), path.write_bytes(small_embryo()))[0])
        watch_once(place)
    assert names(place, "datasets") == []
    watch_once(place)
    [dataset] = place.user.ok("GET", "/v1/datasets")["items"]
    assert (names(place), dataset["files"][0]["size"]) == (["a.csv"], len(small_embryo()))


@pytest.mark.parametrize("step", [(Client, "upload"), (Client, "run"), (Ledger, "add")], ids=lambda step: step[1])
def test_a_watcher_that_dies_after_any_step_makes_nothing_twice(place, monkeypatch, step):
    (place.folder / "a.csv").write_bytes(small_embryo())
    original = getattr(*step)

    def fatal(*arguments, **options):
        original(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(*step, fatal)
        watch_once(place)
    assert watch_once(place)
    assert names(place) == names(place, "datasets") == ["a.csv"]


def test_either_the_record_or_the_server_is_enough_to_know_what_was_submitted(place):
    (place.folder / "a.csv").write_bytes(small_embryo())
    watch_once(place)
    shutil.rmtree(place.state)
    watch_once(place)
    [dataset] = place.user.ok("GET", "/v1/datasets")["items"]
    assert names(place) == ["a.csv"]
    place.user.ok("DELETE", f"/v1/datasets/{dataset['id']}", params={"cascade": True})
    with next(place.state.glob("*.jsonl")).open("a") as record:
        record.write('\n{"name": "cut sh')
    for name in ("a.csv", "b.csv"):
        (place.folder / name).write_bytes(small_embryo())
        watch_once(place)
    assert names(place) == ["b.csv"]


@pytest.mark.parametrize("in_place", [False, True])
def test_a_refused_export_is_named_and_holds_up_no_other(place, tmp_path, capsys, in_place):
    (tmp_path / "private.csv").write_bytes(small_embryo())
    (place.folder / "a link.csv").symlink_to(tmp_path / "private.csv")
    (place.folder / "b large.csv").write_bytes(bytes(2 * 10**6))
    (place.folder / os.fsdecode(b"b\xff.csv")).write_bytes(small_embryo())
    (place.folder / "c.csv").write_bytes(small_embryo())
    assert not watch_once(place, in_place)
    said = capsys.readouterr().err
    assert names(place) == ["b_.csv"] * (not in_place) + ["c.csv"]
    assert said.count("was not submitted") == 2 + in_place
    assert "a link.csv was not submitted" in said
    assert "b large.csv was not submitted" in said


def test_a_sheet_is_passed_over_and_the_frames_of_one_embryo_are_not_taken_for_embryos(place, capsys):
    for (frame,), rows in pl.read_csv(small_embryo()).group_by("t [min]"):
        rows.write_csv(place.folder / f"frame-{frame:03.0f}.csv")
    assert not watch_once(place)
    assert (names(place), "parts of one export" in capsys.readouterr().err) == ([], True)
    frames = sorted(place.folder.iterdir())
    (place.folder / "embryo").mkdir()
    for path in frames:
        path.rename(place.folder / "embryo" / path.name)
    (place.folder / "samples.csv").write_text("file,group\nembryo,control\n")
    assert watch_once(place)
    assert (names(place), "sample sheet" in capsys.readouterr().err) == (["embryo"], True)


def test_loose_parts_stay_aside_when_other_embryos_land_beside_them(place):
    for name in "ab":
        (place.folder / f"{name}_spots.csv").write_bytes(small_embryo())
        (place.folder / f"{name}_edges.csv").write_text("source,target\n1,2\n")
        assert not watch_once(place)
    (place.folder / "whole.csv").write_bytes(small_embryo())
    assert watch_once(place)
    assert names(place) == ["whole.csv"]


def test_a_folder_has_one_watcher_for_a_project_and_a_strangers_file_is_no_record(place):
    with watching(place), pytest.raises(ParameterError, match="is being watched"):
        watch_once(place)
    (record := next(place.state.glob("*.jsonl"))).write_text("notes")
    with pytest.raises(ParameterError, match="not a watcher's record"):
        watch_once(place)
    assert record.read_text() == "notes"


@pytest.mark.slow
def test_the_command_outlasts_a_folder_that_is_away_and_ends_with_its_key(place, tmp_path):
    flags = ["watch", place.folder, "--state", place.state, "--settle=0.2", "--project=imaging", "--l-max=3", "--json"]
    (place.folder / "a.csv").write_bytes(small_embryo())
    first = json.loads(morphomodes(*flags, "--once", "--tag=night", "--last-frame=20", **place.user.variables).stdout)
    run = place.user.ok("GET", f"/v1/runs/{first['run']}")
    dataset = place.user.ok("GET", f"/v1/datasets/{run['inputs'][0]['id']}")
    assert (run["tags"], run["parameters"]["l_max"], dataset["parameters"]["last_frame"]) == (["night"], 3, 20)
    log, command = tmp_path / "log", [*COMMAND, *map(str, flags)]
    with log.open("w") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out, env=environment(**place.user.variables))
    try:
        until(lambda: "Watching" in log.read_text(), "the watcher to start")
        away = place.folder.rename(tmp_path / "away")
        until(lambda: "goes on trying" in log.read_text(), "the watcher to miss its folder")
        (away / "b.csv").write_bytes(small_embryo())
        away.rename(place.folder)
        until(lambda: "b.csv" in log.read_text(), "the second export")
        assert names(place) == ["a.csv", "b.csv"]
        place.user.ok("DELETE", f"/v1/keys/{place.user.ok('GET', '/v1/me')['key']}")
        (place.folder / "c.csv").write_bytes(small_embryo())
        assert process.wait(120) == 3
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text()
