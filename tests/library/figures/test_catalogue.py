"""Figures by name, and what every figure owes its reader."""

import dataclasses
import io
import re
import subprocess
import sys
from typing import get_args
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

import morphomodes as mm
from morphomodes import analysis, figures
from morphomodes.figures.labels import scaled_unit
from morphomodes.figures.wording import number
from morphomodes.parameters.figures import FIGURES, MOVIES, FigureName, MovieName
from tests.support.outside import PROJECT
from tests.support.pictures import exploding, pixels, steady, words

AWKWARD = mm.Units("$x^$ length", r"\$<b>日 ab")  # as long as the default names
OF_THE_EGG = {"surface", "shape", "signal-drift", *(name for name in FIGURES if name.startswith("layer-"))}


@pytest.fixture(scope="module")
def study(cells):
    return analysis.choose_parameters(cells, reference_degree=6, entropy_rings=32)


def cut_off(figure):
    """The titles, labels and legend entries that reach past the figure's edge."""
    figure.draw_without_rendering()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.findobj(Text))]
    for axes in figure.axes:
        texts += [axes.xaxis.label, axes.yaxis.label, *(each for each in axes.get_children() if isinstance(each, Text))]
    page = figure.bbox.padded(1)
    return [t.get_text() for t in texts if t.get_text() and page.count_contains(t.get_window_extent().corners()) < 4]


def test_every_name_is_described():
    assert (set(FIGURES), set(MOVIES)) == (set(get_args(FigureName)), set(get_args(MovieName)))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in OF_THE_EGG)) for name in FIGURES]
)
def test_each_figure_is_drawn_whole_from_what_it_needs_and_says_that_it_is_simulated(
    name, modes, model, cells, flow, study, request
):
    if name in OF_THE_EGG:
        cells, modes, flow = request.getfixturevalue("egg")
        modes = modes.replace(layers={key: own.replace(units=AWKWARD) for key, own in modes.layers.items()})
    awkward = modes.replace(units=AWKWARD, name="_$y^$")
    inputs = {
        "modes": [awkward, awkward],
        "model": dataclasses.replace(model, _embryo=model._embryo.replace(units=AWKWARD)),
        "cells": dataclasses.replace(cells, units=AWKWARD),
        "flow": dataclasses.replace(flow, units=AWKWARD),
    }
    given = {need: inputs[need] for need in FIGURES[name].needs}
    if FIGURES[name].heavy:
        given = {"study": dataclasses.replace(study, units=AWKWARD)}
    figure = figures.draw_figure(name, **given)
    assert cut_off(figure) == []
    assert ("simulated" in words(figure)) == (name != "kernels")
    assert any(r"\$x^\$" in text or "<b>" in text for text in words(figure))


def test_a_study_is_made_from_the_cells_when_none_is_given(cells, study, monkeypatch):
    monkeypatch.setattr(analysis, "choose_parameters", lambda given, progress: given is cells and study)
    assert f"k = {study.recommended['k']:g}" in words(figures.draw_figure("neighbours", cells=cells))


def test_measured_data_is_not_called_simulated(modes):
    assert "simulated" not in words(figures.mode_heat_map(modes.replace(simulated=False)))


def test_png_has_the_asked_resolution(modes):
    assert Image.open(io.BytesIO(figures.render_figure("kernels", modes=modes, dpi=100))).width == 720


def test_svg_is_well_formed_and_repeats_exactly(modes):
    first, second = (
        figures.render_figure("map", modes=modes, times=modes.times[3:4].tolist(), format="svg") for _ in "12"
    )
    assert ElementTree.fromstring(first).tag.endswith("svg")
    assert first == second


def test_pdf_has_fonts_that_journals_take_and_leaves_the_settings_alone(model):
    before = mpl.rcParams.copy()
    pdf = figures.render_figure("matrix", model=model, format="pdf")
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    assert [name for name in before if name != "backend" and mpl.rcParams[name] != before[name]] == []


