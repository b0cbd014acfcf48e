"""The files of a run, and what they claim."""

import csv
import json
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from benchmarks.embryo import tracked, true_cells
from morphomodes.data.layout import Layout
from morphomodes.figures.wording import percent
from tests.support.embryos import as_tracks, cap, observed, spinning
from tests.support.outside import outside
from tests.support.pictures import EVEN, exploding, steady


def quick(folder, *inputs, **options):
    return mm.write_report(folder, *inputs, report_figures=False, **options)


def finding(summary, topic):
    return " ".join(each["text"] for each in summary["findings"] if each["topic"] == topic)


def modes_of(directions, noise=0.0):
    return mm.coarsen(mm.preprocess(as_tracks(observed(directions, noise)), orient=False), l_max=2)


def test_the_tables_hold_the_results_exactly(report, modes, model):
    folder, _ = report
    assert_frame_equal(pl.read_csv(folder / "modes.csv"), modes.table(), check_exact=True)
    assert_frame_equal(pl.read_csv(folder / "errors.csv"), modes.table("errors"), check_exact=True)
    matrix = pl.read_csv(folder / "matrix.csv")
    assert matrix.columns[1:] == matrix[:, 0].to_list() == modes.labels
    assert np.array_equal(matrix[:, 1:].to_numpy(), model.matrix)
    defects = mm.find_defects(modes)
    assert_frame_equal(pl.read_csv(folder / "defects.csv", schema=defects.schema), defects)


def test_the_summary_is_returned_as_written_and_lists_every_file(report, modes, model):
    folder, summary = report
    assert json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail) == summary
    assert sorted(summary["files"]) == sorted(file.name for file in folder.iterdir())
    assert summary["format_version"] == 1
    assert summary["embryos"][0]["modes"] == modes.summary()
    assert summary["embryos"][0]["quality"]["cells_per_frame"]["max"] == modes.cell_counts.max()
    assert summary["model"]["verdict"] in finding(summary, "Model")
    assert summary["parameters"]["embryos"][0]["coarsen"]["n_max"] == modes.n_max
    assert summary["parameters"]["learn"]["method"] == "isotropic"
    assert summary["versions"]["morphomodes"] == mm.__version__
    assert summary["units"]["columns"]["rho_1_0"] == "1/µm²"


def test_the_page_opens_with_findings_and_ends_with_methods(report):
    page = (report[0] / "report.html").read_text()
    sections = [name for name in re.findall(r'<section id="(\w+)"', page) if name != "warnings"]
    assert sections == ["findings", "viewer", "model", "parameters", "files", "versions", "citation", "methods"]
    assert page.count('src="data:image/png') == 14


def test_the_methods_paragraph_follows_the_run(tmp_path, tracks, report):
    cells = mm.preprocess(tracks, denoise="none", outliers="percentile", outlier_percentile=97, orient=False)
    methods = quick(tmp_path, [mm.coarsen(cells, k=8, l_max=2, n_max=5, j1="measured")])["methods"]
    stated = ("simulated data", "percentile 97", "k = 8", "up to degree 2 (25 modes)", "degree 5", "cells' velocities")
    assert [words for words in stated if words not in methods] == []
    for words in ("wavelet", "+z", "model da/dt"):
        assert (words in methods, words in report[1]["methods"]) == (False, True)


@pytest.mark.slow
def test_the_benchmark_embryo_shows_polar_order_giving_way_to_nematic_order_in_under_5_mb(tmp_path):
    tracked(true_cells(1), 1).write_parquet(tmp_path / "embryo.parquet")
    cells = mm.preprocess(mm.read_tracks(tmp_path / "embryo.parquet", frame_interval=2))
    modes = mm.coarsen(cells)
    summary = mm.write_report(tmp_path, [modes], mm.learn(modes, method="isotropic"), [cells])
    assert "Polar order gives way to nematic order" in finding(summary, "Pattern")
    assert "Polar order gives way to nematic order" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_a_real_embryo_is_reported_with_its_warnings_first(tmp_path):
    modes = mm.coarsen(mm.preprocess(mm.read_tracks(outside("data/ascidian/Pm08.csv"))))
    summary = quick(tmp_path, [modes])
    page = (tmp_path / "report.html").read_text()
    assert page.index("thick shell") < page.index("ill-defined") < page.index('id="findings"')
    assert summary["embryos"][0]["quality"]["spread"]["median"] > 0.15
    assert "imulated" not in page


