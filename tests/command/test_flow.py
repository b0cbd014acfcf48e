"""The flow in a run, the command that asks it questions, and simulations with it."""

import json
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.studies.alignment import aligned_like
from morphomodes_cli.positions import gather
from tests.support.napari_viewer import dropped
from tests.support.site import QUICK, morphomodes, small_embryo

MARKS = pl.read_csv(small_embryo()).head(2).to_numpy()[:, 2:5].astype(float)
TYPED = ",".join(map(str, MARKS[0]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`out` in it has a run that learned only the flow, in a process that must not have loaded torch."""
    folder = tmp_path_factory.mktemp("flow")
    (folder / "embryo.csv").write_bytes(small_embryo())
    script = f"""import sys, morphomodes as mm
result = mm.run("embryo.csv", out="out", until="flow", dorsal=(1, 0, 0), **{QUICK})
assert result.model is None and result.flow.dispersal > 0 and "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def flow(folder):
    return mm.Flow.load(folder / "out/flow.npz")


@pytest.fixture(scope="module")
def cells(folder):
    return mm.preprocess(mm.read_tracks(folder / "embryo.csv"))


def test_a_run_until_the_flow_has_its_tables_and_no_matrix(folder):
    assert not {"model.npz", "matrix.csv"} & {path.name for path in (folder / "out").iterdir()}
    assert "convergence_speed" in pl.read_csv(folder / "out/flow-rates.csv").columns


def test_a_turned_and_late_copy_gives_the_same_flow_once_aligned(cells, flow):
    turn = Rotation.from_rotvec([0.4, -0.7, 1.1]).as_matrix()
    copy = replace(
        cells,
        times=cells.times + 96,
        directions=cells.directions @ turn.T,
        angular_velocities=cells.angular_velocities @ turn.T,
        quality=replace(cells.quality, rotation=turn @ cells.quality.rotation),
    )
    aligned = aligned_like(copy, mm.align(mm.coarsen(copy), mm.coarsen(cells)))
    np.testing.assert_allclose(aligned.directions, cells.directions, atol=1e-3)
    np.testing.assert_allclose(aligned.angular_velocities, cells.angular_velocities, atol=1e-5)
    expected = flow.fates(MARKS, 0, 600)
    errors = np.linalg.norm(mm.learn_flow(aligned).fates(MARKS, 0, 600) - expected, axis=1)
    assert (errors < 0.01 * np.linalg.norm(expected - MARKS, axis=1)).all()


def test_modes_that_were_aligned_twice_no_longer_say_how_their_cells_lie(cells):
    modes = mm.coarsen(cells, l_max=2)
    twice = mm.align(mm.align(modes, modes.resized(100), align_time=False), modes, align_time=False)
    with pytest.raises(mm.DataError, match="at most once"):
        aligned_like(cells, twice)


def test_the_command_prints_the_verdict_or_a_table(folder, flow):
    assert morphomodes("flow", folder / "out").stdout == f"{flow.verdict}\n"
    done = morphomodes("flow", folder / "out/flow.npz", "fates", "--positions", TYPED, "--end", 800)
    fate = pl.read_csv(done.stdout.encode()).select(f"fate_{axis} [µm]" for axis in "xyz").row(0)
    np.testing.assert_allclose(fate, flow.fates(MARKS[:1], 0, 800)[0])
    assert "1 of 1 paths pass where or when no cells were seen" in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n1.5,2,-3\n",
        "\ufeffName;Position Z [µm];Position X [µm];Position Y [µm]\r\nlip;-3;1,5;2\r\n",
        " \tArea\tX\tY\tZ\n1\t7\t1.5\t2\t-3\n",
        "index,axis-0,axis-1,axis-2\n0,-3,2,1.5\n",
    ],
)
def test_positions_are_read_as_people_save_them(tmp_path, text):
    (tmp_path / "marks.csv").write_text(text)
    assert gather([str(tmp_path / "marks.csv"), "4,5,6.5"], "µm") == [(1.5, 2, -3), "4,5,6.5"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n", "no table of positions"),
        ("x,y,area\n1,2,3\n", "which columns"),
        ("x,y,z\n1,2,3\n1,,3\n", "lacks a number"),
        ("x [mm],y [mm],z [mm]\n1,2,3\n", "Convert them"),
    ],
)
def test_positions_that_could_be_misread_are_refused(tmp_path, text, words):
    (tmp_path / "marks.csv").write_text(text)
    with pytest.raises(mm.MorphomodesError, match=words):
        gather([str(tmp_path / "marks.csv")], "µm")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["rates", "--out", "embryo.csv"], "exists already"),
        (["rates", "--figure", "rates.doc"], "names no format"),
        (["lines", "--dorsal", "1,0,0"], "--dorsal does not apply to the lines"),
        (["fates"], "Give a value for --positions"),
        (["napari", "--out", "out"], "exists already"),
        (["napari"], "Give only --out"),
    ],
)
def test_a_mistaken_question_is_refused_in_words(folder, arguments, words):
    assert words in morphomodes("flow", "out", *arguments, status=2, cwd=folder).stderr
    assert (folder / "embryo.csv").read_bytes() == small_embryo()


