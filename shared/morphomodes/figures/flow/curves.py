"""A flow over time: its rates, its programs, and the wandering of cells about it."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from morphomodes import analysis
from morphomodes.core.units import DISPERSAL, RATE, SPEED, Unit
from morphomodes.figures import style
from morphomodes.figures.flow.sheet import NO_FLOW, FlowSheet
from morphomodes.figures.labels import moment, plain, scaled_unit, with_unit
from morphomodes.figures.scale import field_colours
from morphomodes.figures.series import band, column
from morphomodes.figures.wording import measured, percent, rounded_time
from morphomodes.flow.model import Flow, is_confirmed, movement_of
from morphomodes.parameters.flow import FlowRateParameters

_PANELS: dict[str, tuple[Unit, dict[str, str]]] = {
    "Speed": (SPEED, {"speed": ""}),
    "Area change (+ spreads)": (RATE, {"area_rate": ""}),
    "Strain, along any axis": (RATE, {"extension_rate": "extension", "convergence_rate": "convergence"}),
    "Rotation (+ anticlockwise)": (RATE, {"rotation_rate": ""}),
    "Speed on the body axes": (SPEED, {"extension_speed": "extension", "convergence_speed": "convergence"}),
    "Strain on the body axes": (RATE, {"lengthening_rate": "extension", "narrowing_rate": "convergence"}),
}
_MOST_PROGRAMS, _LEAST_SHARE = 4, 0.01


def flow_rate_curves(flow: Flow, parameters: FlowRateParameters | None = None, **options: Any) -> Figure:
    """The cells' mean speed and rates of deformation over time. The arguments are those of `analysis.flow_rates`.

    With `dorsal` or `body_axis`, two more panels show convergence and extension along the embryo's own axes.
    """
    return rate_panels(flow, analysis.flow_rates(flow, parameters, **options))


def rate_panels(flow: Flow, rates: pl.DataFrame) -> Figure:
    shown = {title: panel for title, panel in _PANELS.items() if next(iter(panel[1])) in rates}
    figure, grid = style.panels(*style.grid_shape(len(shown) or 1), height=1.15, key=0.3)
    entries: dict[str, Artist] = {}
    for axes, (title, (unit, names)) in zip(grid, shown.items(), strict=False):
        factor, spelled = scaled_unit([column(rates, name) for name in names], flow.units.spell(unit))
        for index, (name, label) in enumerate(names.items()):
            look = style.line_style(index) if label else {"color": style.INK}
            entries[label] = band(axes, rates, name, factor, **look)
        _from_zero(axes)
        style.over_time(axes, column(rates, "t"), flow.units, title, spelled, indent=0.42)
    if not shown:
        style.over_time(grid[0], column(rates, "t"), flow.units, "Speed", "")
        style.remark(grid[0], "no cells were seen in this region")
    entries["± 1 s.d."] = Patch(facecolor=style.GREY, alpha=0.25, linewidth=0)
    if not is_confirmed(flow):
        entries[NO_FLOW] = Patch(visible=False)
    return style.finish(figure, flow.simulated, [(artist, label) for label, artist in entries.items() if label])


def _from_zero(axes: Axes) -> None:
    axes.update_datalim([(0, 0)], updatex=False)
    axes.axhline(0, color=style.PALE, linewidth=0.6, zorder=0)
    axes.autoscale_view()


def flow_program_maps(flow: Flow) -> Figure:
    """Each program's pattern at its peak, beside its time course: the four strongest, if they have 1% of the flow."""
    return program_sheet(flow, analysis.flow_programs(flow))


