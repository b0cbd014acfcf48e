"""No command costs a file of the user's, and none leaves half of its own."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import morphomodes as mm
from tests.support.disks import contents, full_after
from tests.support.site import QUICK, morphomodes, running_site, small_embryo


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "embryo.csv").write_bytes(small_embryo())
    mm.run(folder / "embryo.csv", out=folder / "out", **QUICK)
    return folder / "out"


@pytest.fixture
def earlier(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def edit_json(path, change):
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


@pytest.mark.parametrize("name", ["defects.csv", "matrix.csv", "summary.json"], ids=["replaced", "stale", "record"])
def test_a_result_that_the_user_has_changed_is_theirs(earlier, embryo, name):
    if name == "summary.json":
        edit_json(earlier / name, lambda summary: summary | {"note": "the best embryo"})
    else:
        (earlier / name).write_text("my notes")
    before = contents(earlier)
    with pytest.raises(mm.ParameterError, match=f"{name} has changed"):
        mm.run(embryo, out=earlier, until="modes", progress=lambda *_: pytest.fail("The work started."))
    assert contents(earlier) == before


def test_a_copied_summary_makes_no_claim_on_files_of_the_same_names(finished, embryo, tmp_path):
    shutil.copy(finished / "summary.json", tmp_path)
    (tmp_path / "modes.csv").write_text("mine")
    with pytest.raises(mm.ParameterError, match=r"modes\.csv"):
        mm.run(embryo, out=tmp_path, progress=lambda *_: pytest.fail("The work started."))


@pytest.mark.slow
def test_the_folder_of_a_release_that_recorded_only_names_is_still_replaced(earlier, embryo):
    for record in ("parameters.json", "summary.json"):
        edit_json(earlier / record, lambda content: {key: content[key] for key in content.keys() - {"sha256"}})
    assert set(mm.run(embryo, out=earlier, until="modes", **QUICK).files) == set(earlier.iterdir())


def test_a_report_in_a_run_s_folder_leaves_the_rest_of_the_run(earlier):
    names = set(contents(earlier))
    mm.write_report(earlier, mm.Modes.load(earlier / "modes.npz"), report_figures=False)
    assert set(contents(earlier)) == names


@pytest.mark.parametrize("failure", [PermissionError(13, "It is open in a spreadsheet"), KeyboardInterrupt()])
@pytest.mark.parametrize("moved", [3, 12])
def test_files_that_cannot_all_be_moved_in_are_all_moved_back(earlier, monkeypatch, failure, moved):
    before, replace, calls = contents(earlier), Path.replace, iter(range(1000))

    def failing(source, target):
        if next(calls) == moved:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((mm.ParameterError, KeyboardInterrupt)):
        mm.write_report(earlier, mm.Modes.load(earlier / "modes.npz").truncated(1), report_figures=False)
    assert contents(earlier) == before


@pytest.mark.slow
def test_no_result_is_moved_out_of_a_private_folder(earlier, tmp_path, monkeypatch):
    """On Windows it would keep that folder's rights, and the rest of the lab could not open it."""
    replace, rights, modes = Path.replace, [], mm.Modes.load(earlier / "modes.npz")
    monkeypatch.setattr(Path, "replace", lambda a, b: (rights.append(a.parent.stat().st_mode), replace(a, b)))
    mm.write_report(earlier, modes, report_figures=False)
    mm.figures.write_movie("fields", tmp_path / "movie.gif", modes=modes, frames=2)
    (tmp_path / "ordinary").mkdir()
    assert set(rights) == {(tmp_path / "ordinary").stat().st_mode}


@pytest.mark.slow
def test_a_full_disk_leaves_no_part_of_an_example_or_of_a_flow_s_table_and_figure(finished, tmp_path):
    saving = "--out", tmp_path / "dispersal.csv", "--figure", tmp_path / "dispersal.png"
    for arguments in (
        ["example", tmp_path / "example.csv", "--cells", "100"],
        ["flow", finished, "dispersal", *saving],
    ):
        morphomodes(*arguments)  # so that nothing is left to compile
        for path in tmp_path.iterdir():
            path.unlink()
        with full_after(10_000):
            assert "free space" in morphomodes(*arguments, status=1).stderr
        assert contents(tmp_path) == {}


@pytest.mark.slow
def test_an_example_is_not_written_through_a_link(tmp_path):
    (tmp_path / "example.csv").symlink_to(tmp_path / "elsewhere")
    assert "exists already" in morphomodes("example", tmp_path / "example.csv", status=2).stderr


@pytest.mark.slow
def test_the_demo_keeps_simulated_tracks_that_are_not_its_own(tmp_path):
    (tmp_path / "simulated-gastrula.csv").write_bytes(small_embryo())
    assert "would be overwritten" in morphomodes("demo", "--out", tmp_path, status=2).stderr
    assert contents(tmp_path) == {"simulated-gastrula.csv": small_embryo()}


@pytest.mark.slow
def test_a_download_can_be_repeated_and_replaces_nothing_else(user, tmp_path):
    run = user.start("runs", datasets=[user.upload()["id"]], until="modes", **QUICK)["id"]
    with user.client() as client:
        modes = client.part(client.wait(run), "modes")
    for id_, out, name in ((modes, "modes", "modes/modes.npz"), (run, "run.zip", "run.zip"), (run, "a", "a/modes.csv")):
        for _ in range(2):
            morphomodes("download", id_, "--out", tmp_path / out, **user.variables)
        (tmp_path / name).write_text("mine")
        before = contents(tmp_path)
        assert name in morphomodes("download", id_, "--out", tmp_path / out, status=2, **user.variables).stderr
        assert contents(tmp_path) == before


def test_the_client_replaces_its_own_download_and_another_file_only_when_told_to(user, tmp_path):
    first, second, path = user.upload(b"first")["id"], user.upload(b"second")["id"], tmp_path / "copy"
    with user.client() as client:
        assert [client.download(each, "original", path).read_text() for each in (first, second)] == ["first", "second"]
        path.write_text("mine")
        with pytest.raises(mm.ParameterError, match="other content"):
            client.download(first, "original", path)
        assert contents(tmp_path) == {"copy": b"mine"}
        assert client.download(first, "original", path, overwrite=True).read_text() == "first"


@pytest.mark.parametrize(("inherited", "status"), [("SIG_DFL", 128 + signal.SIGHUP), ("SIG_IGN", 0)])
def test_a_second_hangup_does_not_stop_the_tidying_and_nohup_is_respected(inherited, status):
    program = (
        f"import signal; signal.signal(signal.SIGHUP, signal.{inherited})\n"
        "from morphomodes_cli import stopping; stopping.unwind_at_signals()\n"
        "try: signal.raise_signal(signal.SIGHUP)\n"
        "finally: signal.raise_signal(signal.SIGHUP); print('tidied')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, f"tidied{os.linesep}")


@pytest.mark.slow
def test_a_server_leaves_alone_what_else_is_in_its_data_folder(tmp_path):
    mine = {"scratch/morphomodes-worker-logs/monday.txt": b"mine", "objects/uploads/mine": b"mine"}
    for name, content in mine.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)
    with running_site(tmp_path, ["coarsen"]):
        pass
    assert mine.items() <= contents(tmp_path).items()
    (tmp_path / "serve.lock").write_text("mine")
    with pytest.raises(mm.MorphomodesError, match=r"serve\.lock"), running_site(tmp_path, ()):
        pass
    assert (tmp_path / "serve.lock").read_text() == "mine"
