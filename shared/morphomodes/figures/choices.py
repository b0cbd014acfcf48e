"""The evidence for a choice of k, l_max and n_max."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from morphomodes.analysis import ParameterStudy
from morphomodes.figures import style
from morphomodes.figures.amplitudes import cell_edges
from morphomodes.figures.labels import plain, with_unit
from morphomodes.figures.series import column, scaled_series
from morphomodes.figures.wording import number

_CHOSEN: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "markersize": 7,
    "markerfacecolor": style.ORANGE,
    "markeredgecolor": "black",
    "markeredgewidth": 0.7,
    "clip_on": False,
    "zorder": 5,
}
_LEAST_ERROR = 1e-4


def parameter_landscapes(study: ParameterStudy) -> Figure:
    """Spectral entropy against the kernel's width, the Pareto front of `E_modes`, and `E_curl` and `E_fields`."""
    figure, (entropy, front, curl, fields) = style.panels(2, 2, height=1.7, right=0.68)
    entries = _entropy(entropy, study) + _front(front, study.landscape)
    _landscape(figure, curl, study.landscape, "e_curl", "Error of the curl share, E_curl")
    _landscape(figure, fields, study.landscape, "e_fields", "Error of the fields, E_fields")
    setting = ", ".join(f"{name} = {value:g}" for name, value in study.recommended.items())
    return style.finish(figure, study.simulated, [*entries, (Line2D([], [], **_CHOSEN), f"recommended: {setting}")])


def _entropy(axes: Axes, study: ParameterStudy) -> list[tuple[Artist, str]]:
    table = study.entropy.sort("half_width")
    widths, entries = column(table, "half_width"), []
    for index, field in enumerate(("density", "flux")):
        entropy = column(table, f"{field}_entropy")
        entries.append((style.curve(axes, widths, entropy, **style.line_style(index)), field))
        chosen = np.isclose(column(table, "k"), study.recommended["k"])
        axes.plot(widths[chosen], entropy[chosen], **_CHOSEN)
    across = with_unit("Half-width of the kernel", plain(study.units.length, 16))
    style.describe(axes, "Spectral entropy", across, "Relative to k = 5000")
    axes.set(xlim=(0, None), ylim=(0, None))
    return entries


def _front(axes: Axes, table: pl.DataFrame) -> list[tuple[Artist, str]]:
    def points(rows: pl.DataFrame, **look: Any) -> Artist:
        return axes.plot(column(rows, "inverse_compression"), column(rows, "e_modes"), **look)[0]

    tried = points(table, linestyle="", marker="o", markersize=2, color=style.GREY, markeredgewidth=0, alpha=0.6)
    best = table.filter("pareto").sort("inverse_compression")
    front = points(best, marker="s", markersize=2.2, linewidth=0.7, color=style.GREEN)
    points(table.filter("recommended"), **_CHOSEN)
    style.describe(axes, "Error of the modes, E_modes", "Inverse compression 1/C", "Mean relative error")
    style.logarithmic(axes, column(table, "inverse_compression"), "x")
    return [(tried, "settings tried"), (front, "Pareto front")]


def _landscape(figure: Figure, axes: Axes, table: pl.DataFrame, name: str, title: str) -> None:
    """An error over l_max and n_max, under white lines of equal compression."""
    table = table.sort("l_max", "n_max")
    degrees, orders = (np.unique(column(table, axis)) for axis in ("l_max", "n_max"))
    errors, costs = (column(table, each).reshape(len(degrees), -1) for each in (name, "inverse_compression"))
    style.describe(axes, title, "Degree in time, n_max", "Degree in space, l_max")
    if np.isnan(errors).all():
        style.remark(axes, "not defined: the field is zero")
        return
    levels = np.log10(np.maximum(errors, _LEAST_ERROR))
    low, high = np.nanmin(levels), max(np.nanmax(levels), np.nanmin(levels) + 1)
    image = axes.pcolorfast(cell_edges(orders), cell_edges(degrees), levels, cmap="cividis", vmin=low, vmax=high)
    if min(costs.shape) > 1:
        lines = axes.contour(orders, degrees, costs, 4, colors="white", linewidths=0.5)
        axes.clabel(lines, fontsize=6, fmt=lambda cost: f"1/C = {cost:.2g}")
    axes.plot(*table.filter("recommended").select("n_max", "l_max").row(0), **_CHOSEN)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    left, top, width, height = style.box(axes)
    bar = style.colour_bar(figure, image, "Relative error (%)", (left + width + 0.07, top, 0.08, height))
    ticks = np.outer(10.0 ** np.arange(-4, 9), [1, 2, 5] if high - low < 2 else [1]).ravel()
    ticks = ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]
    bar.set_ticks(np.log10(ticks).tolist(), labels=[number(100 * tick) for tick in ticks])


def neighbouring_kernels(study: ParameterStudy) -> Figure:
    """The flux and its defects at the recommended k and beside it. What holds for one k alone is no finding."""
    table = study.neighbours
    parts = table.partition_by("k", maintain_order=True)
    figure, (divergence, curl, share, count) = style.panels(2, 2, height=1.2)
    scaled_series(divergence, parts, "mean_squared_divergence", "Mean squared divergence", study.units)
    scaled_series(curl, parts, "mean_squared_curl", "Mean squared curl", study.units)
    lines = scaled_series(share, parts, "s_curl", "Curl share", study.units)
    for index, part in enumerate(parts):
        style.curve(count, column(part, "t"), column(part, "count"), drawstyle="steps-mid", **style.line_style(index))
    style.over_time(count, column(table, "t"), study.units, "Number of defects", "Defects")
    count.set_ylim(bottom=0)
    count.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return style.finish(
        figure, study.simulated, [(line, f"k = {part['k'][0]:g}") for line, part in zip(lines, parts, strict=True)]
    )
