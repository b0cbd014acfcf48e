"""Which surface and which layers are found, on embryos made by hand."""

import io

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.parameters.run import RunParameters
from tests.support.embryos import RADIUS, as_tracks, cap, from_table, observed, spinning
from tests.support.outside import outside

TIMES, TILT = np.arange(16.0), Rotation.from_rotvec([0.9, 0.5, -0.3]).as_matrix()


def ball(cells=500, lowest=-1.0, rate=0.01, times=TIMES):
    return observed(spinning(cap(cells, lowest), times, rate), 0.3, 3.0)


def codes(result):
    return [check["code"] for check in result.provenance["checks"]]


@pytest.fixture(scope="module")
def egg():
    return as_tracks(ball() * [1, 1, 2] @ TILT.T + TIMES[:, None, None] * [3, 0, -2])


def test_an_egg_is_an_ellipsoid_that_drifts_and_its_cells_are_where_the_microscope_saw_them(egg):
    cells = mm.preprocess(egg, denoise="none")
    assert cells.quality.surface == "ellipsoid"
    assert cells.quality.elongation == pytest.approx(2, rel=0.01)
    np.testing.assert_allclose(cells.quality.centres, TIMES[:, None] * [3, 0, -2], atol=1.5)
    found = cells.surface.positions(cells.directions, cells.times[cells.frame], cells.depth)
    np.testing.assert_allclose(found, egg.table.sort("frame", "track_id").select("x", "y", "z"), atol=1e-3)
    assert "z-scale" not in codes(cells)


@pytest.mark.parametrize(
    ("options", "kind"), [({"surface": "free"}, "free"), ({"surface": "sphere"}, "sphere"), ({"preset": 1}, "sphere")]
)
def test_a_surface_can_be_asked_for_and_the_paper_keeps_its_sphere(options, kind):
    chosen = RunParameters.preset("paper") if "preset" in options else RunParameters(**options)
    cells = mm.preprocess(as_tracks(ball() * [1, 1, 1.3] @ TILT.T), chosen)
    assert cells.quality.surface == kind
    assert (cells.quality.residual > 10) == (kind == "sphere")


def test_ids_rows_units_and_axes_do_not_change_a_fitted_shape(egg):
    turned = 1e-3 * egg.table.select("x", "y", "z").to_numpy() @ TILT.T + 5
    table = egg.table.with_columns(track_id=pl.col("track_id") * 7919 % 1009, **dict(zip("xyz", turned.T, strict=True)))
    usual, other = (mm.preprocess(tracks, orient=False) for tracks in (egg, from_table(table)))
    assert other.radius == pytest.approx(1e-3 * usual.radius, rel=1e-5)
    expected = mm.coarsen(usual, radius=1).rotated(TILT).values
    np.testing.assert_allclose(mm.coarsen(other, radius=1).values, expected, atol=1e-3 * abs(expected[:, 1:]).max())
    renamed = mm.preprocess(from_table(egg.table.with_columns(track_id=table["track_id"])), orient=False)
    np.testing.assert_allclose(renamed.quality.stretch, usual.quality.stretch, atol=1e-9)


def test_a_jolt_of_the_stage_under_an_egg_is_no_flow():
    calm = ball(rate=0, times=np.arange(30.0)) * [1, 1, 2] @ TILT.T
    jolts = np.random.default_rng(0).normal(0, 1, (30, 3)) + np.outer(np.arange(30) >= 17, [40, 0, -25])
    speeds = [mm.preprocess(as_tracks(each)).quality.speeds.max() for each in (calm, calm + jolts[:, None])]
    assert speeds[1] < 1.2 * speeds[0]


def test_a_given_centre_is_kept_under_an_egg():
    cells = mm.preprocess(as_tracks(ball() * [1, 1, 2] @ TILT.T), centre="1,2,3")
    assert cells.quality.surface == "ellipsoid"
    np.testing.assert_allclose(cells.quality.centres, [[1, 2, 3]] * 16, atol=1e-6)