def program_sheet(flow: Flow, courses: pl.DataFrame) -> Figure:
    programs, movement = flow.summary()["programs"], movement_of(flow)
    if not programs:
        figure, (axes,) = style.panels(1, 1, height=0.7, key=0)
        style.over_time(axes, movement.times, flow.units, "Flow programs", "")
        diffuse = "no single pattern stands out from the flow that hidden lineages confirm"
        style.remark(
            axes, f"None: {diffuse if is_confirmed(flow) else 'no shared movement helps to predict hidden lineages'}."
        )
        axes.set_yticks([])
        return style.finish(figure, flow.simulated)
    numbers = sorted(np.argsort([-each["share"] for each in programs])[:_MOST_PROGRAMS].tolist())
    numbers = [index for index in numbers if programs[index]["share"] >= _LEAST_SHARE]
    peaks = [programs[index]["peak_time"] for index in numbers]
    fields = [analysis.flow_field(flow, t=t, program=index + 1) for index, t in zip(numbers, peaks, strict=True)]
    sheet = FlowSheet(flow, len(numbers), 2)
    top, beyond = sheet.greatest(fields, "speed")
    sheet.scale("Speed", SPEED, 0, top, field_colours("flux"), "max" if beyond else "neither")
    factor, unit = scaled_unit(column(courses, "speed"), flow.units.spell(SPEED))
    low, high = (column(courses, "speed") + side * column(courses, "speed_error") for side in (-1, 1))
    for row, (index, t, field) in enumerate(zip(numbers, peaks, fields, strict=True)):
        sheet.colour(
            2 * row, field, "speed", f"Program {index + 1} at its peak, {moment(rounded_time(t, flow), flow.units)}"
        )
        sheet.arrows(2 * row, field, sheet.greatest([field], "speed")[0])
        above = sheet.figure.get_figheight() - sheet.centre(2 * row)[1] - sheet.half_height
        axes = style.place(sheet.figure, 4.25, above + 0.03, 2.8, 2 * sheet.half_height - 0.42)
        band(axes, courses.filter(program=index + 1), "speed", factor, color=style.INK)
        _from_zero(axes)
        axes.set_ylim(1.05 * min(low.min(), 0) / factor, 1.05 * high.max() / factor)
        title = f"{percent(programs[index]['share'])} of the flow"
        style.over_time(axes, column(courses, "t"), flow.units, title, with_unit("Speed", unit))
    sheet.entries["time course ± 1 s.d."] = Patch(facecolor=style.INK, alpha=0.22, linewidth=0)
    omitted = f" Not shown: {len(programs) - len(numbers)} weaker." * (len(numbers) < len(programs))
    return sheet.finish(
        peaks[0], [f"Arrows are scaled within each map. Below zero, a program runs against them.{omitted}"]
    )


def flow_dispersal_curve(flow: Flow) -> Figure:
    """How fast cells scatter about the flow over each lag, beside the persistent random walk fitted to that."""
    table, summary, units = analysis.flow_dispersal(flow), flow.summary(), flow.units
    figure, (axes,) = style.panels(1, 1, height=1.45, right=3.1)
    factor, unit = scaled_unit(column(table, "dispersal"), units.spell(DISPERSAL))
    style.describe(axes, "Dispersal", with_unit("Time for which a cell is followed", plain(units.time)), unit)
    if summary["dispersal"] is None:
        style.remark(axes, "the tracks are too short to show it")
        return style.finish(figure, flow.simulated)
    lags = np.linspace(0, column(table, "lag").max(), 100)
    walk = movement_of(flow).wandering.after(lags) * movement_of(flow).wandering_radius ** 2
    entries = [
        (
            band(axes, table, "dispersal", factor, "lag", color=style.INK, marker="o", markersize=2, linewidth=0),
            "measured ± 1 s.d.",
        ),
        (style.curve(axes, lags, walk / factor, **style.line_style(1)), "persistent random walk"),
        (axes.axhline(flow.dispersal / factor, color=style.GREY, linewidth=0.6), "its limit, D"),
    ]
    _from_zero(axes)
    axes.set_xlim(0, None)
    facts = (
        ("Dispersal D", summary["dispersal"], DISPERSAL),
        ("Own speed", summary["own_speed"], SPEED),
        ("Persistence time", summary["persistence_time"], Unit(time=1)),
    )
    lines = [
        f"{name}\n    {plain(measured(value, units.spell(of)), 48) if value else 'not resolved'}"
        for name, value, of in facts
    ]
    if not movement_of(flow).wandering.levels_off:
        lines.append("The curve has not levelled off: D is a lower bound.")
    axes.text(
        1.06,
        1,
        "\n".join(lines),
        transform=axes.transAxes,
        va="top",
        fontsize=style.SMALL,
        color=style.INK,
        linespacing=1.6,
    )
    return style.finish(figure, flow.simulated, entries)
