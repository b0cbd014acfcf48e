import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from benchmarks.embryo import true_cells
from morphomodes import analysis
from morphomodes.sphere.harmonics import quadrature
from tests.support.small_embryos import at_rest, cells_in_flow
from tests.support.vector_fields import flux_basis, frames_of, scipy_harmonics


@pytest.fixture(scope="module")
def embryos():
    return [mm.coarsen(cells_in_flow(seed=seed)) for seed in range(40)]


@pytest.fixture(scope="module")
def pure_noise():
    return [mm.coarsen(cells_in_flow(at_rest, 300, seed=seed, lowest=-1, jitter=3)) for seed in range(40)]


def stack(tables, column):
    return np.array([table[column].to_numpy() for table in tables])


def test_fluctuation_divergence_and_curl_equal_their_real_space_means():
    values, radius = np.random.default_rng(0).normal(size=73), 3.0
    points, weights = quadrature(12)
    density = scipy_harmonics(points, 4) @ values[:25]

    def flux(at):
        return flux_basis(at / np.linalg.norm(at, axis=1, keepdims=True), 4) @ values[25:]

    slopes = (
        np.stack([flux(points + 1e-5 * axis) - flux(points - 1e-5 * axis) for axis in np.eye(3)], -1) / 2e-5 / radius
    )
    divergence = np.einsum("pii->p", slopes)
    curl = ((slopes - slopes.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]] * points).sum(axis=1)

    modes = mm.Modes([0], [values], radius)
    found, fields = analysis.observables(modes).row(0, named=True), analysis.field_points(modes, points=points)
    mean = weights / (4 * np.pi)
    assert found["density_fluctuation"] == pytest.approx(mean @ (density - mean @ density) ** 2, rel=1e-12)
    assert found["mean_squared_divergence"] == pytest.approx(mean @ divergence**2, rel=1e-7)
    assert found["mean_squared_curl"] == pytest.approx(mean @ curl**2, rel=1e-7)
    np.testing.assert_allclose(fields.select("divergence", "curl"), np.c_[divergence, curl], atol=1e-6)


def test_spectra_are_plain_sums_of_squares_with_their_shares():
    modes = frames_of({"rho_1_0": 3, "rho_2_-2": 4, "rho_2_1": 0, "j1_1_1": 1, "j2_2_0": 1, "j2_2_2": -1}, l_max=2)
    found = analysis.spectra(modes)
    assert found.select("degree", "rho_power", "j1_power", "j2_power").rows() == [(1, 9, 1, 0), (2, 16, 0, 2)]
    assert found.select("rho_share", "rho_relative").rows() == [(9 / 25, 9 / 16), (16 / 25, 1)]
    assert analysis.observables(modes)["s_curl"].item() == pytest.approx(2 / 3)


def test_without_halves_errors_are_null_and_without_flux_so_is_s_curl(embryos):
    found = analysis.observables(frames_of({"rho_1_0": 1}))
    assert found.select("^.*_(error|noise)$", "^s_curl.*d$", "s_curl").null_count().min_horizontal().item() == 1
    assert found.schema == analysis.observables(embryos[0]).schema
    at_a_standstill = mm.coarsen(cells_in_flow(at_rest, count=200, frames=10, jitter=0))
    assert analysis.observables(at_a_standstill)["s_curl"].null_count() == 10


def test_observables_do_not_turn_with_the_embryo(embryos):
    turned = embryos[0].rotated(Rotation.random(rng=0).as_matrix())
    for table in (analysis.spectra, analysis.observables):
        np.testing.assert_allclose(table(turned), table(embryos[0]), rtol=1e-7)


def test_a_range_of_times_and_degrees_keeps_the_frame_numbers(embryos):
    part = analysis.spectra(embryos[0], start=0.5, end=0.6, l_max=2)
    whole = analysis.spectra(embryos[0]).filter(pl.col("t").is_between(0.5, 0.6), pl.col("degree") <= 2)
    np.testing.assert_allclose(
        part.select("frame", "degree", "^.*power.*$"), whole.select("frame", "degree", "^.*power.*$")
    )
    with pytest.raises(mm.ParameterError, match="span t = 0 to 1"):
        analysis.observables(embryos[0], start=2)
    with pytest.raises(mm.ParameterError, match="degrees 1 to 4"):
        analysis.spectra(embryos[0], l_max=5)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (analysis.spectra, "rho_power"),
        (analysis.spectra, "j1_power"),
        (analysis.spectra, "j2_power"),
        (analysis.spectra, "rho_share"),
        (analysis.observables, "density_fluctuation"),
        (analysis.observables, "mean_squared_divergence"),
        (analysis.observables, "mean_squared_curl"),
        (analysis.observables, "s_curl"),
    ],
)
def test_error_bands_match_the_scatter_between_embryos(embryos, table, column):
    tables = [table(embryo) for embryo in embryos]
    stated = np.sqrt((stack(tables, f"{column}_error") ** 2).mean(axis=0))
    assert 0.8 < np.median(stated / stack(tables, column).std(axis=0, ddof=1)) < 1.3


