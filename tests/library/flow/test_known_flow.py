"""What a flow says of noisy, tilted and drifting tracks whose truth has closed forms."""

import logging

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from morphomodes.analysis.flow.fates import Marks
from morphomodes.analysis.tables import POSITIONS
from morphomodes.flow.model import movement_of
from morphomodes.parameters.flow import FateParameters
from tests.support.embryos import RADIUS
from tests.support.known_flow import INTERVAL, PERSISTENCE, SPEED

END = 120.0


def xyz(table, prefix=""):
    return table.select(f"{prefix}{axis}" for axis in "xyz").to_numpy()


def test_the_velocity_is_in_the_microscopes_axes_without_the_embryos_drift(flow, mounted, sibling, off):
    x = sibling[30]
    found = flow.velocity(mounted.positions(x, 60.0), 60.0)
    seen = ~np.isnan(found[:, 0])
    assert seen.mean() > 0.995
    assert off(found[seen], RADIUS * mounted.known.velocity(x[seen]) @ mounted.axes.T) < 0.06


def test_there_is_no_velocity_where_or_when_no_cells_were(flow, mounted):
    among, empty = mounted.positions(np.array([[1.0, 0, 0], [0, 0, -1.0]]), 10.0)
    assert np.isnan(flow.velocity([among, empty, 5 * among], 10.0)).tolist() == [[False] * 3, [True] * 3, [True] * 3]
    assert np.isnan(flow.velocity(among, END + 10)).all()
    table = mm.analysis.flow_field(flow, t=10, positions=[among.tolist(), empty.tolist()])
    assert table["seen"].to_list() == [True, False]
    assert table["area_rate"].is_null().to_list() == [False, True]


def test_the_cells_own_motion_comes_back(flow):
    summary = flow.summary()
    assert flow.dispersal == pytest.approx((SPEED * RADIUS) ** 2 * PERSISTENCE / 2, rel=0.1)
    assert summary["own_speed"]["value"] == pytest.approx(SPEED * RADIUS, rel=0.05)
    assert summary["persistence_time"]["value"] == pytest.approx(PERSISTENCE, rel=0.1)
    curve = mm.analysis.flow_dispersal(flow)
    np.testing.assert_allclose(curve["dispersal"], curve["dispersal_theory"], rtol=0.05)


def test_a_steady_flow_is_one_program_that_lasts(flow, mounted, truth, off):
    [program], courses = flow.summary()["programs"], mm.analysis.flow_programs(flow)
    speed = RADIUS * np.sqrt(np.mean(np.sum(mounted.known.velocity(truth) ** 2, axis=-1)))
    assert program["share"] > 0.98
    np.testing.assert_allclose(courses["speed"], speed, rtol=0.08)
    whole, alone = (mm.analysis.flow_field(flow, program=number) for number in (None, 1))
    assert off(xyz(alone, "velocity_"), xyz(whole, "velocity_")) < 0.08


def test_the_rates_of_deformation_match_within_their_error_bars(flow, mounted, truth, off):
    x = truth[30, :600]
    field = mm.analysis.flow_field(flow, t=60, positions=mounted.positions(x, 60.0).tolist())
    for name, true in mounted.known.rates(x).items():
        assert off(field[name], true) < 0.15
        assert off(field[name], true) < 2.5 * np.linalg.norm(field[f"{name}_error"]) / np.linalg.norm(true)
    east = np.cross([0, 0, 1], x) / np.sqrt(1 - x[:, 2:] ** 2)
    assert np.median(np.abs(np.sum(xyz(field, "extension_") @ mounted.axes * east, axis=1))) > 0.99


def test_convergence_and_extension_are_the_means_over_the_true_cells(flow, mounted, truth):
    """The flow gathers cells on the circle z = 0, so that circle is the midline of a body along x."""
    axis, dorsal = mounted.axes.T[:2]
    x, centre = truth[30], mounted.positions(np.array([0, 0.8, 0.6]), 60.0).tolist()
    around = np.cross([1.0, 0, 0], x) / np.sqrt(1 - x[:, :1] ** 2)
    velocity = RADIUS * mounted.known.velocity(x)
    towards = -np.sum(velocity * around, axis=1) * np.sign(x[:, 2])
    apart = np.sum(velocity * np.cross(x, around), axis=1) * np.sign(x[:, 0] - np.median(x[:, 0]))
    options = {"dorsal": dorsal.tolist(), "body_axis": axis.tolist(), "start": 60, "end": 60}
    [whole] = mm.analysis.flow_rates(flow, **options).to_dicts()
    assert [whole["convergence_speed"], whole["extension_speed"]] == pytest.approx(
        [towards.mean(), apart.mean()], abs=0.03
    )
    assert whole["area_rate"] == pytest.approx(mounted.known.rates(x)["area_rate"].mean(), rel=0.1)
    assert whole["lengthening_rate"] - whole["narrowing_rate"] == pytest.approx(whole["area_rate"], rel=1e-6)
    near = x @ [0, 0.8, 0.6] > np.cos(0.5)
    [region] = mm.analysis.flow_rates(flow, **options, region_centre=centre, region_radius=0.5 * RADIUS).to_dicts()
    assert region["convergence_speed"] == pytest.approx(towards[near].mean(), rel=0.12)
    assert region["share_of_cells"] == pytest.approx(near.mean(), rel=0.25)


