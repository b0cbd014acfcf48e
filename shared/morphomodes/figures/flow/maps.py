"""Maps of how fast the tissue moves and deforms, and of the lines at which it parts and gathers."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from morphomodes import analysis
from morphomodes.core.units import RATE, SPEED
from morphomodes.figures import style
from morphomodes.figures.defaults import map_times
from morphomodes.figures.flow.sheet import CLEAR, UNSURE, FlowSheet
from morphomodes.figures.labels import moment
from morphomodes.figures.scale import field_colours
from morphomodes.figures.series import column
from morphomodes.figures.sheet import FLOW
from morphomodes.flow.model import Flow
from morphomodes.parameters.figures import FigureParameters, FlowQuantity

_RATES = {
    "area_rate": ("Area change", "Red tissue spreads, and blue tissue shrinks."),
    "extension_rate": ("Extension", "Red tissue lengthens along the bars. Blue tissue shortens even along them."),
    "rotation_rate": ("Rotation, in radians", "Red tissue turns anticlockwise, seen from outside."),
}
_VAGUE_AXIS = 20  # degrees


def flow_maps(flow: Flow, times: ArrayLike | None = None, quantity: FlowQuantity = "speed") -> Figure:
    """Maps of the tissue's speed with arrows, at these times (by default four).

    `quantity` may also be "area_rate", "extension_rate" (with its axis as bars) or "rotation_rate".
    """
    quantity = FigureParameters.resolve(options={"quantity": quantity}).quantity
    fields = {t: analysis.flow_field(flow, t=t) for t in map_times(flow, times, 4).tolist()}
    return field_sheet(flow, fields, quantity)


def field_sheet(flow: Flow, fields: dict[float, pl.DataFrame], quantity: FlowQuantity) -> Figure:
    sheet = FlowSheet(flow, *style.grid_shape(len(fields)))
    top, beyond = sheet.greatest(list(fields.values()), quantity)
    if quantity == "speed":
        sheet.scale("Speed", SPEED, 0, top, field_colours("flux"), "max" if beyond else "neither")
    else:
        colours = field_colours(quantity, signed=True)
        sheet.scale(_RATES[quantity][0], RATE, -top or -1, top, colours, "both" if beyond else "neither")
    for slot, (t, field) in enumerate(fields.items()):
        sheet.colour(slot, field, quantity, moment(t, flow.units))
        if quantity == "speed":
            sheet.arrows(slot, field, top)
        elif quantity == "extension_rate":
            _axes_of_extension(sheet, slot, sheet.thinned(field))
        else:
            faint = sheet.thinned(field).filter(pl.col(quantity).abs() <= CLEAR * pl.col(f"{quantity}_error"))
            sheet.dots(slot, sheet.chart(faint), "within the noise", marker=".", markersize=1.2, color=style.GREY)
    return sheet.finish(next(iter(fields)), [] if quantity == "speed" else [_RATES[quantity][1]])


def _axes_of_extension(sheet: FlowSheet, slot: int, few: pl.DataFrame) -> None:
    sure = column(few, "extension_angle_error") < _VAGUE_AXIS
    sheet.strokes(slot, few, "extension_", np.full(len(few), 0.75 * sheet.confirmed), sure, headed=False)
    for label, colour in (("axis of extension", FLOW), (f"axis uncertain by over {_VAGUE_AXIS}°", UNSURE)):
        sheet.entries[label] = Line2D([], [], color=colour, linewidth=0.9)


def flow_line_maps(flow: Flow, start: float | None = None, end: float | None = None) -> Figure:
    """Repelling lines at `start`, across which neighbours part, and attracting lines at `end`, at which cells meet."""
    return line_sheet(flow, analysis.flow_lines(flow, start=start, end=end))


def line_sheet(flow: Flow, lines: pl.DataFrame) -> Figure:
    sheet, inside = FlowSheet(flow, 1, 2), lines.filter(~pl.col("leaves_data"))
    top, beyond = sheet.greatest([inside], "exponent")
    extend = ("neither", "max", "min", "both")[beyond + 2 * bool((inside["exponent"] < 0).any())]
    sheet.scale("Lyapunov exponent", RATE, 0, top, field_colours("exponent"), extend)
    times = lines["t"].unique(maintain_order=True).to_list() or [float(sheet.movement.times[0])]
    for slot, (kind, title) in enumerate((("repelling", "cells part from"), ("attracting", "cells have met by"))):
        own, t = inside.filter(kind=kind), times[-slot]
        on_line = own.filter("on_line")
        found = "" if len(on_line) else ": no clear line"
        sheet.colour(slot, own, "exponent", f"{kind.capitalize()}: {title} {moment(t, flow.units)}{found}")
        sheet.dots(
            slot, sheet.chart(on_line), "highest 15%, clear of the noise", marker=".", markersize=1.8, color=FLOW
        )
        left = sheet.chart(lines.filter("leaves_data", kind=kind))
        sheet.dots(
            slot, left, "path leaves the data", marker="x", markersize=1.6, markeredgewidth=0.3, color=style.GREY
        )
    return sheet.finish(times[0])
