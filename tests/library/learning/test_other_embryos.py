"""Embryos in other terms than the model's, and which embryos a model knows as its own."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.data.layout import Field

STORED = Path(__file__).parents[2] / "compatibility/stored/0.1.0/backup/objects/results"
NUDGE = Rotation.from_euler("x", 1, degrees=True).as_matrix()


@pytest.fixture(scope="module")
def restated(gastrula_cells):
    """The same cells, coarse-grained afresh in millimetres and with another kernel."""
    modes = mm.coarsen(gastrula_cells, l_max=2, k=12, radius=gastrula_cells.radius / 1000)
    return modes.replace(units=mm.Units("mm", "min"))


def with_marker(modes):
    return modes.with_field(Field("marker"), np.ones((len(modes.times), modes.layout.harmonics)))


def training_errors(model, modes):
    return model.score(modes)["errors"]["training"]["model"]


def test_another_unit_of_length_and_kernel_change_no_score(gastrula, gastrula_model, restated):
    assert restated.k != gastrula.k
    assert training_errors(gastrula_model, restated) == pytest.approx(training_errors(gastrula_model, gastrula), 1e-6)


def test_a_simulation_is_stated_in_the_unit_and_the_kernel_of_its_start(gastrula, gastrula_model, restated):
    solution, own = gastrula_model.simulate(restated), gastrula_model.simulate()
    assert (solution.k, solution.units, solution.radius) == (12, restated.units, restated.radius)
    factors = restated.values[1] / gastrula.values[1]
    np.testing.assert_allclose(solution.values, own.values * factors, rtol=1e-5)


def test_learning_converts_every_embryo_to_the_unit_and_the_kernel_of_the_first(gastrula, restated):
    mixed, alike = (mm.learn([gastrula, second], method="isotropic") for second in (restated, gastrula))
    np.testing.assert_allclose(mixed.matrix, alike.matrix, rtol=1e-3)
    assert mixed.warnings == alike.warnings


def test_kernels_that_cannot_be_converted_are_warned_of(gastrula, restated):
    model = mm.learn([gastrula.replace(k=None), gastrula, restated], method="isotropic", learn_l_max=1)
    assert any("differ in `k`" in warning for warning in model.warnings)


def test_learning_keeps_the_degrees_that_all_embryos_have_and_says_so(gastrula):
    embryos = [gastrula, gastrula.truncated(1)]
    cut, asked = mm.learn(embryos, method="isotropic"), mm.learn(embryos, method="isotropic", learn_l_max=1)
    np.testing.assert_array_equal(cut.matrix, asked.matrix)
    [warning] = set(cut.warnings) - set(asked.warnings)
    assert "only the degrees up to 1" in warning


def test_degrees_that_a_start_lacks_begin_at_zero_with_a_warning(gastrula, gastrula_model):
    low, kept = gastrula.truncated(1), gastrula.layout.degrees <= 1
    solution, score = gastrula_model.simulate(low), gastrula_model.score(low)
    elapsed = (solution.times - solution.times[0])[:, None, None]
    expected = (expm(gastrula_model.matrix * elapsed) @ (gastrula.values[1] * kept))[:, kept]
    np.testing.assert_allclose(solution.values, expected, rtol=1e-6)
    rho = low.values[slice(*score["frames"]["training"]), 1:4]
    error = np.linalg.norm(expected[: len(rho), 1:4] - rho) / np.linalg.norm(rho)
    assert score["errors"]["training"]["model"]["rho"] == pytest.approx(error)
    [warning] = score["warnings"]
    assert "start from zero" in warning
    assert warning in solution.warnings


def test_degrees_that_the_models_kernel_removes_are_cut_from_a_start_with_another(gastrula_cells):
    broad, sharp = (mm.coarsen(gastrula_cells, l_max=3, k=k) for k in (2, 6))
    solution = mm.learn(broad, method="isotropic").simulate(sharp)
    np.testing.assert_allclose(solution.values[0], sharp.truncated(2).values[1])
    assert "only those up to 2 with these modes. The others are cut" in solution.warnings[-1]


def test_the_matrix_takes_density_and_flux_alone(gastrula, gastrula_model):
    marked = with_marker(gastrula)
    matrices = (mm.learn(modes, method="isotropic").matrix for modes in (marked, gastrula))
    np.testing.assert_array_equal(*matrices)
    assert training_errors(gastrula_model, marked) == pytest.approx(training_errors(gastrula_model, gastrula), 1e-12)
    np.testing.assert_array_equal(gastrula_model.simulate(marked).values, gastrula_model.simulate().values)


def test_a_stored_model_knows_each_of_its_training_embryos_and_no_other(planted, tmp_path):
    first, second, third, _ = planted.embryos
    mm.learn([first, second.resized(3.0)], method="isotropic", learn_l_max=1).save(tmp_path / "model")
    model = mm.Model.load(tmp_path / "model")
    assert [model.learned_from(modes) for modes in (first, second.resized(3.0), third)] == [True, True, False]


def test_a_model_without_fingerprints_knows_its_later_embryos_by_their_errors(planted, planted_model):
    model, last = dataclasses.replace(planted_model, _fingerprints=None), planted.embryos[-1]
    assert all(map(model.learned_from, planted.embryos))
    assert not model.learned_from(last.rotated(NUDGE))
    assert not model.learned_from(last.at(last.times[:2]))


def test_a_training_embryo_is_known_in_any_terms_and_by_any_name(gastrula, gastrula_model, restated):
    for modes in (restated, with_marker(gastrula), gastrula.replace(name="renamed")):
        assert gastrula_model.learned_from(modes)


@pytest.fixture(params=["today's", "format version 1", "format version 1, saved again"])
def model_and_embryo(request, gastrula, gastrula_model, tmp_path):
    if request.param == "today's":
        return gastrula_model, gastrula
    model, modes = mm.Model.load(*STORED.glob("*/model.npz")), mm.Modes.load(*STORED.glob("*/modes.npz"))
    model.save(tmp_path / "model")
    return mm.Model.load(tmp_path / "model") if "again" in request.param else model, modes


def test_a_changed_embryo_is_not_the_training_embryo(model_and_embryo):
    model, modes = model_and_embryo
    assert model.learned_from(modes)
    for changed in (
        modes.rotated(NUDGE),
        modes.replace(values=modes.replicates[0]),
        modes.replace(times=1.1 * modes.times),
        modes.replace(units=mm.Units("µm", "days")),
        modes.truncated(1),
        modes.at(modes.times[:2]),
    ):
        assert not model.learned_from(changed)
    with pytest.raises(mm.ParameterError, match="Expected Modes"):
        model.learned_from([modes])