def test_a_runs_folder_and_a_server_give_the_same_layers_for_napari(folder, flow, user, tmp_path):
    asked = ("napari", "--positions", TYPED, "--end", 300, "--voxel-size", "1,1,2")
    here = morphomodes("flow", folder / "out", *asked, "--out", "here", "--json", cwd=tmp_path)
    layers = {Path(name).name: (tmp_path / name).read_bytes() for name in json.loads(here.stdout)["files"]}
    table = mm.read_tracks(folder / "embryo.csv").table.filter(pl.col("t") <= 300)
    np.testing.assert_allclose(dropped(tmp_path / "here/tracks.csv").data * (1, 2, 1, 1), table.select("frame", *"zyx"))

    run = user.start("runs", datasets=[user.upload()["id"]], until="flow", **QUICK)["id"]
    morphomodes("flow", run, *asked, "--out", "there.zip", cwd=tmp_path, **user.variables)
    with user.client() as client:
        inputs = {kind: client.part(run, kind) for kind in ("dataset", "flow")}
        made = client.start("analyses/napari", positions=MARKS[:1], end=300, voxel_size=(1, 1, 2), **inputs)
        client.download(made, "napari.zip", tmp_path / "job.zip")
        alone = client.wait(client.start("analyses/napari", dataset=inputs["dataset"]))
    for archive in (zipfile.ZipFile(tmp_path / name) for name in ("there.zip", "job.zip")):
        assert [name for name in layers if archive.read(name) != layers[name]] == []
    assert (alone.summary["files"][:-2], "`voxel_size`" in alone.job.warnings[-1]) == (["tracks.csv"], True)
    assert user.post("/v1/analyses/napari", json={}).status_code == 422


def test_tracks_that_are_missing_or_another_embryos_do_not_reach_napari(folder, tmp_path):
    shutil.copy(folder / "out/flow.npz", tmp_path)
    (tmp_path / "embryo.csv").write_bytes(small_embryo(1))
    asked = ("flow", "flow.npz", "napari", "--end", 100, "--out", "layers")
    assert "not in the coordinates" in morphomodes(*asked, "--tracks", "embryo.csv", status=1, cwd=tmp_path).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"flow.npz", "embryo.csv"}
    done = morphomodes(*asked, cwd=tmp_path)
    assert ("--tracks" in done.stderr, "tracks.csv" in done.stdout, "fates.csv" in done.stdout) == (True, False, True)


@pytest.mark.slow
def test_a_table_and_its_figure_are_saved_from_a_servers_run(user, flow, tmp_path):
    run = user.start("runs", datasets=[user.upload()["id"]], until="flow", **QUICK)["id"]
    files = ("--out", "rates.parquet", "--figure", "rates.png")
    done = morphomodes("flow", run, "rates", "--dorsal", "1,0,0", *files, "--json", cwd=tmp_path, **user.variables)
    assert json.loads(done.stdout) == {"files": ["rates.parquet", "rates.png"]}
    np.testing.assert_allclose(
        pl.read_parquet(tmp_path / "rates.parquet"), mm.analysis.flow_rates(flow, dorsal=(1, 0, 0))
    )
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kept", "flags", "used"),
    [
        ("flow", ["--remove-share", "0.2"], "learn_flow"),
        ("flow", ["--remove-share", "0.2", "--using", "matrix"], "learn"),
        ("flow", [], "learn"),
        ("no flow", ["--start", "embryo.csv"], "learn"),
    ],
)
def test_a_changed_start_and_its_control_use_the_flow_if_there_is_one(folder, cells, tmp_path, kept, flags, used):
    run = shutil.copytree(folder / "out", tmp_path / "run", ignore=lambda *_: ["flow.npz"] * (kept != "flow"))
    mm.learn([mm.coarsen(cells, l_max=2)], method="isotropic").save(run / "model.npz")
    morphomodes("simulate", run, *flags, "--duration", 100, "--out", tmp_path / "out", cwd=folder)
    assert {"learn", "learn_flow"} & mm.Modes.load(tmp_path / "out/modes.npz").provenance.keys() == {used}
    embryos = json.loads((tmp_path / "out/summary.json").read_text())["embryos"]
    assert {embryo["name"].endswith("(flow)") for embryo in embryos} == {used == "learn_flow"}


@pytest.mark.slow
def test_a_trackers_file_starts_a_flow_from_its_cells(folder, flow, cells, tmp_path):
    morphomodes("simulate", "out", "--start", "embryo.csv", "--duration", 100, "--out", tmp_path, cwd=folder)
    expected = flow.simulate(cells, duration=100).values
    np.testing.assert_allclose(mm.Modes.load(tmp_path / "modes.npz").values, expected, rtol=1e-9, atol=1e-18)
    refused = morphomodes("simulate", "out", "--using", "matrix", "--out", tmp_path, status=2, cwd=folder)
    assert "out has no matrix" in refused.stderr
