"""The embryo's size and shape over time."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from morphomodes import analysis
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.labels import DEGREE, scaled_unit, with_unit
from morphomodes.figures.series import column

_PANELS = {
    "Surface area": ["surface_area"],
    "Enclosed volume": ["enclosed_volume"],
    "Axes (diameters)": ["long_axis", "middle_axis", "short_axis"],
}
_DEGREES = {2: "long or flat", 3: "pear", 4: "", 5: "", 6: ""}
_DASHES = ("-", "--", ":")


def shape_history(modes: Modes) -> Figure:
    """The area, volume and axes of the fitted surface, and how much each degree of its shape departs from a sphere."""
    return shape_panels(modes, analysis.shape_measures(modes), analysis.shape_modes(modes))


def shape_panels(modes: Modes, measures: pl.DataFrame, harmonics: pl.DataFrame) -> Figure:
    figure, (*sizes, own) = style.panels(1, 4, height=1.2, right=0.08)
    units = analysis.column_units(measures, modes.units)
    for axes, (title, names) in zip(sizes, _PANELS.items(), strict=True):
        series = np.array([column(measures, name) for name in names])
        factor, unit = scaled_unit(series, units[names[0]])
        lines = [
            style.curve(axes, modes.times, values / factor, color=style.INK, linestyle=dashes)
            for values, dashes in zip(series, _DASHES, strict=False)
        ]
        style.over_time(axes, modes.times, modes.units, title, unit)
        axes.set_ylim(0, 1.1 * series.max() / factor)
    entries = list(zip(lines, ("long axis", "middle", "short"), strict=True))
    powers = harmonics.group_by("degree", "frame", maintain_order=True).agg(pl.col("radius_mode").pow(2).sum())
    mean, top = column(powers.filter(degree=0), "radius_mode"), 1.0
    for index, (degree, meaning) in enumerate(_DEGREES.items()):
        if len(power := column(powers.filter(degree=degree), "radius_mode")):
            share = 100 * np.sqrt(power / mean)
            line, top = style.curve(own, modes.times, share, **style.line_style(index)), max(top, share.max())
            entries.append((line, with_unit(f"{DEGREE} = {degree}", meaning)))
    style.over_time(own, modes.times, modes.units, "Shape modes", "r.m.s., % of radius")
    own.set_ylim(0, 1.1 * top)
    return style.finish(figure, modes.simulated, entries)
