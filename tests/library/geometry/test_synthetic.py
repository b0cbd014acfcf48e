"""The simulated gastrula tells its story, and the particles obey their theory."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import morphomodes as mm
from morphomodes.synthetic.particle_theory import mean_field_matrix, position_correlation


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
