"""Figures and reports of embryos that are no thin spheres: shapes, layers, division and signals."""

import dataclasses
import re

import numpy as np
import polars as pl
import pytest
from matplotlib.collections import TriMesh

import morphomodes as mm
from morphomodes import analysis, figures
from morphomodes.core.notices import Notice
from morphomodes.figures import mollweide
from morphomodes.figures.flow import fates
from morphomodes.figures.flow.sheet import NO_FLOW
from morphomodes.flow.model import movement_of
from morphomodes.pipeline.plan import report_files
from morphomodes.sphere.surface import Surface
from tests.library.figures.test_catalogue import cut_off
from tests.library.figures.test_report import finding, quick
from tests.support.pictures import steady, words

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def egg_report(tmp_path_factory, egg):
    folder, (cells, modes, flow) = tmp_path_factory.mktemp("egg"), egg
    return folder, mm.write_report(folder, modes, mm.learn(modes, method="isotropic"), cells, flow=flow)


@slow
@pytest.mark.parametrize(
    ("field", "column"), [("density", "density"), ("flux", "flux_magnitude"), ("source", "source"), ("reporter",) * 2]
)
def test_a_map_shows_the_true_values_on_a_long_growing_embryo(egg, field, column):
    modes, t = egg[1], float(egg[1].times[2])
    figure = figures.field_maps(modes, [t], field=field, streamlines=False, defects=False)
    image = np.asarray(figure.axes[0].images[0].get_array())
    points = mollweide.pixels(len(image))[10:-10:9, 60:-60:9].reshape(-1, 3)
    drawn = image[10:-10:9, 60:-60:9].ravel()
    true = analysis.field_points(modes.with_source(), points=points.tolist(), t=t)[column].to_numpy()
    factor = true @ drawn / (drawn @ drawn)
    unit = 1 / (4 * np.pi * modes.radius**2) if field == "density" else 10 ** np.round(np.log10(factor))
    assert drawn * unit == pytest.approx(true, abs=0.02 * np.abs(true).max())
    assert any("equal-area chart of an ellipsoid" in text for text in words(figure))
    assert cut_off(figure) == []


@pytest.mark.parametrize(("growth", "fall"), [(1.5, 2.25), (3.0, 1.0)])
def test_density_falls_with_growth_unless_that_would_hide_all_pattern(growth, fall):
    shape = Surface(np.array([0.0, 2]), np.zeros((2, 3)), np.multiply.outer([1, growth], np.eye(3)))
    figure = figures.field_maps(steady().replace(shape=shape), [0, 2], streamlines=False, defects=False)
    early, late = (image.get_array().mean() for image in figure.axes[0].images)
    assert early / late == pytest.approx(fall)
    assert ("Density (1 = even at that time)" in words(figure)) == (fall == 1)


@slow
def test_the_embryo_is_drawn_as_long_as_it_is_and_growing(egg):
    for figure in (figures.surface_views(egg[1]), figures.cells_on_sphere(egg[0])):
        meshes = [each for each in figure.axes[0].collections if isinstance(each, TriMesh)]
        outlines = [np.concatenate([path.vertices for path in meshes[end].get_paths()]) for end in (0, -1)]
        turns = np.linspace(0, np.pi, 90)
        first, last = (np.ptp(each @ [np.cos(turns), np.sin(turns)], axis=0) for each in outlines)
        assert (first.max() / first.min(), last.max() / first.max()) == pytest.approx((2, 1.29), rel=0.05)
        assert cut_off(figure) == []


@slow
def test_a_marked_disc_has_its_true_radius(egg, monkeypatch):
    movement, drawn = movement_of(egg[2]), []
    monkeypatch.setattr(fates, "_region", lambda sheet, slot, held, _: drawn.append(sheet.framing.pixels[held]))
    places = movement.surface.positions(np.eye(3), 0.0)
    figure = figures.flow_fate_maps(egg[2], places, start=0, region_radius=90)
    for place, disc in zip(places, drawn[::2], strict=True):
        assert np.linalg.norm(movement.surface.positions(disc, 0.0) - place, axis=1).max() == pytest.approx(88, abs=4)
    assert not any("Width" in text for text in words(figure))
    assert cut_off(figure) == []


