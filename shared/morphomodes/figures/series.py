"""Rotation-invariant observables over time, each in a band of one standard deviation of its sampling error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from morphomodes import analysis
from morphomodes.analysis.occupancy import with_among_cells
from morphomodes.analysis.power import SYMMETRIES
from morphomodes.core.arrays import Floats
from morphomodes.core.units import Units
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import inner
from morphomodes.figures.labels import DEGREE, field_title, plain, scaled_unit, with_unit
from morphomodes.studies.overlay import overlay_embryos

_NAMED_DEGREES = 5
_LOST_IN_NOISE = 0.8
"""The sampling error of a power, as a share of it."""
NOISE: dict[str, Any] = {"linewidth": 0.7, "linestyle": (0, (1, 1.5))}
_COMPARED = {
    "density_fluctuation": "Density fluctuation",
    "polar_share": f"Polar share ({DEGREE} = 1)",
    "nematic_share": f"Nematic share ({DEGREE} = 2)",
    "mean_squared_divergence": "Mean squared divergence",
    "mean_squared_curl": "Mean squared curl",
    "s_curl": "Curl share",
}


def column(table: pl.DataFrame, name: str) -> Floats:
    """A column as floats, with NaN for null."""
    return table[name].cast(pl.Float64).to_numpy()


def band(axes: Axes, table: pl.DataFrame, name: str, factor: float = 1.0, x: str = "t", **look: Any) -> Artist:
    """A column against time, with its `_error`."""
    error = column(table, f"{name}_error") / factor
    values = column(table, name) / factor
    return style.curve(axes, column(table, x), values, None if np.isnan(error).all() else error, **look)


def _fading_band(axes: Axes, table: pl.DataFrame, name: str, **look: Any) -> Artist:
    """For a logarithmic axis: only a pale line where the band would reach down toward zero and hide all else."""
    style.curve(axes, column(table, "t"), column(table, name), **look, linewidth=0.7, alpha=0.35)
    lost = pl.col(f"{name}_error").fill_null(0) > _LOST_IN_NOISE * pl.col(name)
    return band(axes, table.with_columns(pl.when(~lost).then(name).alias(name)), name, **look)


def scaled_series(
    axes: Axes, parts: Sequence[pl.DataFrame], name: str, title: str, units: Units, clock: str = "t"
) -> list[Artist]:
    """A whole panel: one observable from each of several tables. One without a unit is a share."""
    table = pl.concat(parts)
    unit = analysis.column_units(table, units)[name]
    factor, unit = scaled_unit(column(table, name), unit) if unit else (1.0, "")
    lines = [band(axes, part, name, factor, clock, **style.line_style(index)) for index, part in enumerate(parts)]
    style.over_time(axes, column(table, clock), units, title, unit or "Share")
    axes.set_ylim(0, None if unit else 1.02)
    return lines


def band_entry() -> tuple[Artist, str]:
    return Patch(facecolor=style.GREY, alpha=0.25, linewidth=0), "± 1 s.d."


def _error_entry(modes: Modes) -> list[tuple[Artist, str]]:
    return [] if modes.replicates is None else [band_entry()]


def power_spectra(modes: Modes, relative: bool = False) -> Figure:
    """The power of each degree over time for each field, or with `relative` its share of the field's power.

    Triangles mark where the dominant symmetry of the density changes.
    """
    table = analysis.spectra(modes)
    degrees = table.partition_by("degree", maintain_order=True)
    named = len(degrees) if len(degrees) <= _NAMED_DEGREES else _NAMED_DEGREES - 1
    figure, grid = style.field_panels(modes.layout)
    for field, axes in grid:
        name = f"{field.name}_{'share' if relative else 'power'}"
        draw = band if relative else _fading_band
        lines = [draw(axes, part, name, **style.line_style(index)) for index, part in enumerate(degrees[:named])]
        rest = [np.column_stack([modes.times, column(part, name)]) for part in degrees[named:]]
        axes.add_collection(LineCollection(rest, colors=style.GREY, linewidths=0.3, zorder=1), autolim=False)
        label = "Share" if relative else with_unit("Power", plain(modes.units.spell(field.unit.squared)))
        style.over_time(axes, modes.times, modes.units, field_title(field.name), label)
        if not (table[f"{field.name}_power"] > 0).any():
            style.remark(axes, "zero at all times")
        elif not relative:
            style.logarithmic(axes, np.concatenate([column(part, name) for part in degrees[:named]]))
        if relative:
            axes.set_ylim(0, 1.02)
    entries = [(line, with_unit(f"{DEGREE} = {l}", SYMMETRIES.get(l, ""))) for l, line in enumerate(lines, 1)]
    if rest:
        entries.append((Line2D([], [], color=style.GREY, linewidth=0.4), f"{DEGREE} = {named + 1} to {modes.l_max}"))
    if modes.replicates is not None and not relative:
        entries.append((Line2D([], [], color=style.BLUE, linewidth=0.7, alpha=0.35), "lost in noise"))
    return style.finish(figure, modes.simulated, entries + _error_entry(modes) + _mark_changes(grid[0][1], modes))


def _mark_changes(axes: Axes, modes: Modes) -> list[tuple[Artist, str]]:
    times = analysis.symmetry_events(modes).filter(pl.col("event") == "symmetry change")["t"].to_numpy()
    if not len(times):
        return []
    along = axes.get_xaxis_transform()
    axes.vlines(times, 0, 1, transform=along, color=style.GREY, linewidth=0.5, zorder=0)
    (line,) = axes.plot(times, np.full(len(times), 0.97), "v", transform=along, color=style.INK, markersize=4)
    return [(line, "symmetry change")]


def flow_observables(modes: Modes) -> Figure:
    """The density fluctuation, the mean squared divergence and curl, and the curl share `S_curl`."""
    table = analysis.observables(modes)
    figure, (density, flux, share) = style.panels(1, 3)
    _mean_squares(density, table, modes.units, "Density fluctuation", {"density_fluctuation": {"color": style.INK}})
    looks = {"mean_squared_divergence": style.line_style(0), "mean_squared_curl": style.line_style(1)}
    lines = _mean_squares(flux, table, modes.units, "Divergence and curl", looks)
    curl_share(share, table, modes.units)
    entries = [*zip(lines, ("divergence", "curl"), strict=True), *_error_entry(modes)]
    if modes.replicates is not None:
        entries.append((Line2D([], [], color=style.INK, **NOISE), "what sampling noise alone would give"))
    return style.finish(figure, modes.simulated, entries)


def _mean_squares(
    axes: Axes, table: pl.DataFrame, units: Units, title: str, looks: dict[str, dict[str, Any]]
) -> list[Artist]:
    unit = analysis.column_units(table, units)[next(iter(looks))]
    tops = table[inner(len(table))].select(pl.col(name) + pl.col(f"{name}_error").fill_null(0) for name in looks)
    factor, unit = scaled_unit(tops.to_numpy(), unit)
    lines = [band(axes, table, name, factor, **look) for name, look in looks.items()]
    times = column(table, "t")
    for name, look in looks.items():
        style.curve(axes, times, column(table, f"{name}_noise") / factor, color=look["color"], **NOISE)
    style.over_time(axes, times, units, title, unit)
    axes.set_ylim(0, 1.15 * tops.to_numpy().max() / factor or 1)
    return lines


def curl_share(axes: Axes, table: pl.DataFrame, units: Units) -> None:
    band(axes, table, "s_curl", color=style.INK)
    style.over_time(axes, column(table, "t"), units, "Curl share", "Share of the flux power")
    axes.set_ylim(0, 1.02)
    if table["s_curl"].is_null().all():
        style.remark(axes, "no flux")


def defect_history(modes: Modes, defects: pl.DataFrame | None = None) -> Figure:
    """The number of defects over time, where they lie, and the curl share. `defects` is `find_defects(modes)`."""
    defects = analysis.find_defects(modes) if defects is None else defects
    if "among_cells" not in defects:  # stored by release 0.1.0
        defects = with_among_cells(defects, modes)
    figure, (number, where, share) = style.panels(1, 3)
    entries = _defect_panels(number, where, modes, defects)
    curl_share(share, analysis.observables(modes), modes.units)
    return style.finish(figure, modes.simulated, entries + _error_entry(modes))


def defects_alone(modes: Modes, defects: pl.DataFrame) -> Figure:
    """`defect_history` for a page that shows the curl share already."""
    figure, (number, where) = style.panels(1, 2)
    return style.finish(figure, modes.simulated, _defect_panels(number, where, modes, defects))


def _defect_panels(number: Axes, where: Axes, modes: Modes, defects: pl.DataFrame) -> list[tuple[Artist, str]]:
    total, among = (column(analysis.defect_counts(defects, among_cells=only), "count") for only in (None, True))
    everywhere = style.curve(number, modes.times, total, color=style.GREY, linewidth=0.7, drawstyle="steps-mid")
    inside = style.curve(number, modes.times, among, color=style.INK, drawstyle="steps-mid")
    style.over_time(number, modes.times, modes.units, "Number of defects", "Defects")
    number.set_ylim(0, 1.08 * np.nanmax([*total, 3]))
    number.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if np.isnan(total).all():
        style.remark(number, "no frame has only\nisolated zeros")
    entries = [(everywhere, "all zeros of the flux"), (inside, "among cells")]
    for label, colour, size, rule in (
        ("few or no cells", style.PALE, 1.2, ~pl.col("among_cells")),
        ("positive", style.ORANGE, 1.8, pl.col("among_cells") & (pl.col("charge") >= 0)),
        ("negative", style.BLUE, 1.8, pl.col("among_cells") & (pl.col("charge") < 0)),
    ):
        places = defects.filter(rule).select("t", "latitude").to_numpy().T
        where.plot(*places, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=len(defects) > 5000)
        entries.append((Line2D([], [], linestyle="", marker="o", markersize=3, color=colour), label))
    style.over_time(where, modes.times, modes.units, "Where they lie", "Latitude (°)")
    where.set(ylim=(-94, 94), yticks=[-90, -45, 0, 45, 90])
    return entries


def embryo_comparison(embryos: Sequence[Modes]) -> Figure:
    """Observables of several embryos, overlaid. None depends on how an embryo is turned."""
    parts = overlay_embryos(embryos).partition_by("embryo", maintain_order=True)
    names = [f"{index}: {plain(each.name, 28)}".rstrip(": ") for index, each in enumerate(embryos, 1)]
    # Recordings whose clocks share no stretch of time can only be compared from their starts.
    clock = "t" if max(each.times[0] for each in embryos) < min(each.times[-1] for each in embryos) else "elapsed"
    return overlaid(parts, names, embryos[0].units, any(each.simulated for each in embryos), clock)


def overlaid(parts: Sequence[pl.DataFrame], names: Sequence[str], units: Units, simulated: bool, clock: str) -> Figure:
    """Several tables of observables, against their column `clock`."""
    columns = min(len(parts), 3)
    figure, grid = style.panels(2, 3, height=1.2, key=0.1 + 0.15 * -(-len(parts) // columns))
    for (name, title), axes in zip(_COMPARED.items(), grid, strict=True):
        lines = scaled_series(axes, parts, name, title, units, clock)
        if clock == "elapsed":
            axes.set_xlabel(with_unit("Time since the first frame", plain(units.time, 12)))
    return style.finish(figure, simulated, list(zip(lines, names, strict=True)), columns)
