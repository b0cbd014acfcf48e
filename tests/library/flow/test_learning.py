"""Learning a flow from embryos of every kind, and what it refuses."""

import io
import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from tests.support.embryos import RADIUS, as_tracks, cap, observed
from tests.support.known_flow import INTERVAL, PERSISTENCE, SPEED, KnownFlow, Mounted, walking
from tests.support.outside import outside


def velocity_error(flow, mounted, x, t):
    true = RADIUS * np.exp(mounted.growth * t) * mounted.known.velocity(x) @ mounted.axes.T
    return np.sqrt(np.nansum((flow.velocity(mounted.positions(x, t), t) - true) ** 2) / np.sum(true**2))


def test_cells_that_spread_only_by_wandering_have_no_drift_and_no_program(mounted):
    series = walking(KnownFlow(0, 0), cells=3000, lowest=0.8, speed=0.008)
    flow = mm.learn_flow(mm.preprocess(mounted.tracks(series)))
    outward = RADIUS * np.mean(np.arccos(series[40, :, 2]) - np.arccos(series[20, :, 2])) / 40
    assert flow.summary()["programs"] == []
    assert "only wander" in flow.verdict
    assert mm.analysis.flow_rates(flow, start=60, end=60)["speed"].item() < 0.4 * outward
    assert mm.analysis.flow_programs(flow).is_empty()


@pytest.mark.parametrize("diffusion", [0.5, 10])
def test_active_brownian_particles_give_back_their_speed_and_persistence(diffusion):
    summary = mm.learn_flow(mm.simulate_particles(particles=2000, frames=120, rotational_diffusion=diffusion)).summary()
    assert summary["own_speed"]["value"] == pytest.approx(1, rel=0.05)
    assert summary["persistence_time"]["value"] == pytest.approx(1 / diffusion, rel=0.1)
    assert summary["programs"] == []


def test_fine_flow_beside_a_coarse_one_is_found(mounted, off):
    def bands(x):
        return 0.003 * np.cos(7 * np.arccos(x[:, 2:])) * np.cross([0, 0, 1], x)

    series = walking(KnownFlow(0, 0.004), cells=1000, frames=21, speed=0.001, extra=bands)
    flow, x = mm.learn_flow(mm.preprocess(mounted.tracks(series))), series[10]
    found = flow.velocity(mounted.positions(x, 20.0), 20.0) @ mounted.axes / RADIUS
    assert off(found - KnownFlow(0, 0.004).velocity(x), bands(x)) < 0.2


def test_fifty_cells_are_enough(mounted):
    series = walking(mounted.known, cells=50, frames=31, speed=0.001)
    flow = mm.learn_flow(mm.preprocess(mounted.tracks(series, thickness=1.0)))
    assert velocity_error(flow, mounted, series[15], 30.0) < 0.2
    assert flow.summary()["hidden_clones"]["against_stay"] == "better"


def test_growth_stretches_the_tissue_and_cells_sink_where_they_do(off):
    mounted = Mounted(KnownFlow(0, 0.004), growth=0.003)
    series, times = walking(mounted.known, cells=600, frames=41, speed=0.001), INTERVAL * np.arange(41)
    sunk = 1 - 0.001 * times[:, None, None] * (series[..., 2:] ** 2 - 1 / 3)
    positions = np.array([mounted.positions(x, t) for x, t in zip(series * sunk, times, strict=True)])
    flow = mm.learn_flow(mm.preprocess(as_tracks(positions, times)))
    assert mm.analysis.flow_rates(flow, start=40, end=40)["area_rate"].item() == pytest.approx(2 * 0.003, rel=0.05)
    found, true = (
        np.linalg.norm(ends - mounted.centre(80.0), axis=1) for ends in (flow.fates(positions[0], 0, 80), positions[-1])
    )
    assert off(found - true.mean(), true - true.mean()) < 0.2


def test_two_embryos_of_different_size_sharpen_one_flow(flow, cells, mounted, sibling):
    other = mm.preprocess(mounted.tracks(sibling), pole_axis=tuple(cells.quality.rotation[2]))
    both = mm.learn_flow([cells, replace(other, radius=2 * other.radius, depth=2 * other.depth)])
    alone, together = (mm.analysis.flow_field(each)["velocity_error"].median() for each in (flow, both))
    assert 0.5 < together / alone < 0.95
    assert velocity_error(both, mounted, sibling[30], 60.0) < 0.05
    assert both.summary()["crowding"] is None


def test_cells_without_tracks_as_the_first_release_stored_them_give_the_same_flow(flow, cells, mounted, sibling):
    old = mm.learn_flow(replace(cells, track=None, false_links=None, depth=None, parents=None))
    assert velocity_error(old, mounted, sibling[30], 60.0) < 0.06
    assert old.dispersal == pytest.approx(flow.dispersal, rel=0.05)


def test_false_links_and_broken_tracks_do_not_pass_for_wandering(mounted, truth):
    rng, positions = np.random.default_rng(0), observed(truth, 0.3, 3.0)
    for frame in range(5, 60, 5):
        swapped = rng.permutation(truth.shape[1])[:40]
        positions[frame:, swapped] = positions[frame:, np.roll(swapped, 1)]
    ids = np.arange(truth.shape[1]) * 1000 + np.cumsum(rng.random(truth.shape[:2]) < 0.03, axis=0)
    flow = mm.learn_flow(mm.preprocess(as_tracks(positions, INTERVAL * np.arange(len(truth)), ids * 10**9)))
    assert flow.dispersal == pytest.approx((SPEED * RADIUS) ** 2 * PERSISTENCE / 2, rel=0.12)