@slow
def test_a_layer_is_drawn_by_its_name(egg):
    cells, modes, _ = egg
    shown = figures.draw_figure("cells", cells=cells, modes=modes, layer="inner", times=[0])
    assert f"t = 0 min, {cells.of_layer('inner').counts[0]} cells" in words(shown)


@slow
def test_the_report_states_shape_division_layers_and_signal(egg, egg_report):
    folder, summary = egg_report
    (embryo,), page = summary["embryos"], (folder / "report.html").read_text()
    axes = re.search(r"ellipsoid of typically (\d+) by (\d+)", finding(summary, "Shape")).groups()
    assert int(axes[0]) / int(axes[1]) == pytest.approx(2, rel=0.05)
    assert embryo["shape"]["last"]["mean_radius"] / embryo["shape"]["first"]["mean_radius"] == pytest.approx(1.3, 0.05)
    net = sum(
        sign * embryo["turnover"][kind]["events"] for kind, sign in (("division", 1), ("arrival", 1), ("loss", -1))
    )
    assert net == pytest.approx(egg[0].counts[-1] - egg[0].counts[0], rel=0.03)
    assert "faster than others" in finding(summary, "Division")
    assert finding(summary, "Signals").startswith("No movement along the gradient of reporter")
    assert finding(summary, "Slip").startswith("Layers slide against each other: inner and outer")
    assert set(embryo["layers"]) == set(pl.read_csv(folder / "layer-modes.csv")["layer"]) == {"inner", "outer"}
    stated = ("an ellipsoid", "equal-area", "losses as its source", "mass conservation not imposed")
    assert [text for text in stated if text not in summary["methods"]] == []
    drawn = ("surface", "shape", "division", "map, field=source", "signal-drift", "layer-maps", "layer-slip")
    assert [name for name in drawn if f"<code>{name}</code>)" not in page] == []
    assert not re.search("(on|onto) (a|the) sphere of|whole sphere", page)
    assert len(page) < 5e6


@slow
def test_every_file_of_a_report_is_known_beforehand_and_has_its_units(egg_report):
    summary = egg_report[1]
    assert sorted(summary["files"]) == sorted(report_files(1, model=True, flow=True))
    units = summary["units"]["columns"]
    assert [units[name] for name in ("enclosed_volume", "loss_rate", "source_1_0")] == ["µm³", "1/min", "1/(µm²·min)"]


def test_a_round_embryo_gains_only_division(report):
    new = [name for name in report[1]["files"] if re.match("shape|division|source|signal|layer", name)]
    assert new == ["division.csv", "division-map.csv"]
    assert {"Shape", "Signals", "Layers", "Slip"}.isdisjoint(each["topic"] for each in report[1]["findings"])
    assert "on a sphere of radius" in finding(report[1], "Data")


def test_cells_that_were_stored_without_events_are_still_reported(tmp_path, cells, modes):
    summary = quick(tmp_path, modes, cells=dataclasses.replace(cells, events=None))
    assert (summary["embryos"][0]["turnover"], finding(summary, "Division")) == (None, "")


def test_serious_warnings_come_first_and_their_checks_are_listed(tmp_path, modes):
    note, serious = Notice.of("slight", "note", "A note."), Notice.of("grave", "serious", "Grave.", frames=[2])
    warned = modes.replace(warnings=("A note.", "Plain.", "Grave."), provenance={"checks": [serious.check, note.check]})
    summary = quick(tmp_path, [modes.replace(warnings=(), provenance={}), warned])
    assert [text.rpartition(": ")[2] for text in summary["warnings"]] == ["Grave.", "Plain.", "A note."]
    assert summary["checks"] == [{**each.check, "embryo": 2} for each in (serious, note)]
    assert (tmp_path / "report.html").read_text().count("<b>Serious.</b>") == 1


@slow
def test_a_flow_that_beats_staying_is_a_flow_even_without_a_program(tmp_path, modes, flow):
    movement = movement_of(flow)
    programs = movement.programs
    none = type(programs)(programs.patterns[:0], programs.strengths[..., :0], programs.shares[:0])
    bare = dataclasses.replace(flow, _movement=dataclasses.replace(movement, programs=none))
    assert "The tissue moves fastest" in finding(quick(tmp_path, modes, flow=bare), "Movement")
    for figure in (figures.flow_maps(bare, [300]), figures.flow_rate_curves(bare), figures.flow_program_maps(bare)):
        assert not any(NO_FLOW in text or "no shared movement" in text for text in words(figure))
