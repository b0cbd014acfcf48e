"""The test of whether cells move along the gradients of signals."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from morphomodes import analysis
from morphomodes.core.units import SPEED
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.labels import plain, scaled_unit, with_unit
from morphomodes.figures.series import column
from morphomodes.figures.wording import number


def signal_drifts(modes: Modes, start: float | None = None, end: float | None = None) -> Figure:
    """The cells' mean speed up each signal's gradient, with the verdict of `analysis.signal_drift`."""
    return drift_panel(modes, analysis.signal_drift(modes, start=start, end=end))


def drift_panel(modes: Modes, drifts: pl.DataFrame) -> Figure:
    height = 0.2 + 0.22 * len(drifts)
    figure = style.canvas(height + 0.75)
    axes = style.place(figure, 1.7, 0.28, 3.2, height)
    speeds, errors = column(drifts, "speed"), np.nan_to_num(column(drifts, "speed_error"))
    reach = float((np.abs(speeds) + errors).max()) or 1.0
    factor, unit = scaled_unit(reach, modes.units.spell(SPEED))
    for row, (p, found) in enumerate(drifts.select("p", "found").iter_rows()):
        colour = style.BLUE if found else style.GREY
        axes.errorbar(speeds[row] / factor, row, xerr=errors[row] / factor, color=colour, marker="o", markersize=3)
        verdict = f"{'drift found' if found else 'no drift shown'} (p = {number(p, 2)})"
        axes.text(1.04, row, verdict, transform=axes.get_yaxis_transform(), va="center", size=style.FONT, color=colour)
    axes.axvline(0, color=style.PALE, linewidth=0.8, zorder=0)
    axes.set(xlim=(-1.15 * reach / factor, 1.15 * reach / factor), ylim=(len(drifts) - 0.5, -0.5))
    axes.set_yticks(range(len(drifts)), labels=[plain(name, 24) for name in drifts["signal"]])
    style.describe(axes, "Movement along each signal", with_unit("Speed up the gradient ± 1 s.d.", unit))
    return style.finish(figure, modes.simulated)