def test_a_figure_shows_in_a_notebook_without_pyplot_or_torch():
    script = (
        "import sys, numpy as np, morphomodes as mm; import morphomodes.report.write;"
        "png = mm.Modes([0, 1], np.ones((2, 10))).plot()._repr_png_();"
        "print(png[1:4].decode(), 'matplotlib.pyplot' in sys.modules, 'torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["PNG", "False", "False"]


def test_every_result_plots_itself(tracks, cells, modes, model, study):
    for result, title in ((tracks, "Seen along z"), (cells, "on the far side"), (modes, "Density ρ")):
        assert title in words(result.plot())
    assert "Mode that acts" in words(model.plot())
    assert "Pareto front" in words(study.plot())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("heatmap", {}, "no figure 'heatmap'. Choose from: cells"),
        ("model-curves", {}, r"Give model \(made by learn\)"),
        ("cells", {}, r"Give cells \(made by preprocess\)"),
        ("map", {"times": [-5]}, "Choose times in that range"),
        ("map", {"l_max": 9}, "degrees 1 to 3"),
        ("map", {"dpi": 10**6}, "`dpi` is 1000000"),
        ("map", {"times": list(range(13))}, "at most 12"),
        ("map", {"format": "bmp"}, "'png', 'svg' or 'pdf'"),
        ("map", {"layer": "outer"}, "no layer 'outer'"),
        ("layer-maps", {"layer": "outer"}, "Leave out `layer`"),
        ("build-up", {"times": [1, 2]}, "shows one time"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(modes, name, options, message):
    with pytest.raises(mm.ParameterError, match=message):
        figures.render_figure(name, modes=modes, **options)


def test_figures_that_need_more_than_was_recorded_say_so(cells):
    with pytest.raises(mm.DataError, match="record no kernel"):
        figures.draw_figure("kernels", modes=steady())
    for name, lacking in (("layer-maps", "no layers"), ("signal-drift", "no signal")):
        with pytest.raises(mm.DataError, match=lacking):
            figures.draw_figure(name, modes=steady())
    with pytest.raises(mm.DataError, match="no quality checks"):
        figures.draw_figure("quality", cells=dataclasses.replace(cells, quality=None))


def test_curves_and_bands_are_the_observables_in_the_unit_of_their_axis(modes):
    axes, table = figures.flow_observables(modes).axes[0], analysis.observables(modes)
    exponent = int(np.floor(np.log10(table["density_fluctuation"].max())))
    assert axes.get_ylabel() == f"{number(10.0**exponent).removeprefix('1×')}/µm⁴"
    assert axes.lines[0].get_ydata() * 10.0**exponent == pytest.approx(table["density_fluctuation"], rel=1e-9, abs=0)
    top = (table["density_fluctuation"] + table["density_fluctuation_error"]).max()
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() * 10.0**exponent == pytest.approx(
        top, abs=0, rel=1e-9
    )


def test_a_heat_map_puts_each_mode_in_its_own_row():
    figure = figures.mode_heat_map(steady(j1_2_m2=-1.0))
    x, y = figure.axes[1].transData.transform([1, 1.6]) * 100 / figure.dpi  # the first of the five rows of degree 2
    image = pixels(figure)
    red, _, blue = image[-round(y), round(x)]
    assert blue > red + 50
    assert image[-round(y) + 42, round(x)].tolist() == [255, 255, 255]


def test_the_matrix_shows_exactly_the_non_zero_entries_with_their_signs(model):
    drawn = [image.get_array() for axes in figures.coupling_matrix(model).axes for image in axes.images]
    assert [np.array_equal(np.sign(levels), np.sign(model.matrix)) for levels in drawn] == [True, True]


def test_a_model_that_blows_up_leaves_the_axes_to_the_data(modes, model):
    unstable = exploding(model, 60 / np.ptp(modes.times))
    axes = figures.model_curves(unstable, modes).axes[0]
    assert np.ptp(axes.get_ylim()) < 4 * np.ptp(axes.lines[0].get_ydata())
    assert "Model: diverged before this time" in words(figures.model_maps(unstable, modes))


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        ([3e-6, -4e-7], "1/µm²", (1e-6, "10⁻⁶/µm²")),
        ([25.0], "µm", (1.0, "µm")),
        ([-2500.0, np.nan], "µm", (1e3, "10³ µm")),
        ([0.0], "1/s", (1.0, "1/s")),
    ],
)
def test_powers_of_ten_move_into_the_unit(values, unit, expected):
    assert scaled_unit(values, unit) == expected


def test_the_manual_names_every_figure_and_its_examples_run(tmp_path, monkeypatch):
    manual = (PROJECT / "docs" / "figures.md").read_text()
    assert [name for name in (*FIGURES, *MOVIES, *figures.__all__) if not re.search(f"[`.]{name}[`(]", manual)] == []
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), names)
    assert (names["pdf"][:4], names["path"].exists(), "report.html" in names["summary"]["files"]) == (
        b"%PDF",
        True,
        True,
    )
