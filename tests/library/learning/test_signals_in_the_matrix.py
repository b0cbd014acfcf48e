"""A signal that drives the flux, which no matrix of density and flux alone can follow."""

import numpy as np
import pytest
from scipy.linalg import expm

import morphomodes as mm
from morphomodes import analysis, figures

TIMES, DRIVE, DECAY = np.linspace(0, 4, 80), 2e-3, 0.7
BLOCK = np.array([[0, 1, 0, 0], [-1, -1.5, 0, DRIVE], [0, 0, -1, 0], [0, 0, 0, -DECAY]])

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def modes():
    rng, series = np.random.default_rng(0), []
    for l in (1, 1, 1, 2, 2, 2, 2, 2):
        block = BLOCK * np.array([[l * (l + 1)], [1], [1], [1]])
        series.append([expm(block * t) for t in TIMES] @ (rng.normal(size=4) * [0.1, 0.1, 0.1, 100]))
    rho, j1, j2, signal = np.transpose(series, (2, 1, 0))
    plain = mm.Modes(TIMES, np.column_stack([0.28 + 0 * TIMES, rho, j1, j2]))
    return plain.with_field(mm.Field("GFP_mean"), np.column_stack([5000 - 100 * TIMES, signal]))


@pytest.mark.parametrize("method", ["isotropic", "robust", "quadratic"])
def test_the_matrix_finds_how_a_signal_drives_the_flux(modes, method, tmp_path):
    mm.learn(modes, method=method, learn_signals=True, forecast_test=method == "isotropic").save(tmp_path / "m.npz")
    model = mm.Model.load(tmp_path / "m.npz")
    assert model.labels == modes.labels
    assert model.summary()["stability"]["stable"]
    assert max(model.score(modes)["errors"]["training"]["model"].values()) < 0.05
    assert model.simulate().labels == modes.labels
    if method == "isotropic":
        j1, signal = model.labels.index("j1_2_1"), model.labels.index("GFP_mean_2_1")
        assert model.matrix[[j1, signal], signal] == pytest.approx([DRIVE, -DECAY], rel=0.05)
        assert len(analysis.kernels_at(model, targets=[(0, 0, 1)], sources=[(1, 0, 0)])) == 1
        assert figures.coupling_matrix(model).axes
        assert mm.write_report(tmp_path, modes, model)["embryos"][0]["model_score"]["learned_from"]
        with pytest.raises(mm.DataError, match="signal GFP_mean"):
            model.score(mm.Modes(TIMES, modes.values[:, :25]))


def test_signals_stay_out_unless_asked_for_and_must_be_there_then(modes):
    assert mm.learn(modes, method="isotropic").labels == modes.labels[:25]
    with pytest.raises(mm.ParameterError, match="no signal"):
        mm.learn(mm.Modes(TIMES, modes.values[:, :25]), learn_signals=True)