@pytest.mark.parametrize("seed", range(3))
def test_cells_that_wander_at_random_give_no_finding(tmp_path, seed):
    walk = cap(600, seed=seed) + np.random.default_rng(seed).normal(0, 0.02, (25, 600, 3)).cumsum(axis=0)
    summary = quick(tmp_path, [modes_of(walk / np.linalg.norm(walk, axis=2, keepdims=True))])
    assert "little more than sampling noise" in finding(summary, "Pattern")
    assert "do not interpret" in finding(summary, "Flow")
    assert "mostly noise" in finding(summary, "Defects")


def test_a_turning_embryo_is_not_passed_off_as_a_swirl_of_its_cells(tmp_path):
    summary = quick(tmp_path, [modes_of(spinning(cap(600), np.arange(20), 0.03), noise=0.3)])
    assert "mainly swirls" in finding(summary, "Flow")
    assert "turn of the embryo as a whole" in finding(summary, "Flow")


def test_a_late_swirl_is_named_beside_its_small_share_of_the_whole(tmp_path):
    times, layout = np.arange(40.0), Layout(2)
    values = np.zeros((40, layout.size))
    values[:, 0] = 1
    values[:, layout.labels.index("j1_2_0")] = 0.01 + np.exp(-(((times - 8) / 5) ** 2))
    values[:, layout.labels.index("j2_2_0")] = 0.1 * np.exp(-(((times - 30) / 3) ** 2))
    said = finding(quick(tmp_path, [mm.Modes(times, values, 1.0)]), "Flow")
    assert "swirl makes up under 1% of" in said
    assert re.search(r"When it is strongest, at t = 30\b.*, it makes up 99%", said)


def test_a_share_is_rounded_once():
    assert [percent(share) for share in (0.02549, 0.02551, 0.0064, 0.00004, 2.244)] == [
        "2.5%",
        "2.6%",
        "0.64%",
        "0%",
        "224%",
    ]


def test_cells_that_stand_still_have_no_flow(tmp_path):
    summary = quick(tmp_path, [modes_of(spinning(cap(300, 0.0), np.arange(12), 0.0))])
    assert finding(summary, "Flow") == "There is no flow."
    assert "no defects to count" in finding(summary, "Defects")
    assert "polar order in 12" in finding(summary, "Pattern")


@pytest.mark.parametrize(
    ("modes", "warning"),
    [
        (steady(1, frames=1, rho_0_0=0.0), "In 1 of 1 frames the flux is zero everywhere"),
        (steady(2, frames=2, rho_1_0=0.1, j1_2_0=1.0), "In 2 of 2 frames the flux vanishes along a whole line"),
    ],
)
def test_bare_modes_with_a_zero_or_degenerate_flux_are_reported_as_such(tmp_path, modes, warning):
    summary = mm.write_report(tmp_path, modes)
    assert any(warning in each for each in summary["warnings"])
    assert any("no error bars" in each for each in summary["warnings"])
    assert summary["embryos"][0]["defects"]["per_frame"] is None
    assert not {"matrix.csv", "errors.csv"} & {file.name for file in tmp_path.iterdir()}


@pytest.mark.slow
def test_degree_32_is_reported(tmp_path):
    layout = Layout(32)
    values = np.random.default_rng(0).normal(size=(2, layout.size)) * 0.05 * 0.6**layout.degrees
    values[:, 0] = EVEN
    summary = mm.write_report(tmp_path, [mm.Modes([0, 1], values)], report_maps=1)
    assert summary["embryos"][0]["defects"]["per_frame"]["min"] >= 2
    assert pl.read_csv(tmp_path / "modes.csv").width == 3266


@pytest.mark.parametrize("growth", [60, 1e5])
def test_a_model_that_blows_up_is_reported_as_such(tmp_path, modes, model, growth):
    unstable = exploding(model, growth / np.ptp(modes.times))
    summary = mm.write_report(tmp_path, [modes], unstable, report_figures=growth > 100)
    assert any("solution diverges after" in warning for warning in summary["warnings"])
    assert pl.read_csv(tmp_path / "solution.csv").height < len(modes.times) / 2


def test_a_models_own_solution_is_reported_as_simulated(tmp_path, model):
    summary = quick(tmp_path, [model.simulate()])
    assert finding(summary, "Data").startswith("Simulated data")


