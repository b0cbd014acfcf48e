"""What the report says of a flow."""

import dataclasses
import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from morphomodes import analysis
from tests.library.figures.test_report import finding, quick

TABLES = [f"flow-{name}.csv" for name in ("field", "rates", "fates", "lines", "programs", "dispersal", "matrix")]


@pytest.fixture(scope="module")
def tiny():
    cells = mm.preprocess(mm.simulate_gastrula(cells=40, frames=5))
    return mm.coarsen(cells, l_max=2), mm.learn_flow(cells)


def test_a_flow_adds_its_findings_tables_and_methods(tmp_path, modes, model, flow):
    summary = quick(tmp_path, modes, model, flow=flow, dorsal=(0, 0, 1), body_axis=(1, 0, 0))
    page, rates = (tmp_path / "report.html").read_text(), pl.read_csv(tmp_path / "flow-rates.csv")
    assert summary["flow"] == flow.summary()
    assert [each["topic"] for each in summary["findings"][:3]] == ["Data", "Movement", "Prediction"]
    assert_frame_equal(rates, analysis.flow_rates(flow, dorsal=(0, 0, 1), body_axis=(1, 0, 0)))
    stated = re.search(r"moves fastest around t = (\d+) min, at ([\d.]+) ±", finding(summary, "Movement"))
    peak = rates.sort("speed").select("t", "speed").row(-1)
    assert tuple(map(float, stated.groups())) == pytest.approx(peak, rel=0.05)
    assert finding(summary, "Flow").startswith("The modes' flux")
    assert page.index('<section id="flow-model"') < page.index('<section id="model"')
    assert [
        words
        for words in ("Cells stay", "Follow the neighbours", "keep their flow", "Restarted, at worst")
        if words not in page
    ] == []
    assert f"{flow.summary()['hidden_clones']['clones']} clones hidden" in summary["methods"]
    assert (summary["units"]["flow_columns"]["x"], "x" in summary["units"]["columns"]) == ("µm", False)


@pytest.mark.slow
def test_a_steady_flow_is_given_no_peak(tmp_path):
    cells = mm.preprocess(mm.simulate_gastrula(cells=500, frames=30, cover="even", tissue_flow="stirring", seed=5))
    said = finding(quick(tmp_path, mm.coarsen(cells, l_max=2), flow=mm.learn_flow(cells)), "Movement")
    assert said.startswith("The tissue moves steadily")
    assert "around t" not in said


def test_without_a_flow_the_summary_has_null(report):
    assert (report[1]["flow"], set(TABLES) & set(report[1]["files"])) == (None, set())


def test_wandering_is_not_reported_as_movement(tmp_path, wanderers, no_flow):
    said = finding(quick(tmp_path, mm.coarsen(wanderers, l_max=2), flow=no_flow), "Movement")
    assert said.startswith("No movement that the cells share")
    assert "fastest" not in said


@pytest.mark.slow
def test_a_tiny_embryo_gets_its_figures_and_the_flows_warnings(tmp_path, tiny):
    modes, flow = tiny
    summary = mm.write_report(tmp_path, modes, flow=dataclasses.replace(flow, warnings=(*modes.warnings, "Its own.")))
    assert "<code>flow-fates</code>" in (tmp_path / "report.html").read_text()
    assert summary["warnings"].count("Its own.") == 1
    assert len(set(summary["warnings"])) == len(summary["warnings"])


@pytest.mark.slow
def test_several_embryos_share_the_flows_tables_which_repeat_exactly(tmp_path, tiny):
    modes, flow = tiny
    files = [quick(tmp_path / run, [modes, modes], flow=flow)["files"] for run in "ab"][-1]
    assert [name for name in files if name.startswith("flow")] == TABLES
    assert [f for f in files if (tmp_path / "a" / f).read_bytes() != (tmp_path / "b" / f).read_bytes()] == []


@pytest.mark.slow
def test_axes_that_mark_no_meridian_cost_a_warning_and_not_the_report(tmp_path, tiny):
    summary = quick(tmp_path, tiny[0], flow=tiny[1], dorsal=(1, 0, 0), body_axis=(2, 0, 0))
    assert "`dorsal` lies along the body axis" in " ".join(summary["warnings"])
    assert "convergence_speed" not in pl.read_csv(tmp_path / "flow-rates.csv")


def test_a_simulation_names_its_model_and_a_changed_matrix_points_to_the_flow(tmp_path, flow, model):
    summary = quick(tmp_path, [flow.simulate(remove_share=0.3, l_max=2), flow.simulate(l_max=2)])
    said = finding(summary, "Simulation")
    assert ("A learned flow was started" in said, "keep their flow" in said, "no error bars" in said) == (
        True,
        True,
        False,
    )
    assert summary["perturbation"]["start"]["density"] > 0
    assert "use the flow" in finding(quick(tmp_path, model.simulate(remove_share=0.3)), "Simulation")
