"""Where and when cells divide and are lost."""

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from morphomodes import analysis
from morphomodes.core.units import RATE
from morphomodes.data.cells import Cells
from morphomodes.figures import mollweide, style
from morphomodes.figures.grid import interpolated
from morphomodes.figures.labels import scaled_unit, with_unit
from morphomodes.figures.scale import UNSEEN, field_colours
from morphomodes.figures.series import band, band_entry, column
from morphomodes.figures.sheet import KEY, Sheet
from morphomodes.figures.wording import number

_MAPS = {"division_rate": "Division", "loss_rate": "Loss"}
_CURVES = {
    "Division and loss": {"division_rate": "division", "loss_rate": "loss: a track ends for good"},
    "Arrivals and broken tracks": {"arrival_rate": "arrival: no mother", "break_rate": "broken, and found again"},
}


def division_and_loss(cells: Cells, start: float | None = None, end: float | None = None) -> Figure:
    """Equal-area maps of the rates of division and loss per cell, above their curves and those of tracking faults."""
    span = {"start": start, "end": end}
    return division_sheet(cells, analysis.turnover(cells, None, **span), analysis.turnover_map(cells, None, **span))


def division_sheet(cells: Cells, curves: pl.DataFrame, places: pl.DataFrame) -> Figure:
    sheet, rate = Sheet(1, 2, cells.simulated, note=1.95), cells.units.spell(RATE)
    pixels, rings = mollweide.pixels(80), places["latitude"].n_unique()
    for slot, (name, title) in enumerate(_MAPS.items()):
        values, errors = column(places, name), column(places, f"{name}_error")
        known = np.isfinite(values)
        error = float(np.average(errors[known], weights=values[known] + 1e-9 * errors[known]))
        top = max(float(np.quantile(values[known], 0.99)), 4 * error)  # noise alone must not fill the scale
        factor, unit = scaled_unit(top, rate)
        colours = ScalarMappable(Normalize(0, top / factor), field_colours(name))
        sheet.image(slot, colours.to_rgba(interpolated(values.reshape(rings, -1, 1), pixels)[..., 0] / factor))
        sheet.title(slot, f"{title} (typical noise: ± {number(error / factor, 1)})")
        where = (sheet.centre(slot)[0] - 1.1, sheet.height + 0.08, 2.2, 0.09)
        extend = "max" if values[known].max() > top else "neither"
        style.colour_bar(sheet.figure, colours, with_unit(f"{title} per cell", unit), where, extend)
    entries: list[tuple[Artist, str]] = []
    span = np.array([curves["t_first"][0], curves["t_last"][-1]])
    for slot, (title, names) in enumerate(_CURVES.items()):
        axes = style.place(sheet.figure, 0.58 + 3.6 * slot, sheet.height + KEY + 0.14, 2.9, 1.05)
        factor, unit = scaled_unit([column(curves, name) for name in names], rate)
        for name, label in names.items():
            counted = curves.with_columns(pl.col(f"{name}_error") * (pl.col(name) > 0))  # no band without events
            entries.append((band(axes, counted, name, factor, **style.line_style(len(entries))), label))
        style.over_time(axes, span, cells.units, title, unit)
        axes.set_ylim(0, None)
    entries += [band_entry(), *[(Patch(facecolor=UNSEEN), "few or no cells")] * (not known.all())]
    style.legend(sheet.figure, entries, loc="lower center", bbox_to_anchor=(0.5, 0.1 / sheet.figure.get_figheight()))
    return sheet.figure