def test_cells_that_narrow_to_a_band_leave_the_sphere_where_it_was():
    times = np.arange(60.0)
    directions = cap(100, 0.6) * np.column_stack([times**0, np.exp(-times / 20), times**0])[:, None]
    tracks = as_tracks(observed(directions / np.linalg.norm(directions, axis=2, keepdims=True), 0.3, 4.0))
    joint, single = (mm.preprocess(tracks, **each).quality for each in ({}, {"centring": "per-frame"}))
    assert joint.surface == "sphere"
    assert np.linalg.norm(joint.centres, axis=1).max() < 0.05 * RADIUS < np.linalg.norm(single.centres, axis=1).max()


def test_the_centre_of_the_real_zebrafish_rests():
    quality = mm.preprocess(mm.read_tracks(outside("data/embryos/zebrafish.csv.gz"))).quality
    assert quality.surface == "sphere"
    assert quality.summary()["drift"] < 0.05 * quality.radii[0]


@pytest.mark.parametrize("length", [1, 2.5])
def test_a_solid_mass_is_called_solid_and_its_outer_layer_can_be_had(length):
    reach = np.random.default_rng(1).random((1500, 1)) ** (1 / 3)
    tracks = as_tracks(ball(1500, times=TIMES[:6]) * reach * [1, 1, length] @ TILT.T)
    try:
        said = mm.preprocess(tracks).warnings[0]
    except mm.DataError as refusal:
        said = str(refusal)
    assert "solid mass" in said
    assert "`outer_layer`" in said
    outer = mm.preprocess(tracks, outer_layer=True)
    assert reach[outer.track].min() > 0.75
    assert np.isin(np.flatnonzero(reach > 0.95), outer.track).mean() > 0.95
    assert "solid-mass" not in codes(outer)


def test_cells_that_leave_an_egg_for_its_inside_are_kept_and_debris_is_not():
    positions = ball() * [1, 1, 2]
    positions[:, :10] *= np.linspace(1, 0.5, 16)[:, None, None]
    positions[:, 10:13] *= 0.5
    assert mm.preprocess(as_tracks(positions @ TILT.T)).counts.tolist() == [497] * 16


@pytest.mark.parametrize(("depths", "names"), [([1, 0.88], "outer inner"), ([1, 0.88, 0.76], "outer middle inner")])
def test_distinct_depths_are_layers_each_at_its_own_radius(depths, names):
    true = np.arange(600) % len(depths)
    tracks = as_tracks(ball(600) * np.array(depths)[true, None])
    cells = mm.preprocess(tracks)
    assert cells.layers == tuple(names.split())
    assert np.mean(cells.layer == true[cells.track]) > 0.99
    assert [cells.of_layer(name).radius / RADIUS for name in cells.layers] == pytest.approx(depths, rel=0.01)
    assert mm.preprocess(tracks, layers="none").layers == ()


def test_a_shell_that_is_merely_thick_has_no_layers():
    for reach in (np.random.default_rng(0).uniform(0.8, 1, 600), np.random.default_rng(0).normal(1, 0.08, 600)):
        assert mm.preprocess(as_tracks(ball(600) * reach[:, None])).layers == ()


def test_named_layers_have_modes_that_turn_and_are_stored_and_a_late_one_has_its_own_frames():
    table = as_tracks(ball()).table
    late = (pl.col("track_id") < 200) & (pl.col("frame") >= 6)
    lone = (pl.col("track_id") == 499) & (pl.col("frame") < 2)
    names = pl.when(late).then(pl.lit("meso.derm")).when(lone).then(pl.lit("lone")).otherwise(pl.lit("epiblast"))
    cells, file = mm.preprocess(mm.Tracks(table.with_columns(layer=names))), io.BytesIO()
    modes = mm.coarsen(cells)
    assert modes.values.shape == (16, 73)
    assert list(modes.layers) == ["epiblast", "meso.derm"]
    assert "layer-left-out" in codes(modes)
    assert modes.layers["meso.derm"].times.tolist() == TIMES[6:].tolist()
    assert mm.analysis.turnover(cells.of_layer("epiblast"))["loss_rate"].arg_max() == 5
    modes.rotated(TILT).truncated(3).save(file)
    file.seek(0)
    expected = modes.layers["meso.derm"].rotated(TILT).truncated(3).values
    np.testing.assert_array_equal(mm.Modes.load(file).of_layer("meso.derm").values, expected)
    with pytest.raises(mm.ParameterError, match=r"epiblast, meso\.derm"):
        modes.of_layer("endoderm")