def test_several_embryos_get_numbered_tables_and_a_comparison(tmp_path, modes, model):
    other = mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=400, frames=24, seed=2)), l_max=3)
    embryos = [modes.replace(name="=1+1", warnings=("Shared.",)), other.replace(warnings=("Shared.", "Own."), name="")]
    summary = quick(tmp_path, embryos, model)
    assert {"modes-1.csv", "defects-2.csv", "matrix.csv", "distances.csv"} <= set(summary["files"])
    assert "modes.csv" not in summary["files"]
    assert pl.read_csv(tmp_path / "modes-2.csv").height == 24
    assert [embryo["model_score"]["learned_from"] for embryo in summary["embryos"]] == [True, False]
    assert [text for text in summary["warnings"] if text.endswith(("Shared.", "Own."))] == [
        "All embryos: Shared.",
        "Embryo 2: Own.",
    ]
    assert f"differ by {summary['comparison'][0]['distance']:.0%}" in finding(summary, "Comparison")
    cells = [
        cell for file in tmp_path.glob("*.csv") for row in csv.reader(file.read_text().splitlines()) for cell in row
    ]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_a_model_is_not_credited_with_data_that_it_was_not_learned_from(tmp_path, report, modes, model):
    summary = quick(tmp_path, [mm.Modes(modes.times, modes.values[::-1], modes.radius, units=modes.units)], model)
    assert any("was not learned from these modes" in warning for warning in summary["warnings"])
    assert "Validation frames" not in (tmp_path / "report.html").read_text()
    assert not any("was not learned" in warning for warning in report[1]["warnings"])
    assert "Validation frames" in (report[0] / "report.html").read_text()


def test_every_embryo_of_a_joint_model_counts_as_learned_from(tmp_path, modes, cells):
    embryos = [modes, mm.coarsen(cells, l_max=3, n_max=5, radius=2 * modes.radius)]
    summary = quick(tmp_path, embryos, mm.learn(embryos, method="isotropic", learn_l_max=1))
    assert [embryo["model_score"]["learned_from"] for embryo in summary["embryos"]] == [True, True]


def test_embryos_are_illustrated_only_while_there_is_room(tmp_path, modes, monkeypatch):
    monkeypatch.setattr("morphomodes.report.document._PICTURE_BYTES", 100_000)
    mm.write_report(tmp_path, [modes, modes], report_maps=1)
    page = (tmp_path / "report.html").read_text()
    assert [page.count(text) for text in ('alt="Maps"', 'alt="Order and flow"', "has no figures here")] == [1, 1, 1]


def test_progress_rises_to_the_end(tmp_path, modes):
    seen = []
    quick(tmp_path, [modes], progress=lambda stage, fraction: seen.append(fraction))
    assert seen == sorted(seen)
    assert (seen[0], round(seen[-1])) == (0, 1)


def test_inputs_that_do_not_fit_are_refused_before_anything_is_written(tmp_path, modes, cells):
    for inputs, message in (
        (([],), "no embryo"),
        (([cells],), "Found Cells as embryos"),
        (([modes], [cells]), "Found list as model"),
        (([modes, modes], None, [cells]), "1 sets of cells for 2 embryos"),
        (([modes, modes.replace(units=mm.Units("m", "s"))],), "unit"),
    ):
        with pytest.raises(mm.MorphomodesError, match=message):
            mm.write_report(tmp_path / "run", *inputs)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_cannot_be_made_is_named(tmp_path, modes):
    (tmp_path / "taken").touch()
    with pytest.raises(mm.ParameterError, match=r"cannot be written to .*taken"):
        quick(tmp_path / "taken", [modes])


@pytest.mark.parametrize("seed", range(6))
def test_a_pattern_that_only_turns_has_no_most_uniform_time(seed, tmp_path):
    start = cap(300, 0.0, seed)[:, ::-1]
    summary = quick(tmp_path, [modes_of(spinning(start, np.arange(20), 0.05), noise=0.1 * seed)])
    assert "no clear time of greatest uniformity" in finding(summary, "Pattern")


def test_a_gathering_flow_that_is_negligible_raises_no_doubt_about_the_swirl(tmp_path):
    z, longitude = np.linspace(-1, 1, 600), np.arange(600) * np.pi * (3 - np.sqrt(5))
    even = np.column_stack([np.sqrt(1 - z**2) * np.cos(longitude), np.sqrt(1 - z**2) * np.sin(longitude), z])
    pairs = np.arange(600) + 600 * (np.arange(20)[:, None] // 2)
    modes = mm.coarsen(mm.preprocess(as_tracks(observed(spinning(even, np.arange(20), 0.03), 0.3), ids=pairs)))
    assert modes.j1_mismatch > 0.5
    assert "gathering part" not in finding(quick(tmp_path, [modes]), "Flow")
