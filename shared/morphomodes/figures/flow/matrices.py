"""The matrix of the density's modes that follows from a flow, drawn as the paper's is."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from morphomodes import analysis
from morphomodes.figures import style
from morphomodes.figures.couplings import logarithmic_bar, show_levels, signed_logarithm
from morphomodes.figures.defaults import map_times
from morphomodes.figures.flow.sheet import CLEAR
from morphomodes.figures.labels import DEGREE, moment, plain, with_unit
from morphomodes.figures.series import column
from morphomodes.flow.model import Flow

_SIDE, _PITCH = 1.68, 2.12  # inches


def flow_matrices(flow: Flow, times: ArrayLike | None = None, l_max: int | None = None) -> Figure:
    """`M(t)` of `analysis.flow_matrix` at these times (by default three). Entries within the noise are white."""
    tables = [analysis.flow_matrix(flow, t=t, l_max=l_max) for t in map_times(flow, times, 3).tolist()]
    return matrix_panels(flow, pl.concat(tables))


def matrix_panels(flow: Flow, table: pl.DataFrame) -> Figure:
    times, size = table["t"].unique(maintain_order=True), table["source"].n_unique()
    rates = column(table, "rate")
    clear = np.abs(rates) > np.maximum(CLEAR * column(table, "rate_error"), 1e-9 * np.abs(rates).max())
    levels, low, high = signed_logarithm(np.where(clear, rates, 0).reshape(-1, size, size))
    columns, degrees = min(len(times), 3), np.arange(round(size**0.5))
    figure = style.canvas(-(-len(times) // columns) * (_SIDE + 0.7) + 0.2, columns * _PITCH + 0.84)
    for index, (t, own) in enumerate(zip(times, levels, strict=True)):
        row, place = divmod(index, columns)
        axes = style.place(figure, 0.42 + place * _PITCH, 0.28 + row * (_SIDE + 0.7), _SIDE, _SIDE)
        image = show_levels(axes, own, low, high)
        for rule, axis in ((axes.hlines, axes.xaxis), (axes.vlines, axes.yaxis)):
            rule(degrees[1:] ** 2 - 0.5, -0.5, size - 0.5, color=style.GREY, linewidth=0.3)
            axis.set_ticks(degrees * (degrees + 1), list(map(str, degrees)))
        axes.tick_params(length=0)
        axes.spines[["top", "right"]].set_visible(True)
        axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5))
        labels = f"ρ mode that acts, by {DEGREE}", "" if place else f"ρ mode that changes, by {DEGREE}"
        style.describe(axes, moment(t, flow.units), *labels, indent=0.18)
    unit = f"{with_unit('Rate', plain(flow.units.rate, 16))}; white is within the noise"
    logarithmic_bar(figure, image, unit, (columns * _PITCH + 0.08, 0.28, 0.09, _SIDE), low, high)
    note = "Where no cells were seen, the flow is a guess."
    figure.text(0.2 / figure.get_figwidth(), 0.06 / figure.get_figheight(), note, fontsize=6, color=style.GREY)
    return style.finish(figure, flow.simulated)
