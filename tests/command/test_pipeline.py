"""`mm.run`, its folder, and its agreement with the command and a server."""

import io
import json
import shutil
import zipfile

import pytest

import morphomodes as mm
from morphomodes.core.folder import CRATE, PROVENANCE, RECIPE, SUMS
from morphomodes.parameters.run import RunParameters
from morphomodes.pipeline.folder import run_files
from tests.support.site import QUICK, morphomodes, small_embryo

FLAGS = ("--l-max", "2", "--method", "isotropic")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "embryo.csv").write_bytes(small_embryo())
    return mm.run(folder / "embryo.csv", out=folder / "out", **QUICK)


@pytest.fixture
def earlier(finished, tmp_path):
    return shutil.copytree(finished.files[0].parent, tmp_path / "out")


@pytest.mark.parametrize(
    ("embryos", "options", "flags"),
    [
        (1, QUICK, (*FLAGS, "--no-report-figures")),
        (2, QUICK, (*FLAGS, "--no-report-figures")),
        pytest.param(1, {}, (), marks=pytest.mark.slow),
    ],
    ids=["one", "two", "defaults"],
)
def test_the_library_the_command_and_a_server_give_the_same_files(user, embryo, tmp_path, embryos, options, flags):
    (tmp_path / "a folder").mkdir()
    (tmp_path / "a folder/other.csv").write_bytes(small_embryo(1))
    paths = [embryo, tmp_path / "a folder"][:embryos]
    result = mm.run(paths, out=tmp_path / "library", **options)
    here, there = (
        json.loads(morphomodes("run", *paths, "--out", tmp_path / name, "--json", *flags, **variables).stdout)
        for name, variables in (("here", {}), ("there", user.variables))
    )
    expected = contents(tmp_path / "there")
    assert sorted(expected) == [path.name for path in result.files]
    if_found = ("shape", "layer", "signal", "source", "flow-layers", "flow-slip")
    assert set(expected) == {name for name in run_files(embryos, RunParameters()) if not name.startswith(if_found)}
    for name in ("library", "here"):
        assert {file for file, _ in contents(tmp_path / name).items() ^ expected.items()} == set()
    assert list(here) == list(there)
    assert all(here[key] == there[key] for key in ("inputs", "state", "findings", "warnings"))
    [run] = user.ok("GET", "/v1/runs")["items"]
    archive = zipfile.ZipFile(io.BytesIO(user.get(f"/v1/runs/{run['id']}/archive").content))
    packed = {name: archive.read(name) for name in archive.namelist() if not name.startswith("steps/")}
    assert json.loads(packed.pop(RECIPE)) == json.loads(expected.pop(RECIPE)) | {"files": []}
    assert {name for name, _ in packed.items() ^ expected.items()} == {CRATE, PROVENANCE, SUMS}


def test_one_embryo_gives_single_results_that_are_those_in_its_folder(finished):
    folder = finished.files[0].parent
    assert (finished.modes.values == mm.coarsen(finished.cells, l_max=2).values).all()
    assert (finished.model.matrix == mm.Model.load(folder / "model.npz").matrix).all()
    assert finished.flow.summary() == mm.Flow.load(folder / "flow.npz").summary()
    assert finished.summary == json.loads((folder / "summary.json").read_text())


def test_several_embryos_give_lists_and_without_a_folder_nothing_is_written(embryo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shares = []
    given = RunParameters(k=7, l_max=3, outliers="none", until="modes")
    result = mm.run([embryo, embryo], given, preset="paper", l_max=2, progress=lambda _, share: shares.append(share))
    assert [(modes.k, modes.l_max, "align" in modes.provenance) for modes in result.modes] == [
        (7, 2, False),
        (7, 2, True),
    ]
    assert [cells.provenance["preprocess"]["outliers"] for cells in result.cells] == ["percentile"] * 2
    assert (result.model, result.flow, result.files, list(tmp_path.iterdir())) == (None, None, [], [embryo])
    assert shares[0] == 0
    assert 0.9 < shares[-1] <= 1


@pytest.mark.parametrize("name", ["modes.csv", "model.npz", "parameters.json", "summary.json", "report.html"])
def test_a_file_that_no_run_wrote_is_refused_before_any_work(embryo, tmp_path, name):
    (tmp_path / name).write_text('{"k": 7}')
    with pytest.raises(mm.ParameterError, match=f"{name} would be overwritten"):
        mm.run(embryo, out=tmp_path, progress=lambda *_: pytest.fail("The work started."))
    assert contents(tmp_path) == {"embryo.csv": small_embryo(), name: b'{"k": 7}'}


@pytest.mark.parametrize("name", ["modes.csv", "matrix.csv"], ids=["replaced", "stale"])
def test_an_input_is_safe_even_under_a_name_that_an_earlier_run_recorded(earlier, name):
    (earlier / name).write_bytes(small_embryo())
    with pytest.raises(mm.ParameterError, match=f"{name} is an input"):
        mm.run(earlier / name, out=earlier, until="modes")


def test_a_file_that_appears_during_the_work_is_safe_too(embryo, tmp_path):
    with pytest.raises(mm.ParameterError, match=r"modes\.csv would be overwritten"):
        mm.run(
            embryo,
            out=tmp_path,
            progress=lambda *_: (tmp_path / "modes.csv").write_text("mine"),
            until="modes",
            **QUICK,
        )
    assert contents(tmp_path) == {"embryo.csv": small_embryo(), "modes.csv": b"mine"}


def test_a_second_run_leaves_no_stale_result_and_touches_nothing_else(earlier, embryo):
    (earlier / "notes.txt").write_text("mine")
    result = mm.run(embryo, out=earlier, until="modes", **QUICK)
    assert set(earlier.iterdir()) == {*result.files, earlier / "notes.txt"}
    assert not {"matrix.csv", "model.npz", "flow.npz", "flow-rates.csv"} & set(contents(earlier))


def test_a_failure_leaves_the_folder_as_it_was(earlier, embryo, tmp_path):
    before = contents(earlier)
    for out in (earlier, tmp_path / "new/folder"):
        with pytest.raises(mm.DataError, match="too few frames"):
            mm.run(embryo, out=out, last_frame=2)
    assert contents(earlier) == before
    assert not (tmp_path / "new").exists()


def test_a_simulation_replaces_an_earlier_one_and_nothing_else(earlier, tmp_path):
    out = tmp_path / "simulated"
    shutil.copytree(earlier, out, ignore=lambda folder, names: set(names) - {"modes.npz"})
    assert "modes.npz would be overwritten" in morphomodes("simulate", earlier, "--out", out, status=2).stderr
    (out / "modes.npz").unlink()
    morphomodes("simulate", earlier, "--out", out, "--rotate-degrees", "10")
    assert "is an input" in morphomodes("simulate", earlier, "--start", out, "--out", out, status=2).stderr
    listed = json.loads(morphomodes("simulate", earlier, "--out", out, "--json").stdout)["files"]
    assert sorted(listed) == sorted(map(str, out.iterdir()))
