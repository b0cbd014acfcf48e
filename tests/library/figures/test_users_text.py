"""Units and names are the user's own text, whatever Matplotlib or a format string would make of them."""

import dataclasses
import html
from contextlib import suppress

import pytest
from matplotlib.text import Text

import morphomodes as mm
from morphomodes.figures import style
from morphomodes.parameters.figures import FIGURES

AWKWARD = r"%$\frac{$"


def test_a_unit_with_a_percent_sign_is_printed_as_it_stands(cells):
    figure = mm.figures.quality_checks(dataclasses.replace(cells, units=mm.Units(AWKWARD, "min")))
    assert AWKWARD.encode() in style.encode(figure, "svg", 50).replace(rb"\$", b"$")


def test_text_that_was_not_escaped_is_never_read_as_mathematics():
    figure, [axes] = style.panels(1, 1)
    style.describe(axes, r"$\frac{$", r"$\left$")
    axes.set_xticks([0, 1], labels=[r"$\sqrt$", r"$x^^2$"])
    style.finish(figure, False, [(*axes.plot([0, 1]), r"$\unknown$")])
    assert style.encode(figure, "png", 50).startswith(b"\x89PNG")
    assert r"$\frac{$" in [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.slow
def test_every_figure_and_the_report_take_any_unit_and_name(egg, tmp_path):
    names = {"name": AWKWARD + "{0}", "layers": (AWKWARD, "_<b>{0}"), "columns": {AWKWARD: egg[0].columns["reporter"]}}
    cells = dataclasses.replace(egg[0], units=mm.Units(AWKWARD, r"\$_{%s$^"), **names)
    modes = mm.coarsen(cells, l_max=2, signals=[AWKWARD])
    subjects = {"model": mm.learn(modes, method="isotropic"), "cells": cells, "flow": mm.learn_flow(cells)}
    mm.write_report(tmp_path, modes, **subjects)
    assert html.escape(AWKWARD) in (tmp_path / "report.html").read_text()
    drawn = []
    for name in FIGURES:
        with suppress(mm.DataError):  # some need a signal or layers, which this embryo has not
            drawn.append(mm.figures.render_figure(name, modes=[modes, modes], dpi=50, **subjects))
    assert len(drawn) >= 24
