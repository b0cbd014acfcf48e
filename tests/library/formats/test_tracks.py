"""Tracks as a result: stored, exported, shown and inspected."""

import dataclasses
import io
import json
import subprocess
import sys

import polars as pl
import pytest

import morphomodes as mm
from morphomodes.data import tracks as stored
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from tests.support.outside import PROJECT
from tests.support.track_files import embryo, written


@pytest.fixture
def tracks():
    table = embryo().with_columns(pl.col("x") / 3, t=pl.col("t") * 0.1 + (pl.col("frame") > 5))
    return mm.Tracks(table, mm.Units("µm", "min"), "<b>one</b>", True, ("A warning.",), {"simulate": {"seed": 1}})


def test_saved_tracks_load_as_they_were(tracks, tmp_path):
    buffer = io.BytesIO()
    tracks.save(buffer)
    buffer.seek(0)
    tracks.save(tmp_path / "[a]")
    for loaded in (mm.Tracks.load(buffer), mm.Tracks.load(tmp_path / "[a]")):
        assert loaded.table.equals(tracks.table)
        assert vars(loaded) | {"table": None} == vars(tracks) | {"table": None}


@pytest.mark.parametrize("export", ["to_csv", "to_parquet"])
@pytest.mark.parametrize("units", [mm.Units(), mm.Units("µm", "min"), mm.Units("=ell, (old)", "frame")])
@pytest.mark.parametrize("simulated", [False, True])
def test_an_export_reads_back_to_the_same_tracks(tracks, export, units, simulated, tmp_path):
    getattr(dataclasses.replace(tracks, units=units, simulated=simulated), export)(tmp_path / "a")
    again = mm.read_tracks(tmp_path / "a")
    assert again.table.equals(tracks.table)
    assert (again.units, again.simulated) == (units, simulated)


def test_other_files_and_later_versions_are_not_loaded(tracks, tmp_path, monkeypatch):
    for name, message in (("plain_parquet", "not saved by morphomodes"), ("plain_csv", "read_tracks")):
        with pytest.raises(mm.FormatError, match=message):
            mm.Tracks.load(written(name, tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT_VERSION", 99)
        tracks.save(tmp_path / "later")
    for load in (mm.Tracks.load, mm.read_tracks):
        with pytest.raises(mm.FormatError, match="format version 99"):
            load(tmp_path / "later")


def test_the_summary_counts_what_is_there(read):
    tracks = read("track,parent,t,x,y,z\n1,-1,0,0,0,0\n1,-1,2,1,0,0\n2,1,4,2,0,0\n3,1,4,5,0,8\n")
    expected = {
        "positions": 4,
        "tracks": 3,
        "divisions": 1,
        "frames": 3,
        "cells_per_frame": [1, 2],
        "frame_interval": 2,
    }
    assert tracks.summary().items() >= (expected | {"mean_xyz": [2, 0, 2], "time_range": [0, 4]}).items()
    assert repr(tracks) == "<Tracks 'upload': 4 positions, 3 tracks, 3 frames>"


def test_a_name_stays_text_in_a_notebook(tracks):
    assert "Simulated tracks &lt;b&gt;one" in tracks._repr_html_()


def test_reading_records_its_parameters_and_reports_progress(tmp_path):
    shares = []
    path, parameters = written("trackpy", tmp_path), ReadParameters(frame_interval=2, time_unit="s")
    tracks = mm.read_tracks(path, parameters, time_unit="min", progress=lambda stage, share: shares.append(share))
    assert tracks.provenance["read"].items() >= {"frame_interval": 2, "time_unit": "min"}.items()
    assert tracks.provenance["source"]["columns"]["track"] == "particle"
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_inspect_shows_what_was_understood(tmp_path):
    found = mm.inspect(written("imaris_csv", tmp_path), frame_interval=2, time_unit="min")
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert (found["format"], found["units"]) == ("Imaris table (CSV)", {"length": "µm", "time": "min"})
    assert found["taken"] == {"track": "TrackID", "frame": "Time"} | {
        axis: f"Position {axis.upper()}" for axis in "xyz"
    }
    assert dict(zip(found["columns"], found["first_rows"][0], strict=True))["Unit"] == "um"
    assert (found["positions"], found["frames"], found["suitable"]) == (embryo().height, 24, True)
    assert found["warnings"][0].startswith("Split")


def test_inspect_says_why_data_does_not_suit(tmp_path):
    found = mm.inspect(written("plain_csv", tmp_path, embryo().with_columns(z=0.0)), centring="per-frame")
    assert not found["suitable"]
    assert "2D" in found["suitability"]["problems"][0]
    with pytest.raises(mm.ParameterError, match="no parameter 'colour'"):
        mm.inspect(tmp_path, colour="red")


def test_reading_a_table_imports_no_heavy_library(tmp_path):
    script = "import sys, morphomodes as mm; mm.read_tracks(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, written("plain_csv", tmp_path)], text=True).split()
    assert not {"h5py", "geff", "zarr", "fastexcel", "scipy", "numba", "pandas", "matplotlib", "torch"} & set(modules)


def test_the_manual_names_every_option_and_limit():
    manual = (PROJECT / "docs/formats.md").read_text(encoding="utf-8")
    assert [name for name in ReadParameters.model_fields if f"--{name.replace('_', '-')}" not in manual] == []
    assert [name for name, value in Limits() if f"| `{name}` | {value:,} |" not in manual] == []