def test_the_exponents_match_and_the_attracting_line_is_the_equator(flow, mounted, off):
    lines = mm.analysis.flow_lines(flow).filter(~pl.col("leaves_data"))
    for kind, t, duration in (("repelling", 0.0, END), ("attracting", END, -END)):
        own = lines.filter(pl.col("kind") == kind)
        x = mounted.directions(xyz(own), t)
        assert off(own["exponent"], mounted.known.exponents(x, duration)) < 0.15
    assert own["on_line"].sum() > 30
    assert np.abs(x[own["on_line"].to_numpy(), 2]).max() < 0.25


def test_fates_and_origins_are_where_the_closed_form_puts_them(flow, mounted, truth):
    x = truth[5, :200]
    start, end = mounted.positions(x, 10.0), mounted.positions(mounted.known.fates(x, 100.0), 110.0)
    fates = flow.fates(start, 10, 110)
    assert np.median(np.linalg.norm(fates - end, axis=1)) < 0.05 * np.median(np.linalg.norm(end - start, axis=1))
    np.testing.assert_allclose(flow.fates(fates, 110, 10), start, atol=0.05)
    table = mm.analysis.flow_fates(flow, positions=start[:50].tolist(), start=10, end=110)
    np.testing.assert_allclose(xyz(table, "fate_"), fates[:50], atol=1e-9)
    assert 0.3 < np.median(np.linalg.norm(fates - end, axis=1)[:50] / table["fate_error"]) < 2


@pytest.mark.parametrize(("first", "last"), [(0, 60), (60, 0)])
def test_the_regions_hold_nine_in_ten_of_a_siblings_cells(flow, mounted, sibling, first, last):
    start, end, inside = first * INTERVAL, last * INTERVAL, []
    for part in np.split(np.arange(400), 4):
        chosen = FateParameters(positions=mounted.positions(sibling[first, part], start).tolist(), start=start, end=end)
        ends = movement_of(flow).surface.directions(mounted.positions(sibling[last, part], end), end)
        inside += [
            cloud.holds(x[None])[0] for cloud, x in zip(Marks(movement_of(flow), chosen).clouds(), ends, strict=True)
        ]
    assert 0.85 < np.mean(inside) < 0.95


def test_a_regions_area_is_that_of_the_gaussian_at_first_and_of_the_mark_at_once(flow, mounted):
    mark = [mounted.positions(np.array([0.6, 0, 0.8]), 0.0).tolist()]
    [point] = mm.analysis.flow_fates(flow, positions=mark, start=0, end=10).to_dicts()
    variance = 2 * flow.dispersal * (10 - PERSISTENCE * (1 - np.exp(-1)))
    assert point["area_90"] == pytest.approx(2 * np.pi * np.log(10) * variance, rel=0.15)
    assert point["radius_90"] == pytest.approx(np.sqrt(2 * np.log(10) * variance), rel=0.1)
    [disc] = mm.analysis.flow_fates(flow, positions=mark, region_radius=60, start=0, end=10).to_dicts()
    assert disc["area_90"] == pytest.approx(0.9 * np.pi * 60**2, rel=0.12)
    cells = mm.analysis.flow_fate_cells(flow, positions=mark, start=0, end=10)
    assert cells["in_90"].mean() == pytest.approx(0.9, abs=0.01)


def test_a_path_that_leaves_the_data_is_flagged(flow, mounted, caplog):
    marks = mounted.positions(np.array([[1.0, 0, 0], [0, 0.6, -0.8]]), 0.0).tolist()
    assert mm.analysis.flow_fates(flow, positions=marks)["leaves_data"].to_list() == [False, True]
    assert mm.analysis.flow_fates(flow, positions=marks, end=END + 30)["leaves_data"].all()
    with caplog.at_level(logging.WARNING, "morphomodes"):
        assert np.isfinite(flow.fates(marks, 0, 60)).all()
    assert "1 of 2 paths" in caplog.text


def test_the_verdict_rests_on_hidden_clones(flow):
    test = flow.summary()["hidden_clones"]
    wandered = np.sqrt(4 * np.log(2) * flow.dispersal * (END - PERSISTENCE))
    assert 0.7 * wandered < test["flow"] < 1.1 * wandered
    assert test["flow"] < test["neighbours"] < 0.5 * test["stay"]
    assert "better than if cells stay" in flow.verdict
    assert "keep their flow" in flow.verdict


def test_the_tables_have_their_units(flow):
    units = mm.analysis.column_units(mm.analysis.flow_field(flow), flow.units, columns=POSITIONS)
    assert [units[name] for name in ("x", "velocity_error", "area_rate", "extension_x")] == [
        "µm",
        "µm/min",
        "1/min",
        "",
    ]