def test_a_change_of_units_only_rescales(flow, mounted, truth):
    tracks = mounted.tracks(truth)
    other = mm.learn_flow(
        mm.preprocess(
            replace(tracks, table=tracks.table.with_columns(pl.col("x", "y", "z") / 1000, pl.col("t") * 60 + 1e6))
        )
    )
    positions = mounted.positions(truth[20, :50], 40.0)
    np.testing.assert_allclose(
        other.velocity(positions / 1000, 40 * 60 + 1e6) * 6e4, flow.velocity(positions, 40), atol=1e-5
    )
    assert other.dispersal * 6e7 == pytest.approx(flow.dispersal, rel=1e-5)


def test_a_flow_repeats_on_any_number_of_threads_and_survives_storage(flow, cells, mounted, monkeypatch):
    monkeypatch.setenv("MORPHOMODES_THREADS", "1")
    first, second = io.BytesIO(), io.BytesIO()
    flow.save(first)
    mm.learn_flow([cells]).save(second)
    assert first.getvalue() == second.getvalue()
    loaded, marks = mm.Flow.load(io.BytesIO(first.getvalue())), mounted.positions(cap(5, 0.2), 0.0).tolist()
    assert json.dumps(loaded.summary(), allow_nan=False) == json.dumps(flow.summary())
    assert mm.analysis.flow_fates(loaded, positions=marks).equals(mm.analysis.flow_fates(flow, positions=marks))
    np.testing.assert_array_equal(loaded.simulate().values, flow.simulate().values)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.filter(pl.col("frame") < 5),
        lambda table: table.with_columns(track_id=pl.col("track_id") * 100 + pl.col("frame") // 2),
        lambda table: table.with_columns(pl.col("x", "y", "z").first().over("track_id")),
        lambda table: table.with_columns(t=pl.col("t") + 100 * (pl.col("frame") > 6)),
        lambda table: table.filter((pl.col("frame") != 4) | (pl.col("track_id") < 2)),
        lambda table: table.with_columns(
            parent_track_id=pl.when(pl.col("track_id") > 3).then(pl.col("track_id") % 4).otherwise(-1)
        ),
    ],
    ids=["five frames", "two-point tracks", "still cells", "a long pause", "a nearly empty frame", "four founders"],
)
def test_awkward_recordings_give_finite_answers(mounted, change):
    tracks = mounted.tracks(walking(mounted.known, cells=60, frames=12))
    flow = mm.learn_flow(mm.preprocess(replace(tracks, table=change(tracks.table))))
    assert json.loads(json.dumps(flow.summary(), allow_nan=False))["verdict"] == flow.verdict
    marks = tracks.table.filter(pl.col("frame") == 0).select("x", "y", "z").rows()[:3]
    tables = [
        mm.analysis.flow_fates(flow, positions=marks),
        mm.analysis.flow_lines(flow),
        mm.analysis.flow_matrix(flow),
    ]
    assert all(table.height and not table.null_count().sum_horizontal().item() for table in tables)
    assert mm.analysis.flow_rates(flow)["speed"][0] < 3
    assert np.isfinite(flow.simulate().values).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda flow, cells: mm.learn_flow([]), "learned from Cells"),
        (lambda flow, cells: mm.learn_flow(mm.coarsen(cells)), "learned from Cells"),
        (lambda flow, cells: mm.learn_flow([cells, replace(cells, units=mm.Units("µm", "s"))]), "counts time in 's'"),
        (lambda flow, cells: flow.velocity([[1, 2]], 0), r"shape \(n, 3\)"),
        (lambda flow, cells: flow.fates([[1, 2, 3]], 0, np.nan), "`end` is nan"),
        (lambda flow, cells: flow.fates([[1, 2, 3]], 0, 1e9), "the limit is"),
        (lambda flow, cells: flow.simulate("embryo.csv"), "Give the Cells"),
        (lambda flow, cells: flow.simulate(start_frame=61), "from 0 to 60"),
        (lambda flow, cells: flow.simulate(l_max=30), "up to 16"),
        (lambda flow, cells: mm.analysis.flow_fates(flow, positions=[(0, 0, 1)]), "coordinates of the tracks"),
        (lambda flow, cells: mm.analysis.flow_field(flow, t=500), "from t = 0 to 120"),
        (lambda flow, cells: mm.analysis.flow_field(flow, program=2), "this flow has 1"),
        (lambda flow, cells: mm.analysis.flow_rates(flow, start=500), "from t = 0 to 120"),
        (
            lambda flow, cells: mm.analysis.flow_rates(flow, dorsal=(1, 0, 0), body_axis=(2, 0, 0)),
            "along the body axis",
        ),
        (lambda flow, cells: mm.analysis.flow_rates(flow, region_radius=5), "needs both"),
        (lambda flow, cells: mm.analysis.flow_lines(flow, start=5, end=5), "stretch of time"),
        (lambda flow, cells: mm.analysis.flow_matrix(flow, l_max=8), "removes degree 8"),
        (lambda flow, cells: mm.analysis.flow_programs(cells), "Expected a Flow"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(flow, cells, call, message):
    with pytest.raises(mm.MorphomodesError, match=message):
        call(flow, cells)


@pytest.mark.slow
def test_the_real_zebrafish_is_followed_far_better_than_by_staying():
    flow = mm.learn_flow(mm.preprocess(mm.read_tracks(outside("data/embryos/zebrafish.csv.gz"))))
    test = flow.summary()["hidden_clones"]
    assert test["flow"] < 0.4 * test["stay"]
    assert test["against_neighbours"] != "worse"
    assert flow.summary()["programs"]
