"""An unpacked archive is a local run's folder, with metadata that others can read."""

import hashlib
import html
import io
import json
import re
import subprocess
import sys
import zipfile
from datetime import datetime

import pytest
from rocrate.rocrate import ROCrate

import morphomodes as mm
from morphomodes.core.folder import CRATE, PROVENANCE, RECIPE, SUMS, check_room
from morphomodes.parameters.run import RunParameters
from morphomodes.pipeline.folder import run_files
from morphomodes.pipeline.plan import study_files
from morphomodes_portal.crate import description
from tests.compatibility.store import STORED
from tests.support.site import QUICK, User, morphomodes, running_site, site_with_roots, small_embryo


def unpack(user, run, folder, **query):
    first, second = (user.get(f"/v1/runs/{run}/archive", params=query).content for _ in range(2))
    assert first == second
    zipfile.ZipFile(io.BytesIO(first)).extractall(folder)
    return folder


def follow_the_report(folder):
    code = re.search(r"<pre[^>]*><code>(import .*?)</code>", (folder / "report.html").read_text(), re.DOTALL)[1]
    subprocess.run([sys.executable, "-c", html.unescape(code)], cwd=folder, check=True)
    assert (folder / "spectra.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture(scope="module")
def served(site):
    user = site.user()
    run = user.start("runs", datasets=[user.upload(scale="1,1,1")["id"]], tags=["wild-type"], until="flow", **QUICK)
    user.finish(run)
    return user, run["id"]


@pytest.mark.parametrize("originals", [False, True])
def test_the_crate_describes_every_file_and_how_it_was_made(served, tmp_path, originals):
    crate = ROCrate(unpack(*served, tmp_path, originals=originals))
    files = {path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert {each.id: (int(each["contentSize"]), each["sha256"]) for each in crate.data_entities} == {
        name: (len(content), hashlib.sha256(content).hexdigest()) for name, content in files.items() if name != CRATE
    }
    assert all(each["description"] and each["encodingFormat"] for each in crate.data_entities)
    root = crate.root_dataset
    assert (root["name"], root["keywords"], root.get("author")) == ("embryo.csv", "wild-type", None)
    assert root["license"].startswith("No licence is stated")
    run, reading = root["mentions"]
    assert (run.type, run["instrument"]["version"]) == ("CreateAction", mm.__version__)
    assert datetime.fromisoformat(run["startTime"]) <= datetime.fromisoformat(run["endTime"]) == crate.datePublished
    assert {each.id for each in run["result"]} == {RECIPE, *json.loads(files[RECIPE])["outputs"]}
    for action, name, value in ((run, "l_max", 2), (reading, "scale", "[1.0, 1.0, 1.0]")):
        source, *parameters = action["object"]
        assert (source["sha256"], source.id in files) == (hashlib.sha256(small_embryo()).hexdigest(), originals)
        assert {each["name"]: each["value"] for each in parameters}[name] == value


def test_every_file_that_a_run_or_a_study_can_have_is_described():
    names = [*run_files(1, RunParameters()), *run_files(12, RunParameters()), *study_files(3)]
    assert [name for name in names if not description(name)] == []


@pytest.mark.slow
def test_an_archive_with_its_originals_follows_its_report_and_repeats_itself_in_place(served, tmp_path):
    folder = unpack(*served, tmp_path, originals=True)
    follow_the_report(folder)
    before = (folder / "modes.csv").read_bytes()
    (folder / "modes.csv").unlink()
    morphomodes("run", "--parameters", RECIPE, "--until", "modes", "--out", ".", cwd=folder)
    assert (folder / "modes.csv").read_bytes() == before
    assert not {"flow.npz", CRATE, PROVENANCE, SUMS} & {path.name for path in folder.iterdir()}
    assert [path.read_bytes() for path in folder.glob("steps/*/original")] == [small_embryo()]


@pytest.mark.parametrize("name", [CRATE, PROVENANCE, "flow.npz"])
def test_what_was_edited_in_an_unpacked_archive_is_the_users(served, tmp_path, name):
    folder, coming = unpack(*served, tmp_path), run_files(1, RunParameters())
    assert check_room(folder, coming) == {path.name for path in folder.iterdir() if path.is_file()}
    (folder / name).write_bytes((folder / name).read_bytes().replace(b"No licence", b"CC0") + b" ")
    with pytest.raises(mm.ParameterError, match=f"{name} has changed"):
        check_room(folder, coming)


def test_someone_elses_crate_is_left_alone(tmp_path):
    ROCrate().write(tmp_path)
    (tmp_path / SUMS).write_text("mine")
    assert check_room(tmp_path, run_files(1, RunParameters())) == set()


@pytest.mark.slow
def test_an_original_that_changed_where_it_lies_is_refused_before_anything_is_sent(tmp_path):
    (tmp_path / "root").mkdir()
    (path := tmp_path / "root/embryo.csv").write_bytes(small_embryo())
    with site_with_roots(tmp_path / "data", [path.parent], ["ingest", "coarsen", "analysis"]) as (_, user):
        run = user.start("runs", datasets=[user.start("imports", address=str(path))["id"]], until="modes", **QUICK)
        user.finish(run)
        [original] = unpack(user, run["id"], tmp_path / "out", originals=True).glob("steps/*/original")
        assert original.read_bytes() == small_embryo()
        for spoil in (lambda: path.write_bytes(small_embryo()[::-1]), path.unlink):
            spoil()
            refused = user.get(f"/v1/runs/{run['id']}/archive", params={"originals": True})
            assert (refused.status_code, "without `originals`" in refused.json()["detail"]) == (409, True)
        assert (unpack(user, run["id"], tmp_path / "without") / "modes.npz").exists()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_run_that_a_release_stored_travels_too(release, tmp_path):
    expected = json.loads((STORED / release / "expected.json").read_text())
    morphomodes("restore", STORED / release / "backup", "--data", tmp_path / "data")
    key = morphomodes("users", "key", expected["user"], "--data", tmp_path / "data").stdout.strip()
    with running_site(tmp_path / "data", []) as site, User(site.address, key) as user:
        folder = unpack(user, expected["run"], tmp_path / "out", originals=True)
    assert ROCrate(folder).root_dataset["mentions"][0]["instrument"]["version"] == release
    assert check_room(folder, [RECIPE, "summary.json"]) == {path.name for path in folder.iterdir() if path.is_file()}
    follow_the_report(folder)
