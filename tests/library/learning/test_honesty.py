"""Diagnostics against their definitions, the forecast test, refits, and the verdict."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

import morphomodes as mm
from morphomodes.data import chebyshev
from morphomodes.data.layout import Layout
from morphomodes.matrix.diagnostics import diagnose
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.learning import forecast
from morphomodes.matrix.system import System
from morphomodes.parameters.learning import LearnParameters
from morphomodes.synthetic.particle_theory import mean_field_matrix


def test_errors_and_baselines_follow_their_definitions(gastrula, gastrula_model):
    facts, values, times = gastrula_model.summary(), gastrula.values, gastrula.times
    (first, split), (_, end) = facts["embryos"][0]["frames"].values()
    matrices = {"model": gastrula_model.matrix, "isotropic": mm.learn(gastrula, method="isotropic").matrix}
    for stage, frames, held in (
        ("training", slice(first, split), first),
        ("validation", slice(split, end), split - 1),
    ):
        elapsed = (times[frames] - times[first])[:, None, None]
        misses = {name: expm(matrix * elapsed) @ values[first] - values[frames] for name, matrix in matrices.items()}
        misses |= {"hold": values[held] - values[frames], "noise": gastrula.errors[frames]}
        for name, miss in misses.items():
            for field, part in (("rho", slice(1, 9)), ("j1", slice(9, 17)), ("j2", slice(17, 25))):
                expected = np.linalg.norm(miss[:, part]) / np.linalg.norm(values[frames, part])
                assert facts["errors"][stage][name][field] == pytest.approx(expected, rel=1e-6)


def diagnosed(matrix, *embryos):
    system = System(Layout(1), matrix, np.ones(10))
    return diagnose(system, system, embryos, [FrameSplit(0, 11, 11)] * len(embryos))


def swirling(mode):
    return mm.Modes(np.linspace(0, 1, 11), np.tile(np.eye(10)[mode], (11, 1)))


def test_growth_and_how_long_the_solution_stays_bounded_match_an_exponential():
    stability = diagnosed(0.5 * np.diag(np.eye(10)[8]), swirling(8))["stability"]
    assert not stability["stable"]
    assert stability["growth_time"] == pytest.approx(2)
    assert stability["growth"] == pytest.approx(np.exp(2))
    assert stability["bounded_for"] == pytest.approx(2 * np.log(5), abs=1 / 64)


def test_time_scales_match_those_of_a_damped_oscillator():
    stability = diagnosed(mean_field_matrix(1, 1.0, 0.5), swirling(8))["stability"]
    assert stability["stable"]
    assert stability["bounded_for"] is None
    assert stability["decay_times"] == pytest.approx([2, 4])
    assert stability["periods"] == pytest.approx([2 * np.pi / np.sqrt(1 - 0.25**2)] * 2)


def test_an_embryo_on_which_the_model_diverges_is_not_hidden_by_the_others():
    facts = diagnosed(np.diag(np.eye(10)[8] * 100), swirling(7), swirling(8))
    assert [embryo["diverged"] for embryo in facts["embryos"]] == [False, True]
    assert facts["errors"]["training"]["model"]["j2"] is None
    assert facts["stability"]["growth"] is None


def test_the_directions_that_the_data_spans_are_counted():
    assert diagnosed(np.zeros((10, 10)), swirling(7), swirling(8), swirling(8))["directions"]["spanned"] == 2


def test_without_the_tail_test_no_forecast_is_claimed_however_good_the_validation(planted_model):
    facts = planted_model.summary()
    assert facts["errors"]["validation"]["model"]["rho"] < 1e-3
    assert facts["forecast"] is None
    assert facts["verdict"].startswith("The model describes the data; whether it can forecast has not been tested.")


def test_a_true_model_passes_the_tail_test_and_is_the_same_model(planted, planted_model):
    model = mm.learn(planted.embryos, forecast_test=True)
    assert model.summary()["forecast"]["model"] < 1e-3
    assert model.verdict.startswith("The model describes the data and forecasts better than holding the last frame.")
    np.testing.assert_array_equal(model.matrix, planted_model.matrix)


def test_dynamics_that_stop_in_the_tail_fail_the_tail_test(planted):
    stopped = [modes.replace(values=modes.values[np.minimum(np.arange(80), 71)]) for modes in planted.embryos]
    model = mm.learn(stopped, forecast_test=True, max_terms=45)
    assert model.verdict.startswith("The model describes the data but forecasts no better than holding the last frame.")


def test_the_verdict_says_when_the_validation_frames_are_met_no_better_than_by_holding(planted, planted_model):
    stopped = [modes.replace(values=modes.values[np.minimum(np.arange(80), 70)]) for modes in planted.embryos]
    verdict = mm.learn(stopped, max_terms=45).verdict
    assert verdict.startswith("The model describes the data on its training frames, but after them it is no better")
    assert "against 0.0% (rho)" in verdict
    assert "validation frames" not in planted_model.verdict


def test_nothing_of_the_tail_reaches_what_the_forecast_is_learned_from(gastrula):
    def spoiled(raw):
        return np.concatenate([raw[..., :54, :], -3 * raw[..., 54:, :]], axis=-2)

    raw, halves = spoiled(gastrula.raw), spoiled(gastrula.raw_replicates)
    values, replicates = (
        chebyshev.compress(gastrula.times, one, gastrula.layout, gastrula.n_max, gastrula.radius)
        for one in (raw, halves)
    )
    other = gastrula.replace(raw=raw, raw_replicates=halves, values=values, replicates=replicates)
    first, second = (forecast.cut(modes, LearnParameters()) for modes in (gastrula, other))
    np.testing.assert_array_equal(first.seen.values, second.seen.values)
    np.testing.assert_array_equal(first.seen.replicates, second.seen.replicates)
    np.testing.assert_array_equal(first.last_seen, gastrula.raw[53])
    np.testing.assert_array_equal(second.tail.values, raw[54:])


def test_refit_intervals_are_as_wide_as_the_scatter_between_independent_embryos():
    def learned(seed, refits):
        cells = mm.simulate_particles(particles=1500, frames=40, frame_interval=0.2, swirl=0.8, seed=seed)
        return mm.learn(mm.coarsen(cells, l_max=1), method="isotropic", refits=refits)

    scatter = np.std([learned(seed, 0).matrix[5, [2, 5]] for seed in range(1, 17)], axis=0, ddof=1)
    rows = learned(0, 16).couplings().filter(pl.col("target") == "j1_1_0")[:2]
    assert (rows["low"] < rows["value"]).all()
    assert (rows["value"] < rows["high"]).all()
    ratios = (rows["high"] - rows["low"]).to_numpy() / (3.3 * scatter)
    assert 0.5 < ratios.min() <= ratios.max() < 2.5


def test_refits_tell_reliable_couplings_from_those_that_fit_chance(gastrula, gastrula_model, tmp_path):
    mm.learn(gastrula, refits=4).save(tmp_path / "model")
    model = mm.Model.load(tmp_path / "model")
    np.testing.assert_array_equal(model.matrix, gastrula_model.matrix)
    frequencies, refits = model.couplings()["frequency"], model.summary()["refits"]
    assert frequencies.min() < 0.5
    assert frequencies[8:].max() == 1
    assert 0 < refits["reliable"] < refits["learned"] == np.count_nonzero(model.matrix) - 8
    assert f"{refits['reliable']} keep their sign" in model.verdict
    assert gastrula_model.couplings()["frequency"].is_null().all()
