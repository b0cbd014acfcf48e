"""The restart error, and the warning that comes with a changed start."""

import numpy as np
import pytest
import torch
from scipy.linalg import expm

import morphomodes as mm
from morphomodes.analysis.fit import Fit
from morphomodes.data.layout import Layout
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.learning import objective
from morphomodes.matrix.learning.propagation import doublings
from morphomodes.matrix.learning.shooting import Shots
from morphomodes.matrix.restarts import pooled_restart, restart
from morphomodes.matrix.system import System
from morphomodes.matrix.verdict import CHANGED_START_ERROR, warnings_of
from tests.library.learning.test_other_embryos import STORED


def test_the_restart_error_follows_its_definition(gastrula, gastrula_model):
    facts = gastrula_model.summary()
    (first, end), own = facts["embryos"][0]["frames"]["training"], facts["embryos"][0]["restart"]
    assert first + 3 in own["frames"]
    assert first < min(own["frames"]) < (first + end) / 2 < max(own["frames"]) < end - 1
    for field, part in (("rho", slice(1, 9)), ("j1", slice(9, 17)), ("j2", slice(17, 25))):
        errors = []
        for frame in own["frames"]:
            data, elapsed = gastrula.values[frame:end], gastrula.times[frame:end] - gastrula.times[frame]
            path = expm(gastrula_model.matrix * elapsed[:, None, None]) @ data[0]
            errors.append(np.linalg.norm((path - data)[:, part]) / np.linalg.norm(data[:, part]))
        assert facts["restart"]["typical"][field] == pytest.approx(np.median(errors), rel=1e-6)
        assert facts["restart"]["worst"][field] == pytest.approx(max(errors), rel=1e-6)
    assert float(gastrula_model.verdict.split("at worst by ")[1].split("%")[0]) == pytest.approx(
        100 * facts["restart"]["worst"]["rho"], abs=0.5
    )


def test_a_true_model_can_be_restarted_anywhere(planted_model):
    assert max(planted_model.summary()["restart"]["worst"].values()) < 1e-3
    assert not any("restarted" in warning for warning in planted_model.warnings)


def test_a_restart_that_diverges_is_not_hidden_by_the_others():
    values = np.tile(np.eye(10)[7], (21, 1))
    values[3, 8] = 1
    modes, split = mm.Modes(np.linspace(0, 1, 21), values), FrameSplit(0, 21, 21)
    wild, calm = (restart(System(Layout(1), np.diag(np.eye(10)[8] * r), np.ones(10)), modes, split) for r in (100, 0))
    assert (wild["diverged"], calm["diverged"]) == (True, False)
    assert calm["worst"]["j2"] > 0
    assert pooled_restart([calm, wild])["worst"]["j2"] is None


@pytest.mark.parametrize(("plain", "worst", "warned"), [(0.05, 0.29, True), (0.01, 0.1, False), (0.2, 0.4, False)])
def test_a_restart_error_that_is_large_and_far_above_the_plain_one_is_warned_of(gastrula_model, plain, worst, warned):
    facts = gastrula_model.summary()
    facts["errors"]["training"]["model"]["rho"], facts["restart"]["worst"]["rho"] = plain, worst
    assert any(f"errs by up to {worst:.0%} (rho)" in warning for warning in warnings_of(facts)) == warned


def changed_start_warnings(solution):
    return [warning for warning in solution.warnings if "does not predict" in warning]


def test_a_changed_start_warns_with_the_measured_errors_and_names_the_flow(gastrula, gastrula_model):
    other = gastrula.replace(values=gastrula.replicates[0])
    changes = {"was turned": {"rotate_degrees": 5}, "removed": {"remove_share": 0.1}, "not learned": {"start": other}}
    own = gastrula_model.verdict.split("at worst by ")[1].split("). ")[0]
    for change, options in changes.items():
        [warning] = changed_start_warnings(gastrula_model.simulate(**options))
        assert all(words in warning for words in (change, CHANGED_START_ERROR, own, "`learn_flow`"))


def test_neither_the_training_embryo_nor_a_fit_beside_other_data_warns(gastrula, gastrula_model, caplog):
    fit = Fit.of(gastrula_model, gastrula.replace(values=gastrula.replicates[0]))
    assert not fit.learned
    for solution in (gastrula_model.simulate(), gastrula_model.simulate(gastrula, start_frame=5), fit.solution):
        assert not changed_start_warnings(solution)
    assert "does not predict" not in caplog.text


def test_a_model_of_the_first_release_has_no_restart_error_until_it_is_scored():
    model, modes = mm.Model.load(*STORED.glob("*/model.npz")), mm.Modes.load(*STORED.glob("*/modes.npz"))
    assert model.summary()["restart"] is model.summary()["embryos"][0]["restart"] is None
    assert "Restarted" not in model.verdict
    worst = model.score(modes)["restart"]["worst"]["rho"]
    [warning] = changed_start_warnings(model.simulate(remove_share=0.1))
    assert float(warning.split("up to ")[1].split("%")[0]) == pytest.approx(100 * worst, abs=0.5)


def test_shots_are_the_models_own_trajectories_from_the_data_at_later_nodes():
    steps, random = 63, torch.Generator().manual_seed(1)
    data = torch.randn(70, 2, 3, generator=random, dtype=torch.float64)
    propagator = torch.linalg.matrix_exp(torch.randn(3, 3, generator=random, dtype=torch.float64) / steps)
    ends = torch.tensor([steps, 30])
    shots = Shots.of(data, (torch.arange(70)[:, None] <= ends).double())
    expected = torch.zeros(3, dtype=torch.float64)
    for shot, length in enumerate(shots.lengths.tolist()):
        embryo = shot // shots.each
        first = int(ends[embryo]) - length
        for later in range(0, length + 1, shots.stride):
            state = torch.linalg.matrix_power(propagator, later) @ data[first, embryo]
            expected += (state - data[first + later, embryo]).square() * shots.stride / shots.each
    torch.testing.assert_close(shots.distances(shots.path(doublings(propagator, steps + 1))), expected)


def test_multiple_shooting_lowers_the_restart_error(gastrula, gastrula_model, monkeypatch):
    monkeypatch.setattr(objective, "SHOOTING", 0.0)
    single, multiple = (model.summary()["restart"]["worst"]["rho"] for model in (mm.learn(gastrula), gastrula_model))
    assert multiple < 0.7 * single
