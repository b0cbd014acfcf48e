"""Odd and bad input, units, devices, and what learning leaves behind."""

import json

import numpy as np
import pytest
import torch

import morphomodes as mm
from morphomodes.matrix.frame_split import split_frames
from morphomodes.parameters.learning import LearnParameters
from validation.numerics import in_other_units

METHODS = ["robust", "paper", "isotropic", "quadratic"]


@pytest.mark.parametrize("method", METHODS)
def test_a_change_of_units_only_rescales_the_model(gastrula, method):
    modes = gastrula.truncated(1 if method in ("paper", "quadratic") else 2)
    first, second = (mm.learn(one, method=method) for one in (modes, in_other_units(modes, 1e-6, 60.0)))
    np.testing.assert_allclose(second.scaled_matrix * 60, first.scaled_matrix, rtol=1e-9)
    assert second.verdict == first.verdict


def test_a_seed_reproduces_a_model_whatever_the_threads_and_torch_is_left_as_it_was(gastrula, gastrula_model):
    threads, random_state = torch.get_num_threads(), torch.get_rng_state()
    torch.set_num_threads(3)
    try:
        with torch.inference_mode():
            again = mm.learn([gastrula])
            assert not torch.is_grad_enabled()
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(again.matrix, gastrula_model.matrix)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert torch.get_default_dtype() == torch.float32


def odd_modes(kind):
    times = np.linspace(0, 1, {"three frames": 3, "five frames": 5}.get(kind, 20))
    rng = np.random.default_rng(0)
    values = np.cos(3 * times[:, None] + rng.uniform(0, 6, 10))
    if kind == "noise":
        values = rng.normal(size=values.shape)
    if kind == "still":
        values[:] = values[0]
    values[:, {"no j2": slice(7, 10), "no flux": slice(4, 10), "only j2": slice(0, 7)}.get(kind, slice(0))] = 0
    return mm.Modes(times, values)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["three frames", "five frames", "noise", "still", "no j2", "no flux", "only j2"])
def test_odd_modes_give_a_finite_model_and_a_summary_of_plain_values(kind, method):
    model = mm.learn(odd_modes(kind), method=method)
    assert np.isfinite(model.matrix).all()
    errors = json.loads(json.dumps(model.summary(), allow_nan=False))["errors"]["training"]["model"]
    if kind in ("no j2", "no flux"):
        assert errors["j2"] is None
        assert not model.matrix[7:].any()
    if kind in ("noise", "no flux"):
        assert model.verdict.startswith("The model does not describe the data.")


@pytest.mark.parametrize(
    ("frames", "options", "expected"),
    [
        (420, {}, (10, 370, 410)),
        (175, {"skip_frames": 15, "training_frames": 140, "validation_frames": 20}, (15, 155, 175)),
        (100, {"training_frames": 45}, (2, 47, 52)),
        (100, {"validation_frames": 0}, (2, 98, 98)),
        (3, {}, (0, 3, 3)),
    ],
)
def test_frames_split_as_in_the_paper_unless_told_otherwise(frames, options, expected):
    modes = mm.Modes(np.arange(frames), np.ones((frames, 10)))
    assert split_frames(modes, LearnParameters(**options)) == expected


def ones(frames, size):
    return mm.Modes(np.arange(frames), np.ones((frames, size)))


@pytest.mark.parametrize(
    ("given", "options", "error", "message"),
    [
        ([], {}, mm.ParameterError, "Expected Modes"),
        ("embryo.csv", {}, mm.ParameterError, "Expected Modes"),
        (None, {}, mm.ParameterError, "Expected Modes"),
        (ones(2, 10), {}, mm.DataError, "at least 3"),
        (mm.Modes(np.arange(9), np.zeros((9, 10))), {}, mm.DataError, "no dynamics"),
        (ones(9, 298), {}, mm.LimitError, "Set `learn_l_max`"),
        (ones(9, 190), {"method": "quadratic"}, mm.LimitError, "goes up to 6"),
        ([ones(9, 25), ones(9, 10)], {"learn_l_max": 2}, mm.ParameterError, "1 or less"),
        (ones(9, 10), {"learn_l_max": 2}, mm.ParameterError, "1 or less"),
        ([ones(9, 10), ones(9, 10).replace(units=mm.Units("µm", "s"))], {}, mm.DataError, "counts time in 's'"),
        (ones(9, 10), {"training_frames": 10}, mm.ParameterError, "too few"),
        (ones(9, 10), {"skip_frames": 50}, mm.ParameterError, "too few"),
        (ones(9, 25), {"max_terms": 8}, mm.ParameterError, "mass conservation alone"),
        (ones(9, 10), {"refits": 4}, mm.DataError, "random halves"),
        (ones(9, 10), {"refits": 2}, mm.ParameterError, "no interval"),
        (ones(3, 10), {"forecast_test": True}, mm.DataError, "hides the last 1 of 3"),
        (ones(9, 10).replace(n_max=3), {"forecast_test": True}, mm.DataError, "smoothed series"),
        (ones(9, 10), {"prune_threshold": 1}, mm.ParameterError, "no threshold"),
        (ones(9, 10), {"method": "isotropic", "max_terms": 9}, mm.ParameterError, "fixed size"),
        (ones(9, 10), {"method": "sindy"}, mm.ParameterError, "'robust'"),
    ],
)
def test_what_cannot_be_learned_is_refused_with_the_cause_before_any_work(given, options, error, message):
    with pytest.raises(error, match=message):
        mm.learn(given, progress=lambda *_: pytest.fail("work began"), **options)


def test_cuda_is_refused_where_there_is_none_and_auto_records_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(mm.ParameterError, match=r"`device` is 'cuda', but .* Set `device`"):
        mm.learn(odd_modes("smooth"), device="cuda")
    model = mm.learn(odd_modes("smooth"), method="isotropic")
    assert model.summary()["device"] == model.provenance["learn"]["device"] == "cpu"


@pytest.mark.parametrize("method", METHODS)
def test_every_tensor_is_made_on_the_chosen_device(gastrula, method):
    # A tensor that names no device lands on the default one, here "meta", and then cannot meet the others.
    with torch.device("meta"):
        model = mm.learn(gastrula.truncated(1), method=method, device="cpu")
    assert model.summary()["errors"]["training"]["model"]["rho"] < 0.25


def test_embryos_of_different_radii_train_one_model_stated_for_the_first(planted):
    model = mm.learn([modes.resized(radius) for modes, radius in zip(planted.embryos, (1, 2, 3, 4), strict=True)])
    np.testing.assert_allclose(model.matrix, planted.matrix, atol=1e-4)
    assert any("radii from 1 to 4" in warning for warning in model.warnings)


def test_only_the_lower_degrees_are_learned_on_request(gastrula):
    model = mm.learn(gastrula, learn_l_max=1)
    assert model.labels == gastrula.truncated(1).labels
    assert model.score(gastrula) == model.summary()["embryos"][0]


def test_progress_is_frequent_and_never_goes_back(gastrula):
    shares = []
    mm.learn(gastrula.truncated(1), forecast_test=True, refits=4, progress=lambda _, share: shares.append(share))
    assert len(shares) > 20
    assert np.diff([0, *shares, 1]).min() > -1e-12