def test_the_noise_floor_is_all_the_power_of_a_structureless_embryo(pure_noise):
    tables = [analysis.spectra(embryo) for embryo in pure_noise]
    for field in ("rho", "j1", "j2"):
        assert stack(tables, f"{field}_power_noise").mean() == pytest.approx(
            stack(tables, f"{field}_power").mean(), rel=0.1
        )


def test_debiasing_removes_the_curl_that_noise_adds():
    rng, clean = np.random.default_rng(0), frames_of(*[{"j1_1_0": 1, "j2_2_0": 0.25}] * 400)
    measured = clean.values + 0.05 * rng.normal(size=(400, 73))
    found = analysis.observables(
        clean.replace(values=measured, replicates=measured + 0.05 * rng.normal(size=(16, 400, 73)))
    )
    assert found["s_curl"].mean() > 1.5 / 17
    assert found["s_curl_debiased"].mean() == pytest.approx(1 / 17, rel=0.08)


def test_events_are_where_the_closed_form_puts_them():
    # P_1 = (1 - t/10)^2 and P_2 = (t/5)^2 cross at t = 10/3, and their sum is least at t = 2.
    events = analysis.symmetry_events(frames_of(*[{"rho_1_0": 1 - t / 10, "rho_2_2": t / 5} for t in range(11)]))
    assert events.select("event", "from_symmetry", "to_symmetry").rows() == [
        ("most uniform", None, None),
        ("symmetry change", "polar", "nematic"),
    ]
    np.testing.assert_allclose(events["t"], [2, 10 / 3], atol=0.05)
    assert events["t_low"].null_count() == 2


def test_a_minimum_at_the_edge_or_none_at_all_is_called_that():
    fading = analysis.symmetry_events(frames_of(*[{"rho_1_0": 1 / t} for t in range(1, 5)]))
    assert "need not be a true minimum" in fading["description"].item()
    assert "no clear time" in analysis.symmetry_events(frames_of({}, {}))["description"].item()


def test_the_interval_of_a_change_covers_its_true_time(embryos):
    changes = pl.concat(analysis.symmetry_events(embryo).filter(event="symmetry change") for embryo in embryos)
    assert changes.select("from_degree", "to_degree").rows() == [(1, 2)] * len(embryos)
    true = analysis.symmetry_events(mm.coarsen(cells_in_flow(count=30_000, seed=99))).filter(to_degree=2)["t"].item()
    assert ((changes["t_low"] < true) & (true < changes["t_high"])).mean() >= 0.85
    assert (changes["t_high"] - changes["t_low"]).mean() < 6 * changes["t"].std()


def test_flickers_within_the_noise_are_not_events(pure_noise):
    leaders = [analysis.spectra(embryo)["rho_power"].to_numpy().reshape(-1, 4).argmax(axis=1) for embryo in pure_noise]
    assert np.count_nonzero(np.diff(leaders)) > 40
    assert not any("symmetry change" in analysis.symmetry_events(embryo)["event"] for embryo in pure_noise)


@pytest.mark.slow
def test_on_the_benchmark_embryo_polar_order_gives_way_to_nematic_order():
    directions, velocities, mothers = zip(*true_cells(seed=1), strict=True)
    counts = [len(frame) for frame in directions]
    founder = np.arange(counts[0])
    for divided in mothers:
        founder = np.append(founder, founder[divided])
    frame, lineage = np.repeat(np.arange(420), counts), np.concatenate([founder[:count] for count in counts])
    cells = mm.Cells(2.0 * np.arange(420), frame, np.concatenate(directions), np.concatenate(velocities), lineage)
    change, uniform = analysis.symmetry_events(mm.coarsen(cells)).to_dicts()
    assert change["description"].startswith("Polar order gives way to nematic order")
    assert 150 < change["t"] < uniform["t"] < 330
