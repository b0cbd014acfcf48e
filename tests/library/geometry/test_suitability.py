"""What is refused, what is accepted with a warning, and that `assess` says the same as `preprocess`."""

import json

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from morphomodes.pipeline.inspection import assess
from tests.support.embryos import as_tracks, cap, observed, spinning
from tests.support.outside import outside


def embryo(cells=300, lowest=-1.0, frames=10, thickness=4.0):
    return observed(spinning(cap(cells, lowest), np.arange(frames), 0.01), 0.3, thickness)


def box(*sides):
    rng = np.random.default_rng(0)
    return rng.random((300, 3)) * sides + rng.normal(0, 0.3, (10, 300, 3))


def bent_sheet():
    sheet = box(300, 300, 0)
    sheet[..., 2] += ((sheet[..., :2] - 150) ** 2).sum(axis=-1) / 4000
    return sheet


UNSUITABLE = {
    "2D": (as_tracks(embryo() * [1, 1, 0]), "2D, not spherical"),
    "a slab": (as_tracks(box(600, 600, 30)), "flat, not spherical"),
    "a thick slab": (as_tracks(box(600, 600, 150)), "flat, not spherical"),
    "a rod": (as_tracks(box(900, 80, 80)), "not spherical"),
    "a tilted plane": (as_tracks(box(600, 600, 1) @ [[1, 0, 1], [0, 1, 1], [0, 0, 0]]), "flat, not spherical"),
    "a bent sheet": (as_tracks(bent_sheet()), "cover only"),
    "two embryos": (as_tracks(np.hstack([embryo(), np.add(embryo(), [500, 0, 0])])), "several embryos"),
    "one point": (as_tracks(np.ones((10, 50, 3)) * np.arange(10)[:, None, None]), "not spherical"),
    "empty": (mm.Tracks(as_tracks(embryo()).table.clear()), "empty"),
    "four frames": (as_tracks(embryo(frames=4)), "too few frames: 4"),
    "eight cells": (as_tracks(embryo(cells=8)), "too few cells"),
    "no links": (as_tracks(embryo(), ids=np.arange(3000).reshape(10, 300)), "No track spans"),
    "a shared id": (as_tracks(embryo(), ids=np.arange(300) // 2), "two cells at one time"),
    "infinite": (mm.Tracks(as_tracks(embryo()).table.with_columns(pl.col("x") / pl.col("t"))), "infinite"),
}


@pytest.mark.parametrize(("tracks", "cause"), UNSUITABLE.values(), ids=UNSUITABLE)
def test_unsuitable_data_is_refused_with_the_cause(tracks, cause):
    with pytest.raises(mm.DataError, match=cause) as refusal:
        mm.preprocess(tracks)
    report = assess(tracks)
    assert not report["suitable"]
    assert " ".join(report["problems"]) == str(refusal.value)


@pytest.mark.parametrize("lowest", [0.35, 0.7, 0.85])
def test_an_early_cap_is_accepted(lowest):
    tracks = as_tracks(embryo(cells=3000, lowest=lowest))
    cells, report = mm.preprocess(tracks), assess(tracks)
    assert cells.radius == pytest.approx(200, rel=0.03)
    assert report["radius"] == pytest.approx(cells.radius, rel=0.01)
    assert any("never cover" in warning for warning in cells.warnings) == (lowest > 0.8)
    json.dumps(report, allow_nan=False)


def test_a_thick_cap_is_accepted_with_a_warning():
    assert "thick shell" in mm.preprocess(as_tracks(embryo(cells=2000, lowest=0.35, thickness=36))).warnings[0]


def test_a_wrong_voxel_size_is_noticed_before_it_makes_a_thick_shell():
    tracks = as_tracks(embryo(cells=1000) * [1, 1, 0.75])
    assert mm.preprocess(tracks).quality.elongation == pytest.approx(1 / 0.75, rel=0.02)
    assert "times as long" in assess(tracks)["warnings"][0]


def test_a_radius_that_changes_and_frames_without_a_fit_are_reported():
    positions = embryo(lowest=0, frames=20) * np.linspace(1, 2, 20)[:, None, None]
    positions[:5, 8:] = np.nan
    warnings = " ".join(mm.preprocess(as_tracks(positions)).warnings)
    assert "radius changes 1.7-fold" in warnings
    assert "In 5 of 20 frames the cells are too few" in warnings


def test_the_smallest_data_set_runs_with_a_warning():
    cells = mm.preprocess(as_tracks(embryo(cells=12, frames=5)))
    assert any("only 12 cells" in warning for warning in cells.warnings)
    assert np.isfinite(mm.coarsen(cells).values).all()


def test_a_real_slab_is_refused():
    with pytest.raises(mm.DataError, match=r"flat, not spherical.*No other hollow shape"):
        mm.preprocess(mm.read_tracks(outside("data/exports/imaris-flat-slab.csv")))


@pytest.mark.parametrize("name", ["Pm03", "Pm05", "Pm08"])
def test_a_real_ascidian_runs_and_warns_of_its_shell_and_its_pole(name):
    tracks = mm.read_tracks(outside(f"data/ascidian/{name}.csv"))
    cells = mm.preprocess(tracks)
    for warnings in (cells.warnings, assess(tracks)["warnings"]):
        assert "thick shell" in " ".join(warnings)
        assert "pole is ill-defined" in " ".join(warnings)
    assert len(cells.frame) == tracks.table.height
    assert cells.summary()["lineages"] == cells.counts[0]


@pytest.mark.parametrize(
    "options", [{"pole_axis": "0,0,0"}, {"pole_axis": "0,0,1", "orient": False}, {"centre": "1,2"}]
)
def test_senseless_options_are_refused_by_name(options):
    with pytest.raises(mm.ParameterError, match=next(iter(options))):
        mm.preprocess(as_tracks(embryo()), **options)
