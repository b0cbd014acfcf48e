"""Division, loss and broken tracks, and what they do to continuity, the matrix and the flow."""

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from morphomodes import analysis
from tests.support.embryos import as_tracks, cap, observed, spinning

FRAMES, CELLS = 24, 600
NORTHERN = np.flatnonzero(cap(CELLS)[:, 2] > 0.3)
BIRTHS = np.random.default_rng(0).integers(2, FRAMES - 2, len(NORTHERN))


def embryo(*, links=True, renamed=True):
    """Each northern cell divides once, and the cells only circle the axis."""
    mothers = observed(spinning(cap(CELLS), np.arange(FRAMES), 0.004), 0.1, 2.0)
    born = np.arange(FRAMES)[:, None] >= BIRTHS
    aside = np.random.default_rng(1).normal(0, 1.5, (len(NORTHERN), 3))
    sisters = np.where(born[..., None], mothers[:, NORTHERN] + aside, np.nan)
    ids, parents = np.tile(np.arange(CELLS), (FRAMES, 1)), np.full((FRAMES, CELLS), -1)
    if renamed:
        ids[:, NORTHERN] += 1000 * born
        parents[:, NORTHERN] = np.where(born, NORTHERN, -1)
    ids, parents = np.hstack([ids, born * (NORTHERN + 2000)]), np.hstack([parents, born * NORTHERN])
    return as_tracks(np.concatenate([mothers, sisters], axis=1), ids=ids, parents=parents if links else None)


def counted(cells):
    table = analysis.turnover(cells)
    lived = table["cells"] * (table["t_last"] - table["t_first"])
    return {name: round((table[f"{name}_rate"] * lived).sum()) for name in ("division", "loss", "arrival", "break")}


@pytest.fixture(scope="module")
def cells():
    return mm.preprocess(embryo(), orient=False)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("renamed", [True, False])
def test_divisions_are_counted_however_the_tracker_writes_them(links, renamed):
    found = counted(mm.preprocess(embryo(links=links, renamed=renamed)))
    assert found["division"] == pytest.approx(len(NORTHERN), abs=0 if links else 3)
    assert found["loss"] + found["arrival"] + found["break"] <= (0 if links else 6)


def test_broken_tracks_losses_and_arrivals_are_told_from_each_other_and_from_division():
    positions = observed(spinning(cap(CELLS), np.arange(FRAMES), 0.004), 0.1, 2.0)
    ids = np.tile(np.arange(CELLS), (FRAMES, 1))
    ids[10:, :100] += 1000
    positions[16:, 100:130] = positions[:5, 130:170] = np.nan
    assert counted(mm.preprocess(as_tracks(positions, ids=ids))) == {
        "division": 0,
        "loss": 30,
        "arrival": 40,
        "break": 100,
    }


def test_the_map_has_the_rate_where_cells_divide_and_none_elsewhere(cells):
    table = analysis.turnover_map(cells, k=20)
    north, south = table.filter(pl.col("latitude") > 55), table.filter(pl.col("latitude") < -30)
    assert north["division_rate"].mean() == pytest.approx(1 / np.mean(2 * FRAMES - 1.5 - BIRTHS), rel=0.05)
    assert south["division_rate"].max() < 1e-4


def test_an_uneven_source_is_taken_out_of_j1_and_is_a_field(cells):
    modes, paper = mm.coarsen(cells), mm.coarsen(cells, j1="continuity")
    j1, polar = modes.layout.j1, modes.labels.index("rho_1_0")
    assert (modes.j1, modes.values.shape[1]) == ("sources", 73)
    assert np.linalg.norm(modes.values[:, j1]) < 0.1 * np.linalg.norm(paper.values[:, j1])
    added = np.trapezoid(modes.with_source().table()["source_1_0"], modes.times)
    assert added == pytest.approx(np.ptp(modes.values[:, polar]), rel=0.05)
    assert abs(paper.with_source().table()["source_1_0"].to_numpy()).max() < 1e-9 * abs(added)


def test_even_division_keeps_the_papers_continuity():
    assert mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=300, frames=40))).j1 == "continuity"


def test_cells_that_pass_through_a_field_of_view_get_the_measured_flux():
    positions = observed(spinning(cap(1500), np.arange(FRAMES), 0.04), 0.1, 2.0)
    positions[positions[..., 0] < 0] = np.nan
    modes = mm.coarsen(mm.preprocess(as_tracks(positions)))
    assert modes.j1 == "measured"
    assert any("measured flux" in warning for warning in modes.warnings)


@pytest.mark.slow
def test_the_matrix_does_not_impose_what_division_breaks(cells):
    learned = {j1: mm.learn(mm.coarsen(cells, j1=j1, l_max=2), method="isotropic") for j1 in ("auto", "continuity")}
    assert [model.summary()["mass_conservation"] for model in learned.values()] == ["learned", "imposed"]


def test_the_flow_grows_the_density_where_cells_divide(cells, tmp_path):
    mm.learn_flow(cells).save(tmp_path / "flow.npz")
    flow = mm.Flow.load(tmp_path / "flow.npz")
    assert flow.summary()["uneven_growth"]
    found, measured = (each.table()["rho_1_0"] for each in (flow.simulate(cells), mm.coarsen(cells)))
    assert found[-1] - found[0] == pytest.approx(measured[-1] - measured[0], rel=0.15)


def test_four_founders_get_error_bars_between_those_of_four_cells_and_of_all():
    modes = mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=4, growth=100, frames=30, cover="even")))
    late = modes.errors[-5:, modes.layout.varying("rho")] * modes.radius**2
    assert 1 / np.sqrt(4 * np.pi * 400) / 3 < np.sqrt(np.mean(late**2)) < 1 / np.sqrt(4 * np.pi * 4)
