"""The flows of an embryo's layers side by side, and the slip between them."""

import polars as pl
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from morphomodes import analysis
from morphomodes.analysis.flow.columns import recorded_time
from morphomodes.core.units import SPEED
from morphomodes.figures import style
from morphomodes.figures.flow.sheet import FlowSheet
from morphomodes.figures.labels import moment, plain, scaled_unit, with_unit
from morphomodes.figures.layers import arrangement, required
from morphomodes.figures.scale import field_colours
from morphomodes.figures.series import NOISE, band, band_entry, column
from morphomodes.flow.model import Flow, is_confirmed, movement_of

_MOST_PAIRS = 6


def layer_flow_maps(flow: Flow, times: ArrayLike | None = None) -> Figure:
    """Each layer's speed with arrows at these times (by default two), on one scale."""
    layers, movement = required(flow.layers), movement_of(flow)
    columns, rows, when = arrangement(len(layers), movement.times, times)
    fields = {
        step * rows * columns + index: (name, t, analysis.flow_field(layer, t=t))
        for step, t in enumerate(recorded_time(movement, t, "times") for t in when.tolist())
        for index, (name, layer) in enumerate(layers.items())
        if movement_of(layer).coverage.includes(t)
    }
    sheet = FlowSheet(flow, rows * len(when), columns)
    sheet.confirmed = any_confirmed = any(map(is_confirmed, layers.values()))
    top, beyond = sheet.greatest([field for *_, field in fields.values()], "speed")
    sheet.scale("Speed", SPEED, 0, top, field_colours("flux"), "max" if beyond else "neither")
    for slot, (name, t, field) in fields.items():
        sheet.confirmed = is_confirmed(layers[name])
        doubt = "" if sheet.confirmed else ": noise"
        sheet.colour(slot, field, "speed", f"{plain(name, 18)}, {moment(t, flow.units)}{doubt}")
        sheet.arrows(slot, field, top)
    sheet.confirmed = any_confirmed
    return sheet.finish(float(when[0]))


def layer_slip(flow: Flow) -> Figure:
    """How fast layers slide over each other where both have cells: of many pairs, the six that slide fastest."""
    required(flow.layers)
    return slip_panel(flow, analysis.flow_slip(flow))


def slip_panel(flow: Flow, slip: pl.DataFrame) -> Figure:
    pairs = slip.partition_by("layer", "other", maintain_order=True)
    pairs = sorted(pairs, key=lambda pair: -column(pair, "speed").mean())[:_MOST_PAIRS]
    figure, (axes,) = style.panels(1, 1, height=1.3, key=0, right=3.1)
    factor, unit = scaled_unit(column(slip, "speed"), flow.units.spell(SPEED))
    entries: list[tuple[Artist, str]] = []
    for index, pair in enumerate(pairs):
        look, names = style.line_style(index), (plain(pair[side][0], 16) for side in ("layer", "other"))
        entries.append((band(axes, pair, "speed", factor, **look), "between {} and {}".format(*names)))
        style.curve(axes, column(pair, "t"), column(pair, "speed_noise") / factor, color=look["color"], **NOISE)
    style.over_time(axes, movement_of(flow).times, flow.units, "Slip between layers", with_unit("Speed", unit))
    axes.set_ylim(0, None)
    if pairs:
        entries += [band_entry(), (Line2D([], [], color=style.INK, **NOISE), "what noise alone would give")]
    else:
        style.remark(axes, "no two layers lie over each other")
    style.legend(figure, entries, 1, loc="center left", bbox_to_anchor=(0.6, 0.55))
    return style.finish(figure, flow.simulated)
