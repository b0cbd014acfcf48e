"""The files that trackers really wrote."""

import json

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from tests.support.outside import outside
from tests.support.track_files import steps

READABLE = [
    *("mastodon-spots.csv", "mamut-organoid.xml", "trackmate-model-3d.xml", "trackmate-model-filtered.xml"),
    *("trackmate-simple.xml", "trackmate-spots.csv", "imaris-flat-slab.csv", "imaris-heart.xlsx", "napari-axes.csv"),
    *("btrack.h5", "motile-nodes.csv", "trackpy.csv", "geff-hela.zip", "tgmm.zip"),
]
REFUSED = ["imaris-untracked.csv", "imaris-no-positions.xlsx", "ctc-no-positions.txt"]
NOT_SPHERICAL = {"imaris-flat-slab.csv": "flat"} | dict.fromkeys(
    [
        *("trackmate-model-filtered.xml", "trackmate-simple.xml", "trackmate-spots.csv", "btrack.h5"),
        *("motile-nodes.csv", "trackpy.csv", "geff-hela.zip"),
    ],
    "2D",
)


def export(name):
    return outside(f"data/exports/{name}")


@pytest.fixture(scope="module")
def expected():
    return json.loads(export("expected.json").read_text())


def test_no_export_goes_untested(expected):
    assert sorted(expected) == sorted(READABLE + REFUSED)


@pytest.mark.parametrize("name", READABLE)
def test_an_export_reads_with_no_option(name, expected):
    tracks = mm.read_tracks(export(name))
    summary, wanted = tracks.summary(), expected[name]
    assert (summary["positions"], summary["frames"]) == (wanted["positions"], wanted["frames"])
    assert summary["mean_xyz"] == pytest.approx(wanted["mean_xyz"], abs=6e-4)
    assert tracks.table.n_unique(["track_id", "frame"]) == tracks.table.height
    assert set(tracks.table["parent_track_id"]) <= {-1, *tracks.table["track_id"]}


def test_a_mastodon_project_gives_the_table_that_was_made_from_it():
    project, table = (
        mm.read_tracks(path).table for path in (export("Pm03.mastodon"), outside("data/ascidian/Pm03.csv"))
    )
    np.testing.assert_allclose(steps(project.with_columns(pl.col("x", "y", "z").round(3))), steps(table), atol=1.1e-3)


def test_the_tags_of_a_mastodon_project_are_layers():
    fates = ("Head Epidermis", "Mesenchyme")
    tracks = mm.read_tracks(export("Pm03.mastodon"), select_column="fates3", select_values=fates, layer_column="fates3")
    assert tuple(tracks.table["layer"].unique().sort()) == fates
    assert tracks.table.group_by("track_id").agg(pl.n_unique("layer"))["layer"].max() == 1


@pytest.mark.parametrize("name", REFUSED)
def test_an_export_without_tracks_is_refused_with_the_cause(name, expected):
    with pytest.raises(mm.FormatError, match=expected[name]["refused"]):
        mm.read_tracks(export(name))


@pytest.mark.parametrize(("name", "cause"), NOT_SPHERICAL.items())
def test_flat_data_reads_and_is_then_refused(name, cause):
    tracks = mm.read_tracks(export(name))
    with pytest.raises(mm.DataError, match=cause):
        mm.preprocess(tracks)
    assert not mm.inspect(export(name))["suitable"]


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("trackmate-model-filtered.xml", "Left out 1 spot that a filter hides"),
        ("trackmate-model-filtered.xml", "Left out 12 spots in 5 tracks"),
        ("trackmate-simple.xml", "81 more spots"),
        ("btrack.h5", "Left out 2 positions that btrack filled in"),
    ],
)
def test_what_an_export_loses_is_counted(name, warning):
    assert warning in " ".join(mm.read_tracks(export(name)).warnings)


@pytest.mark.parametrize(
    ("name", "units", "interval"),
    [
        ("trackmate-model-3d.xml", ("µm", "min"), 2),
        ("trackmate-spots.csv", ("µm", "s"), 26.001),
        ("mastodon-spots.csv", ("µm", "frame"), 1),
        ("imaris-heart.xlsx", ("µm", "frame"), 1),
        ("napari-axes.csv", ("length unit", "time unit"), 1),
    ],
)
def test_stated_units_are_used_and_no_others(name, units, interval):
    tracks = mm.read_tracks(export(name))
    assert tracks.units == mm.Units(*units)
    assert tracks.summary()["frame_interval"] == pytest.approx(interval, abs=1e-3)
