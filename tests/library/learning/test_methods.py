"""What each method recovers."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import morphomodes as mm
from benchmarks.embryo import FRAMES, INTERVAL, true_cells
from morphomodes.data.layout import Layout
from morphomodes.matrix.frame_split import split_frames
from morphomodes.matrix.learning.scaling import mad_scales
from morphomodes.parameters.learning import LearnParameters
from morphomodes.synthetic.particle_theory import mean_field_matrix
from tests.support.outside import outside
from validation.particles import PAPER_FRAMES, first_degree
from validation.planted import linear_system, nonlinear_system, recovery


def solved(matrix, times, seed):
    start = np.random.default_rng(seed).normal(size=len(matrix))
    start[0] = 1
    return mm.Modes(times, expm(matrix * (times - times[0])[:, None, None]) @ start)


def training_errors(model):
    return model.summary()["errors"]["training"]["model"]


@pytest.fixture(scope="module")
def benchmark():
    embryos = []
    for seed in (1, 2):
        directions, velocities, _ = zip(*true_cells(seed), strict=True)
        frame = np.repeat(np.arange(FRAMES), [len(cells) for cells in directions])
        lineage = np.concatenate([np.arange(len(cells)) for cells in directions])
        times = INTERVAL * np.arange(FRAMES)
        embryos.append(mm.coarsen(mm.Cells(times, frame, np.vstack(directions), np.vstack(velocities), lineage, 300.0)))
    return embryos


@pytest.mark.parametrize("halves", [True, False], ids=["with halves", "bare"])
@pytest.mark.slow
def test_robust_describes_the_benchmark_embryo_with_a_small_bounded_model_that_carries_over(benchmark, halves):
    modes = benchmark[0]
    model = mm.learn([modes if halves else mm.Modes(modes.times, modes.values, modes.radius)])
    facts, errors = model.summary(), training_errors(model)
    assert facts["nonzeros"] <= 400
    assert facts["embryos"][0]["frames"] == {"training": [10, 370], "validation": [370, 410]}
    assert errors["rho"] <= 0.05
    assert errors["j1"] <= 0.10
    assert errors["j2"] <= 0.25
    assert facts["stability"]["growth"] < 5
    assert model.score(benchmark[1])["errors"]["training"]["model"]["rho"] <= 0.35


@pytest.mark.slow
def test_the_papers_method_follows_the_benchmark_embryos_density(benchmark):
    model = mm.learn(benchmark[0], method="paper", mass_conservation="learned")
    assert np.count_nonzero(model.matrix) <= 500
    assert training_errors(model)["rho"] <= 0.1


@pytest.mark.slow
def test_the_default_model_follows_the_density_of_a_real_ascidian():
    modes = mm.coarsen(mm.preprocess(mm.read_tracks(outside("data/ascidian/Pm08.csv"))))
    assert training_errors(mm.learn([modes]))["rho"] <= 0.25


@pytest.mark.parametrize("seed", [11, 12])
def test_robust_recovers_a_planted_sparse_matrix_from_noisy_trajectories(seed):
    system = linear_system(seed)
    found = recovery(mm.learn(system.embryos), system)
    assert found["f1"] >= 0.9
    assert found["error"] <= 0.05


def test_without_noise_the_planted_matrix_comes_back_unbiased(planted, planted_model):
    np.testing.assert_array_equal(planted_model.matrix != 0, planted.matrix != 0)
    np.testing.assert_allclose(planted_model.matrix, planted.matrix, atol=1e-4)


def test_embryos_may_differ_in_length_step_start_time_and_evenness(planted):
    uneven = np.sort(np.random.default_rng(0).uniform(0, 8, 150))
    grids = [np.linspace(0, 10, 90), np.linspace(100, 104, 70), uneven, np.linspace(-3, 3, 45)]
    model = mm.learn([solved(planted.matrix, times, seed) for seed, times in enumerate(grids)])
    np.testing.assert_allclose(model.matrix, planted.matrix, atol=5e-3)


def test_density_rows_are_learned_on_request_and_imposing_them_wrongly_is_warned_of(planted):
    matrix = planted.matrix.copy()
    matrix[1:9] *= 0.6
    embryos = [solved(matrix, np.linspace(0, 10, 80), seed) for seed in range(4)]
    learned, imposed = mm.learn(embryos, mass_conservation="learned"), mm.learn(embryos, method="isotropic")
    np.testing.assert_allclose(learned.matrix, matrix, atol=1e-3)
    assert learned.summary()["mass_residual"]["model"] == pytest.approx(0.4, abs=1e-3)
    assert imposed.summary()["mass_residual"]["model"] == 0
    assert any("`mass_conservation`" in warning for warning in imposed.warnings)


def test_a_constant_forcing_is_learned_only_on_request(planted):
    matrix = planted.matrix.copy()
    matrix[20, 0] = 0.4
    embryos = [solved(matrix, np.linspace(0, 10, 80), seed) for seed in range(4)]
    np.testing.assert_allclose(mm.learn(embryos, constant_forcing=True).matrix, matrix, atol=1e-3)
    assert not mm.learn(embryos, max_terms=45).matrix[:, 0].any()


def test_data_that_really_grows_gets_a_growing_model_and_a_warning(planted):
    matrix = mean_field_matrix(2, 1.0, 0.5)
    matrix[20, 20] = 0.2
    model = mm.learn([solved(matrix, np.linspace(0, 10, 80), seed) for seed in range(4)])
    assert model.summary()["stability"]["growth_time"] == pytest.approx(5, rel=0.01)
    assert any("The data itself grows" in warning for warning in model.warnings)
    assert "blows up" in model.verdict


@pytest.mark.parametrize(("method", "l_max", "most"), [("robust", 2, 12), ("robust", 2, 40), ("paper", 1, 25)])
def test_a_model_has_no_more_terms_than_asked(gastrula, method, l_max, most):
    model = mm.learn(gastrula.truncated(l_max), method=method, max_terms=most)
    assert most - 6 <= np.count_nonzero(model.matrix) <= most


def test_robust_keeps_the_curve_of_error_against_size(gastrula_model):
    curve = gastrula_model.summary()["size_curve"]
    own = next(point for point in curve if point["nonzeros"] == np.count_nonzero(gastrula_model.matrix))
    assert curve[0]["training"] > 1.5 * curve[-1]["training"]
    errors = list(training_errors(gastrula_model).values())
    assert own["training"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.02)


def test_the_papers_method_learns_mass_conservation_and_the_planted_matrix_at_a_given_threshold():
    planted = linear_system(1, l_max=1, couplings=3, embryos=8, frames=60)
    model = mm.learn(planted.embryos, method="paper", mass_conservation="learned", prune_threshold=0.2)
    found = recovery(model, planted)
    assert found["f1"] >= 0.9
    assert found["error"] <= 0.05
    assert model.summary()["mass_residual"]["model"] < 0.02


def test_a_mode_whose_median_absolute_deviation_is_zero_gets_a_positive_scale(planted):
    values = planted.embryos[0].values.copy()
    values[:, 3], values[10:, 20] = 0, 0
    modes = mm.Modes(planted.embryos[0].times, values)
    scales = mad_scales([modes], [split_frames(modes, LearnParameters())])
    assert (scales > 1e-4).all()
    assert scales[5] == np.median(np.abs(values[:, 5] - np.median(values[:, 5])))


def test_the_isotropic_matrix_commutes_with_rotations(gastrula):
    matrix = mm.learn(gastrula, method="isotropic").matrix
    turn = Layout.of_size(len(matrix)).rotated(np.eye(len(matrix)), Rotation.random(rng=1).as_matrix())
    assert np.count_nonzero(matrix) == 7 * 8
    np.testing.assert_allclose(turn @ matrix, matrix @ turn, atol=1e-12 * np.abs(matrix).max())


@pytest.mark.parametrize("diffusion", [0.5, 10.0])
def test_the_isotropic_model_of_simulated_particles_matches_their_theory(diffusion):
    cells = mm.simulate_particles(particles=40_000, rotational_diffusion=diffusion, swirl=0.8, seed=2)
    model = mm.learn(mm.coarsen(cells, l_max=2), method="isotropic", **PAPER_FRAMES)
    found = first_degree(model.matrix, model.labels)
    assert found[0] / found[1] == pytest.approx(0.5 / diffusion, rel=0.05)
    if diffusion < 1:
        np.testing.assert_allclose(found, -0.5, rtol=0.05)


@pytest.mark.slow
def test_quadratic_recovers_a_planted_nonlinear_system_that_the_linear_model_cannot_fit(tmp_path):
    system = nonlinear_system(4, embryos=7)
    *seen, unseen = system.embryos
    mm.learn(seen, method="quadratic").save(tmp_path / "model")
    model = mm.Model.load(tmp_path / "model")
    found = recovery(model, system)
    assert found["quadratic_f1"] == 1
    assert max(found["quadratic_error"], found["error"]) < 0.02
    assert max(model.score(unseen)["errors"]["training"]["model"].values()) < 0.05
    assert min(point["training"] for point in model.summary()["size_curve"]) > 0.1


def test_quadratic_invents_no_products_for_a_linear_system():
    model = mm.learn(linear_system(3, l_max=2, couplings=8, embryos=4).embryos, method="quadratic")
    assert model.summary()["quadratic_terms"] == 0
    assert any("No quadratic term" in warning for warning in model.warnings)
