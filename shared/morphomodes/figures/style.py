"""The look that all figures share, set on each artist so that no global setting is read for it or changed.

Panels are placed in inches. Matplotlib's automatic layout more than doubles the time to draw, and is not needed,
because powers of ten go into the axis labels and tick labels stay short.
"""

import io
import threading
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import is_math_text
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colorizer import ColorizingArtist
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from morphomodes.core.arrays import Floats
from morphomodes.core.units import Units
from morphomodes.data.layout import Field, Layout
from morphomodes.figures.labels import plain, with_unit
from morphomodes.figures.wording import power_of_ten
from morphomodes.parameters.figures import ImageFormat

WIDTH = 7.2
"""Inches: two columns of a journal page."""
FONT, SMALL = 8, 7
INK, GREY, PALE = "#1c2530", "#6b7480", "#d5d9de"
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
"""Okabe and Ito's colours, which readers with any common colour blindness can tell apart."""

SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#08306b", "#2f7fbc", "#a6cfe5", "white", "#f7b799", "#d1503f", "#67001f"], 255
)
"""Blue for negative, white for zero, red for positive."""

Box = tuple[float, float, float, float]
"""Left, top, width and height, in inches from the figure's upper left corner."""

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_DASHES = ("-", (0, (5, 1.2)), (0, (3, 1, 1, 1)), (0, (1.2, 1)), (0, (7, 1, 1, 1, 1, 1)))
_saving = threading.Lock()


