"""The simulated gastrula tells its story, and the particles obey their theory."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.spatial import ConvexHull, KDTree
from scipy.stats import chisquare

import morphomodes as mm
from morphomodes.synthetic.body import Shape
from morphomodes.synthetic.particle_theory import mean_field_matrix, position_correlation
from morphomodes.synthetic.truth import Truth


def amplitude(modes, field, degree):
    return np.linalg.norm(modes.values[:, modes.layout.block(field, degree)], axis=1)


@pytest.mark.parametrize("size", [{"cells": 300, "frames": 30}, {"cells": 1000, "frames": 120}])
def test_in_the_gastrula_polar_order_gives_way_to_nematic_order(size):
    modes = mm.coarsen(mm.preprocess(mm.simulate_gastrula(**size)))
    polar, nematic = amplitude(modes, "rho", 1), amplitude(modes, "rho", 2)
    assert polar[0] > 2 * nematic[0]
    assert nematic[-1] > 2 * polar[-1]
    vortices = modes.layout.block("j2", 2)
    assert amplitude(modes, "j2", 2).max() > 3 * np.linalg.norm(modes.errors[:, vortices], axis=1).mean()
    assert modes.simulated
    assert modes.warnings == ()


def test_the_gastrula_has_divisions_breaks_and_gaps_and_repeats_with_its_seed():
    tracks = mm.simulate_gastrula(cells=200, frames=30, seed=3)
    summary = tracks.summary()
    assert summary["cells_per_frame"] == pytest.approx([200, 400], abs=6)
    assert summary["divisions"] == pytest.approx(200, abs=6)
    assert summary["tracks"] > 200 + 2 * 200 + 50
    assert tracks.table.select(pl.col("frame").diff().over("track_id").max()).item() > 1
    assert tracks.table.equals(mm.simulate_gastrula(cells=200, frames=30, seed=3).table)
    assert not tracks.table.equals(mm.simulate_gastrula(cells=200, frames=30, seed=4).table)


def test_a_faultless_tracker_reports_each_cell_of_the_gastrula_once():
    tracks = mm.simulate_gastrula(cells=100, frames=20, growth=1, noise=0, tracking_errors=0)
    assert (tracks.table.height, tracks.table["track_id"].n_unique()) == (2000, 100)


@pytest.mark.parametrize("diffusion", [0, 0.5, 3 - 1e-9, 3, 3 + 1e-9, 10, 900])
def test_the_correlation_function_solves_its_equation_in_every_regime(diffusion):
    times = np.linspace(0, 8, 30)
    equation = lambda _, c: [c[1], -diffusion * c[1] - 1.5**2 * c[0]]  # noqa: E731
    solution = solve_ivp(equation, (0, 8), [1, 0], "LSODA", times, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(position_correlation(times, 3.0, diffusion, radius=2.0), solution.y[0], atol=1e-7)


@pytest.mark.parametrize("diffusion", [0.5, 10])
def test_particles_have_the_correlation_function_of_theory(diffusion):
    cells = mm.simulate_particles(particles=10_000, rotational_diffusion=diffusion, frames=60, frame_interval=0.15)
    x = cells.directions.reshape(60, -1, 3).astype(float)
    overlaps = (x * x[0]).sum(axis=2)
    error = overlaps.mean(axis=1) - position_correlation(cells.times, 1, diffusion)
    assert (abs(error) < 4 * overlaps.std(axis=1) / 100 + 1e-4).all()


def test_without_noise_particles_run_on_great_circles_exactly():
    cells = mm.simulate_particles(particles=50, rotational_diffusion=0, speed=2, frame_interval=0.7, frames=100)
    x, v = (array.reshape(100, 50, 3) for array in (cells.directions, cells.angular_velocities))
    angle = 2 * cells.times[:, None, None]
    np.testing.assert_allclose(x, np.cos(angle) * x[0] + np.sin(angle) * v[0] / 2, atol=1e-6)


@pytest.mark.parametrize(("diffusion", "degrees"), [(0.5, 1), (10, 4)])
def test_the_mean_field_matrix_predicts_the_modes_where_it_should(diffusion, degrees):
    options = {"rotational_diffusion": diffusion, "swirl": 0.5 * (diffusion < 1), "frames": 50, "frame_interval": 0.1}
    modes = mm.coarsen(mm.simulate_particles(particles=30_000, **options)).truncated(degrees)
    matrix = mean_field_matrix(degrees, 1, diffusion)
    predicted = np.array([expm(matrix * t) @ modes.raw[0] for t in modes.times])
    for field in ("rho", "j1", "j2") if degrees == 1 else ("rho",):
        part = modes.layout.varying(field)
        assert np.linalg.norm((predicted - modes.raw)[:, part]) < 0.06 * np.linalg.norm(modes.raw[:, part])


def test_the_radius_only_rescales_the_mean_field_matrix():
    scale = np.where(np.arange(73) < 25, 300.0**2, 300.0)
    physical = mean_field_matrix(4, 6.0, 0.1, radius=300.0)
    np.testing.assert_allclose(scale[:, None] * physical / scale, mean_field_matrix(4, 6.0 / 300, 0.1))


def test_sixty_particles_start_on_each_cell_of_the_first_frame():
    start = mm.preprocess(mm.simulate_gastrula(cells=100, frames=10))
    particles = mm.simulate_particles(start=start, frames=4)
    wanted = np.repeat(start.directions[start.frame == 0], 60, axis=0)
    np.testing.assert_allclose(particles.directions[particles.frame == 0], wanted, atol=1e-6)


def test_a_seed_repeats_the_particles_on_any_number_of_threads(monkeypatch):
    runs = []
    for threads, seed in (("1", 0), ("3", 0), ("3", 1)):
        monkeypatch.setenv("MORPHOMODES_THREADS", threads)
        runs.append(mm.simulate_particles(particles=20_000, frames=3, seed=seed).directions)
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


def test_simulations_past_the_limits_are_refused():
    with pytest.raises(mm.LimitError, match="positions"):
        mm.simulate_gastrula(cells=200_000, frames=10_000)
    with pytest.raises(mm.LimitError, match="positions"):
        mm.simulate_particles(particles=1_000_000)
    with pytest.raises(mm.LimitError, match="steps"):
        mm.simulate_particles(particles=10, rotational_diffusion=1000, frame_interval=1000)
    with pytest.raises(mm.ParameterError, match="`radius` 0"):
        position_correlation([0, 1], radius=0)


PEAR = {"elongation": 1.4, "taper": 0.35}
FAULTLESS = {"cover": "even", "growth": 1, "noise": 0, "tracking_errors": 0}


def places(tracks, frame):
    rows = tracks.table.filter(pl.col("frame") == frame)
    return rows.select("x", "y", "z").to_numpy(), rows["t"][0]


def test_the_default_gastrula_is_that_of_earlier_releases():
    table = mm.simulate_gastrula(cells=200, frames=30, seed=3).table
    assert table.shape == (8620, 7)
    released = 244.565777262, 91.295707657, 16.266705336, 390.400928074, 495.016731754, 451.860503093, 470.808499242
    assert table.mean().row(0) == pytest.approx(released, abs=1e-8)


def test_an_ellipsoid_has_the_area_and_volume_of_the_closed_forms():
    truth = Truth(elongation=2.7, swelling=1.5, radius=10)
    long, short, eccentricity = 15 * 2.7 ** (2 / 3), 15 * 2.7 ** (-1 / 3), np.sqrt(1 - 2.7**-2)
    area = 2 * np.pi * short * (short + long * np.arcsin(eccentricity) / eccentricity)
    assert (truth.area(truth.span), truth.volume(truth.span)) == pytest.approx((area, 4500 * np.pi), rel=1e-6)
    hull = ConvexHull(truth.scattered(5000, truth.span))
    assert (hull.area, hull.volume) == pytest.approx((area, 4500 * np.pi), rel=0.005)


def test_points_on_a_pear_are_even_per_area_and_give_its_volume_by_gauss_theorem():
    shape = Shape(**PEAR)
    points = shape.scattered(np.random.default_rng(0), 20_000)
    tree = KDTree(points)
    crowd = tree.query_ball_point(points, 0.1, return_length=True) - 1
    for band in np.array_split(np.argsort(points[:, 2]), 5):
        assert crowd[band].mean() == pytest.approx(20_000 * np.pi * 0.1**2 / shape.area, rel=0.05)
    assert shape.area * np.mean(points * shape.normals(points)) == pytest.approx(shape.volume, rel=0.01)
    np.testing.assert_allclose(shape.depths(0.8 * points), 0.8, rtol=1e-6)


@pytest.mark.parametrize("flow", ["gathering", "gastrula"])
def test_cells_in_the_layers_of_a_growing_pear_move_as_the_truth_says(flow):
    story = {"tissue_flow": flow, "layers": 2, "reporter": True, "reporter_drift": 0.5, "wandering": 0}
    truth = Truth(cells=100, frames=121, swelling=1.3, **story, **PEAR, **FAULTLESS)
    (before, start), (now, t), (after, end) = map(partial(places, truth.tracks()), (59, 60, 61))
    carried = truth.scattered(4, end) - truth.scattered(4, start)
    affine = np.linalg.solve(np.column_stack([truth.scattered(4, t), np.ones(4)]), carried)
    steps = after - before - np.column_stack([now, np.ones(100)]) @ affine
    for layer, depth in enumerate((1, 0.88)):
        depths = truth.depths(now[layer::2], t)
        assert (depths.mean(), depths.std()) == pytest.approx((depth, 0.02), abs=0.008)
        true = truth.velocities(now[layer::2], t, layer) * (depths / depth)[:, None]
        np.testing.assert_allclose(steps[layer::2] / (end - start), true, atol=0.005 * abs(true).max())


@pytest.mark.slow
def test_stirring_and_wandering_keep_an_even_cover_even_and_gathering_does_not():
    def unevenness(flow):
        truth = Truth(cells=6000, frames=5, elongation=2.7, tissue_flow=flow, wandering=2, **FAULTLESS)
        last, t = places(truth.tracks(), 4)
        patches = KDTree(truth.scattered(20, t))
        found, even = (np.bincount(patches.query(each)[1]) for each in (last, truth.scattered(200_000, t)))
        return chisquare(found, even * 6000 / 200_000).pvalue

    assert unevenness("stirring") > 0.01
    assert unevenness("gathering") < 1e-9


@pytest.mark.slow
def test_wandering_is_the_same_along_and_around_a_long_egg():
    truth = Truth(cells=6000, frames=5, elongation=2.7, tissue_flow="none", wandering=0.3, **FAULTLESS)
    tracks = truth.tracks()
    (first, start), (last, end) = places(tracks, 0), places(tracks, 4)
    steps = last - first - (truth.scattered(1, end) - truth.scattered(1, start))
    around = np.cross(truth.pose.axes[2], first - truth.scattered(100_000, start).mean(axis=0))
    sideways = np.sum(steps * around, axis=1) ** 2 / np.sum(around**2, axis=1)
    spread = 2 * truth.dispersal(0) * truth.span * (1 - 0.03)
    assert (sideways.mean(), np.mean(np.sum(steps**2, axis=1) - sideways)) == pytest.approx([spread] * 2, rel=0.06)


def test_cells_divide_on_one_side_and_vanish_on_the_other_at_their_rates():
    story = {"local_division": 1, "local_loss": 0.5, "tissue_flow": "none", "wandering": 0}
    truth = Truth(cells=3000, frames=5, **story, **FAULTLESS)
    tracks = truth.tracks()
    for rates, rate in ((truth.division_rates, 1), (truth.loss_rates, -0.5)):
        first, last = (rates(*places(tracks, frame)) for frame in (0, 4))
        assert last.max() * truth.span == pytest.approx(abs(rate))
        assert np.log(last.sum() / first.sum()) == pytest.approx(rate, abs=0.06)
    assert tracks.table.select("track_id", "frame").is_unique().all()


def test_labels_links_and_the_reporter_change_nothing_else(tmp_path):
    truth = Truth(cells=60, frames=10, layers=3, layer_labels=False, parent_links=False)
    bare, full = truth.tracks(), mm.simulate_gastrula(cells=60, frames=10, layers=3, reporter=True)
    assert bare.table.drop("parent_track_id").equals(full.table.drop("parent_track_id", "layer", "reporter"))
    assert (bare.summary()["divisions"], full.summary()["divisions"]) == (0, pytest.approx(60, abs=3))
    assert bare.table.join(truth.layers(), "track_id", maintain_order="left")["layer"].equals(full.table["layer"])
    full.to_csv(tmp_path / "embryo.csv")
    read = mm.read_tracks(tmp_path / "embryo.csv", signals=["reporter"])
    assert read.table.select("reporter", "layer").equals(full.table.select("reporter", "layer"))


def test_four_founders_make_a_whole_embryo():
    summary = mm.simulate_gastrula(cells=4, growth=100, frames=40, tracking_errors=0).summary()
    assert (summary["cells_per_frame"], summary["divisions"]) == ([4, 400], 396)


def test_the_reporter_is_its_field_with_noise_and_cells_climb_it_only_if_told_to():
    def climb(drift):
        truth = Truth(cells=500, frames=5, tissue_flow="none", reporter=True, reporter_drift=drift, **FAULTLESS)
        tracks = truth.tracks()
        first, last = (truth.reporter(*places(tracks, frame)) for frame in (0, 4))
        noise = tracks.table.filter(frame=4)["reporter"].to_numpy() - last
        assert (first.std(), noise.mean(), noise.std()) == pytest.approx((20, 0, np.hypot(10, 5)), abs=1.5)
        return np.mean(last - first)

    assert abs(climb(0)) < 1.5
    assert climb(0.3) > 5
    with pytest.raises(mm.ParameterError, match="Turn `reporter` on"):
        mm.simulate_gastrula(reporter_drift=1)
