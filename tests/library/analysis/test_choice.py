import json

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from morphomodes import analysis
from morphomodes.analysis.choice.entropy import fields_on_grid, spectral_entropy
from morphomodes.analysis.choice.landscape import pareto_front
from morphomodes.data.layout import Layout
from tests.support.small_embryos import at_rest, cells_in_flow
from tests.support.vector_fields import random_points

QUICK = {"entropy_rings": 48, "reference_degree": 10}


@pytest.fixture(scope="module")
def cells():
    return cells_in_flow(count=3000)


@pytest.fixture(scope="module")
def study(cells):
    return analysis.choose_parameters(cells, **QUICK)


def test_entropy_runs_from_zero_for_a_constant_to_one_for_a_point():
    point = np.zeros((8, 16))
    point[3, 5] = 1
    assert spectral_entropy(point) == pytest.approx(1)
    assert spectral_entropy(np.ones((8, 16))) == pytest.approx(0, abs=1e-12)
    assert spectral_entropy(np.cos(np.arange(16) * np.pi / 4) * np.ones((8, 1))) == pytest.approx(1 / 7)


@pytest.mark.parametrize("k", [2, 6, 61, 5000])
def test_grid_fields_are_the_papers_kernel_sums(k):
    r = random_points(200)
    v = np.cross(r, random_points(200, 1))
    polar, azimuth = np.meshgrid((np.arange(24) + 0.5) * np.pi / 24, np.arange(48) * np.pi / 24, indexing="ij")
    grid = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
    cosine = np.clip(grid @ r.T, 0, None)
    flux = k / (2 * np.pi) * cosine[..., 1:] ** (k - 1) @ v[1:] / 199
    v[0] = np.nan
    found = fields_on_grid(r, v, k, 24)
    np.testing.assert_allclose(found[0], ((k + 1) / (2 * np.pi) * cosine**k).mean(axis=-1), atol=1e-9)
    np.testing.assert_allclose(found[1], np.cross(np.cross(grid, flux), grid), atol=1e-9)


def test_wider_kernels_leave_less_entropy_than_the_reference(study):
    assert study.entropy.select("k", "density_entropy", "flux_entropy").row(-1) == (5000, 1, 1)
    assert study.entropy["density_entropy"].is_sorted()
    assert study.entropy.filter(k=6)["half_width"].item() == pytest.approx(100 * np.arccos(2 ** (-1 / 6)))


def test_the_landscape_is_what_compressing_at_that_setting_gives(cells):
    row = analysis.choose_parameters(cells, k=6, **QUICK).landscape.filter(l_max=3, n_max=7).row(0, named=True)
    reference, compressed = mm.coarsen(cells, l_max=10).raw, mm.coarsen(cells, l_max=3, n_max=7)
    layout, padded = Layout(10), np.zeros_like(reference)
    padded[:, layout.degrees <= 3] = compressed.values
    sizes = (reference**2).sum(axis=0)
    errors = ((padded - reference) ** 2).sum(axis=0) / np.where(sizes > 0, sizes, np.inf)
    e_modes = np.sqrt(errors[1:121] + errors[layout.j2]).sum() / (2 * 121)
    wanted = analysis.observables(mm.Modes(cells.times, reference))["s_curl"].to_numpy()
    e_curl = np.linalg.norm(analysis.observables(compressed)["s_curl"].to_numpy() - wanted) / np.linalg.norm(wanted)
    assert (row["e_modes"], row["e_curl"]) == pytest.approx((e_modes, e_curl))
    assert (row["coefficients"], row["inverse_compression"]) == pytest.approx((8 * 46, 7 / 40 + 16 / 3000))


def test_the_pareto_front_holds_just_the_points_that_none_beats():
    cost, error = np.random.default_rng(0).random((2, 200))
    beaten = ((cost[:, None] < cost) & (error[:, None] < error)).any(axis=0)
    assert (pareto_front(cost, error) == ~beaten).all()


def test_the_recommendation_loses_of_a_noiseless_embryo_what_it_says(study):
    many, setting = cells_in_flow(count=20_000, seed=1, jitter=0.1), study.recommended
    full, layout = mm.coarsen(many, k=setting["k"], l_max=10).raw, Layout(10)
    lost = full.copy()
    lost[:, layout.degrees <= setting["l_max"]] -= mm.coarsen(many, j1="measured", **setting).values
    weights = [layout.degrees * (layout.fields == 0) > 0, layout.degrees * (layout.degrees + 1) * (layout.fields > 0)]
    true = max(np.sqrt((lost**2 @ weight).sum() / (full**2 @ weight).sum()) for weight in weights)
    assert study.summary()["errors"]["e_fields"] == pytest.approx(true, abs=0.02)
    assert true < 0.11
    assert f"l_max = {setting['l_max']} and n_max = {setting['n_max']}" in study.reason


def test_fewer_cells_get_a_wider_kernel_and_pure_noise_gets_a_warning(study):
    assert analysis.choose_parameters(cells_in_flow(count=800), **QUICK).recommended["k"] < study.recommended["k"]
    noise = analysis.choose_parameters(cells_in_flow(at_rest, 300, lowest=-1, jitter=1), **QUICK)
    assert any("No kernel" in warning for warning in noise.warnings)
    assert not study.warnings


def test_the_analysis_is_repeated_on_either_side_of_k(cells):
    study = analysis.choose_parameters(cells, k=6, **QUICK)
    assert study.correlations["k"].to_list() == [5, 6, 7]
    modes, repeated = mm.coarsen(cells, **(study.recommended | {"k": 7})), study.neighbours.filter(k=7)
    np.testing.assert_allclose(repeated["s_curl"], analysis.observables(modes)["s_curl"])
    assert repeated["count"].to_list() == np.bincount(mm.find_defects(modes)["frame"]).tolist()


def test_a_study_survives_saving(study, tmp_path):
    study.save(tmp_path / "study")
    loaded = analysis.ParameterStudy.load(tmp_path / "study")
    assert json.dumps(loaded.summary(), allow_nan=False) == json.dumps(study.summary())
    assert all(getattr(loaded, name).equals(getattr(study, name)) for name in ("entropy", "landscape", "neighbours"))
    assert (loaded.units, loaded.provenance, repr(loaded)) == (study.units, study.provenance, repr(study))
    assert "simulated" in loaded._repr_html_()


def test_cells_at_rest_or_in_three_frames_still_get_an_answer():
    study = analysis.choose_parameters(cells_in_flow(at_rest, 200, frames=3, jitter=0), **QUICK)
    assert study.recommended["n_max"] == 1
    assert study.neighbours.select(pl.col("status").unique()).item() == "zero-field"
    json.dumps(study.summary(), allow_nan=False)


def test_a_time_outside_the_recording_and_a_single_lineage_are_refused(cells):
    with pytest.raises(mm.ParameterError, match="span t = 0 to 1"):
        analysis.choose_parameters(cells, entropy_time=5)
    with pytest.raises(mm.DataError, match="too few lineages"):
        analysis.choose_parameters(cells_in_flow(count=1))