class NotebookFigure(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png", 130)


def canvas(height: float, width: float = WIDTH) -> Figure:
    figure = NotebookFigure((width, height), facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    return figure


def place(figure: Figure, left: float, top: float, width: float, height: float, **options: Any) -> Axes:
    """Axes at a distance in inches from the figure's left and top edges."""
    full_width, full_height = figure.get_size_inches()
    share = (left / full_width, 1 - (top + height) / full_height, width / full_width, height / full_height)
    axes = figure.add_axes(share, facecolor="white", **options)
    axes.tick_params(labelsize=SMALL, length=2.5, width=0.6, pad=2, colors=INK)
    for side, spine in axes.spines.items():
        spine.set(linewidth=0.6, edgecolor=INK, visible=side in ("left", "bottom"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(_few_ticks())
        axis.get_offset_text().set_fontsize(6)
    return axes


def box(axes: Axes) -> Box:
    """Where the axes are, as `place` takes it."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    left, bottom, width, height = axes.bbox.transformed(figure.dpi_scale_trans.inverted()).bounds
    return left, figure.get_figheight() - bottom - height, width, height


def stage(figure: Figure) -> Axes:
    """Bare axes over the whole figure, in inches from its lower left corner. One holds any number of spheres."""
    width, height = figure.get_size_inches()
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height), autoscale_on=False)
    axes.set_axis_off()
    return axes


def panels(
    rows: int,
    columns: int,
    *,
    height: float = 1.45,
    key: float = 0.25,
    below: float = 0.42,
    right: float = 0.12,
) -> tuple[Figure, list[Axes]]:
    """A grid of panels of this height, row by row, under a strip of `key` inches for the legend."""
    left, above = 0.58, 0.28
    pitch = above + height + below
    figure, column = canvas(key + rows * pitch), WIDTH / columns
    return figure, [
        place(figure, c * column + left, key + r * pitch + above, column - left - right, height)
        for r in range(rows)
        for c in range(columns)
    ]


def grid_shape(count: int) -> tuple[int, int]:
    """Rows and columns for so many panels or maps."""
    columns = 2 if count == 4 else min(count, 3)
    return -(-count // columns), columns


def field_panels(layout: Layout, **sizes: Any) -> tuple[Figure, list[tuple[Field, Axes]]]:
    """One panel for each field. `sizes` are those of `panels`."""
    figure, grid = panels(*grid_shape(len(layout.names)), **sizes)
    for spare in grid[len(layout.names) :]:
        spare.remove()
    return figure, list(zip(layout, grid, strict=False))


def describe(axes: Axes, title: str = "", x: str = "", y: str = "", indent: float = 0.38) -> None:
    """Give a panel its title and axis labels. They stand at fixed distances, in inches, so that they line up."""
    _, _, width, height = box(axes)
    axes.set_title(title, fontsize=FONT, fontweight="bold", color=INK, loc="left", y=1.0, pad=5)
    axes.set_xlabel(x, fontsize=FONT, color=INK)
    axes.set_ylabel(y, fontsize=FONT if len(y) < 18 * height else 6, color=INK)
    axes.xaxis.set_label_coords(0.5, -0.2 / height)
    axes.yaxis.set_label_coords(-indent / width, 0.5)


def over_time(axes: Axes, times: Floats, units: Units, title: str, y: str, indent: float = 0.38) -> None:
    """Label a panel whose horizontal axis is time."""
    describe(axes, title, with_unit("Time", plain(units.time, 24)), y, indent)
    if times.max() > times.min():
        axes.set_xlim(times.min(), times.max())
    if np.abs(times).max() >= 1000:
        axes.locator_params("x", nbins=max(2, int(box(axes)[2] / 0.4)), min_n_ticks=2)


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the nth line of a panel. Each differs in both from its neighbours."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def curve(axes: Axes, x: Floats, y: Floats, error: Floats | None = None, **style: Any) -> Artist:
    """A line, in a band of plus and minus `error`."""
    (line,) = axes.plot(x, y, **{"linewidth": 1.2, "marker": "o" if len(x) == 1 else "", "markersize": 3, **style})
    if error is not None:
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.22, linewidth=0)
    return line


def logarithmic(axes: Axes, values: Floats, which: str = "y", decades: int = 6) -> None:
    """Make an axis logarithmic, down to at most so many decades below the greatest value."""
    exponents = np.log10(values[values > 0]) if (values > 0).any() else np.zeros(1)
    high = exponents.max() + 0.25
    low = np.clip(exponents.min() - 0.1, high - decades, high - 2)
    axes.set(**{f"{which}lim": (10**low, 10**high), f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    axis.set_major_locator(FixedLocator((10 ** np.arange(np.floor(high), low, -1)).tolist()))
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(np.log10(value)))))
    axis.set_minor_locator(NullLocator())


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]], columns: int = 9, **where: Any) -> None:
    """One legend for the whole figure, by default in the strip at its top."""
    if entries:
        handles, labels = zip(*entries, strict=True)
        figure.legend(
            handles,
            labels,
            ncols=min(columns, len(labels)),
            fontsize=SMALL,
            labelcolor=INK,
            frameon=False,
            borderaxespad=0.2,
            columnspacing=1.1,
            handletextpad=0.4,
            handlelength=1.8,
            **(where or {"loc": "upper center"}),
        )


def colour_bar(
    figure: Figure, colours: ScalarMappable | ColorizingArtist, label: str, where: Box, extend: str = "neither"
) -> Colorbar:
    """A colour bar along the longer side of a box. `extend` names the ends that some values lie beyond."""
    axes, lying = place(figure, *where), where[2] > where[3]
    bar = figure.colorbar(
        colours,
        cax=axes,
        orientation="horizontal" if lying else "vertical",
        extend=extend,
        ticks=_few_ticks(),
    )
    bar.set_label(label, fontsize=SMALL if len(label) < 21 * max(where[2:]) else 5.5, color=INK, labelpad=2)
    if lying:
        axes.xaxis.set_label_coords(0.5, -0.19 / where[3])
    axes.spines["outline"].set(linewidth=0.5, edgecolor=GREY)
    return bar


def _few_ticks() -> MaxNLocator:
    return MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3)


def remark(axes: Axes, text: str) -> None:
    """Say in a panel why it is empty."""
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center", fontsize=SMALL, color=GREY)


def finish(figure: Figure, simulated: bool, entries: Sequence[tuple[Artist, str]] = (), columns: int = 9) -> Figure:
    """Add the legend. Mark simulated data as such, in a corner, so that the mark goes wherever the figure goes.

    No figure has mathematical text, so any that looks like it is a user's, and is printed as it stands.
    """
    legend(figure, entries, columns)
    for text in figure.findobj(Text):
        if is_math_text(text.get_text()):
            text.set_parse_math(False)
    if simulated:
        width, height = figure.get_size_inches()
        figure.text(1 - 0.03 / width, 0.02 / height, "simulated", ha="right", va="bottom", fontsize=6, color=GREY)
    return figure


def encode(figure: Figure, format: ImageFormat, dpi: int) -> bytes:
    """The figure as a file. The same figure always gives the same bytes."""
    file = io.BytesIO()
    if format == "png":
        figure.savefig(file, format=format, dpi=dpi)
        return file.getvalue()
    # Journals refuse the default Type 3 fonts. Matplotlib takes these two settings in no other way than globally.
    with _saving, mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "morphomodes"}):
        figure.savefig(file, format=format, dpi=dpi, metadata={"Date" if format == "svg" else "CreationDate": None})
    return file.getvalue()
