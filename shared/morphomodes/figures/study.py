"""The figures of a study: its groups side by side, their differences, and every embryo's measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.units import SPEED
from morphomodes.figures import mollweide, style
from morphomodes.figures.labels import plain, scaled_unit, with_unit
from morphomodes.figures.scale import UNSEEN, field_colours
from morphomodes.figures.sheet import FLOW, LINE, Sheet, arrowheads
from morphomodes.figures.wording import number
from morphomodes.sphere.points import east_and_north, from_angles
from morphomodes.studies.comparison import LATITUDES, LEVEL, LONGITUDES, MEASURES
from morphomodes.studies.result import StudyResult

TITLES = {name: name.removesuffix("_speed").replace("_", " ").capitalize() for name in MEASURES} | {
    "delay": "Age at one stage"
}
_MARKERS, _ARROW = "osD^vP", 0.13  # inches
_GRID = len(LATITUDES), len(LONGITUDES)


class _PatchSheet(Sheet):
    """Maps of the atlas, from rows with a latitude and a longitude. A patch without a row is grey."""

    def __init__(self, study: StudyResult, rows: int, columns: int) -> None:
        super().__init__(rows, columns, study.simulated, note=LINE)
        self.time_unit = plain(study.units.time, 16)
        self.entries: dict[str, Artist] = {"too few cells to compare": Patch(facecolor=UNSEEN)}

    def scale(self, label: str, unit: str, low: float, high: float, colours: Colormap) -> None:
        self._factor, spelled = scaled_unit([low, high], unit)
        self._colours = ScalarMappable(Normalize(low / self._factor, high / self._factor or 1.0), colours)
        style.colour_bar(self.figure, self._colours, with_unit(label, spelled), (0.25, self.height + 0.12, 2.2, 0.09))

    def colour(self, slot: int, rows: pl.DataFrame, values: Floats, title: str) -> None:
        grid, pixels = np.full(_GRID, np.nan), mollweide.pixels(120)
        grid[_patches(rows)] = values / self._factor
        heights, turns = (pixels[..., 2] + 1) / 2, np.arctan2(pixels[..., 1], pixels[..., 0]) / (2 * np.pi) + 0.5
        ring, column = (
            np.minimum(at * count, count - 1).astype(int) for at, count in zip((heights, turns), _GRID, strict=True)
        )
        self.image(slot, self._colours.get_cmap().with_extremes(bad=UNSEEN)(self._colours.norm(grid[ring, column])))
        self.title(slot, title)

    def span(self, first: float, last: float) -> str:
        return f"{number(first)} to {number(last)} {self.time_unit}"

    def arrows(self, slot: int, rows: pl.DataFrame, fastest: float) -> None:
        """Of every other patch."""
        rows = rows.drop_nulls("velocity_east")
        rows = rows.filter(np.add(*_patches(rows)) % 2 == 0)
        angles = np.radians(rows.select("latitude", "longitude").to_numpy().T)
        points, (east, north) = from_angles(*angles), east_and_north(*angles)
        velocities = (
            rows["velocity_east"].to_numpy()[:, None] * east + rows["velocity_north"].to_numpy()[:, None] * north
        )
        sizes = np.minimum(np.linalg.norm(velocities, axis=1) / (fastest or 1), 1)
        middles = mollweide.project(points)
        halves = mollweide.project(points + 1e-4 * velocities / (fastest or 1)) - middles
        halves *= (_ARROW / 2 * sizes / np.maximum(np.linalg.norm(halves, axis=1), 1e-300))[:, None]
        middles, kept = self.centre(slot) + self.half_height * middles, sizes > 0.1
        segments = np.stack([middles - halves, middles + halves], axis=1)[kept]
        self.axes.add_collection(LineCollection(list(segments), colors=FLOW, linewidths=0.5, snap=False), autolim=False)
        heads = arrowheads(segments, 0.015 + 0.025 * sizes[kept])
        self.axes.add_collection(PolyCollection(list(heads), facecolors=FLOW, linewidths=0), autolim=False)

    def fence(self, slot: int, rows: pl.DataFrame) -> None:
        """A line around these patches."""
        inside: Bools = np.zeros(_GRID, bool)
        inside[_patches(rows)] = True
        heights, turns = np.linspace(-1, 1, _GRID[0] + 1), np.linspace(-np.pi, np.pi, _GRID[1] + 1) * (1 - 1e-9)
        across, along = np.diff(np.pad(inside, 1), axis=0)[:, 1:-1], np.diff(np.pad(inside, 1), axis=1)[1:-1]
        sides = [(heights[[i, i]], turns[j : j + 2]) for i, j in np.argwhere(across)]
        sides += [(np.linspace(heights[i], heights[i + 1], 6), turns[[j]]) for i, j in np.argwhere(along)]
        lines = [self.centre(slot) + self.half_height * mollweide.project(mollweide.unit_vectors(*s)) for s in sides]
        self.axes.add_collection(
            LineCollection(lines, zorder=4, capstyle="round", colors="black", linewidths=1), autolim=False
        )
        self.entries[f"differs (adjusted p ≤ {LEVEL:g})"] = Patch(facecolor="white", edgecolor="black")

    def finish(self, arrow: str = "") -> Figure:
        if arrow:
            self.entries[arrow] = Line2D([], [], color=FLOW, linewidth=0.7, marker=">", markersize=2.5)
        width, height = self.figure.get_size_inches()
        entries = [(artist, label) for label, artist in self.entries.items()]
        style.legend(
            self.figure, entries, 2, loc="upper left", bbox_to_anchor=(2.75 / width, 1 - (self.height + 0.06) / height)
        )
        self.footnote(
            "Equal-area maps of the atlas, on its clock. Its pole is at the top, and its midline runs down the middle."
        )
        return self.figure


def _patches(rows: pl.DataFrame) -> tuple[Ints, Ints]:
    return np.searchsorted(LATITUDES, rows["latitude"] - 1e-6), np.searchsorted(LONGITUDES, rows["longitude"] - 1e-6)


def _speeds(rows: pl.DataFrame) -> Floats:
    return np.asarray(np.hypot(rows["velocity_east"].to_numpy(), rows["velocity_north"].to_numpy()))


def _greatest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def group_maps(study: StudyResult) -> Figure:
    """Each group's mean density and flow, early, half way and late."""
    edges, fields = study.edges, study.fields
    shown = [0, (len(edges) - 1) // 2, len(edges) - 2]
    sheet, fields = (
        _PatchSheet(study, len(study.groups), len(shown)),
        fields.filter(pl.col("t_first").is_in(edges[shown])),
    )
    densest, fastest = _greatest(fields["relative_density"].to_numpy()), _greatest(_speeds(fields))
    colours = field_colours("density")
    sheet.scale("Density, over an even spread", "", 0, densest, colours.with_extremes(under=colours(0.0)))
    for row, group in enumerate(study.groups):
        for column, period in enumerate(shown):
            own, slot = fields.filter(group=group, t_first=edges[period]), len(shown) * row + column
            title = f"{plain(group, 18)}, {sheet.span(*edges[period : period + 2])}"
            sheet.colour(slot, own, own["relative_density"].to_numpy(), title)
            sheet.arrows(slot, own, fastest)
    return sheet.finish(f"flow, up to {number(fastest, 2)} {plain(study.units.spell(SPEED), 24)}")


def difference_maps(study: StudyResult, group: str, field: str) -> Figure:
    """One group less the reference, in every period. The scale is that of all groups."""
    edges, maps = study.edges, study.maps.filter(field=field)
    sheet, flowing = _PatchSheet(study, -(-(len(edges) - 1) // 3), 3), field == "velocity"
    maps = maps.with_columns(value=_speeds(maps) if flowing else maps["relative_density"])
    top, less = _greatest(maps["value"].to_numpy()), f"{plain(group, 16)} − {plain(study.groups[0], 16)}"
    if flowing:
        sheet.scale(f"Flow, {less}", study.units.spell(SPEED), 0, top, field_colours("flux"))
    else:
        sheet.scale(f"Relative density, {less}", "", -top, top, field_colours("density difference", signed=True))
    for slot, first in enumerate(edges[:-1]):
        own = maps.filter(group=group, t_first=first)
        sheet.colour(slot, own, own["value"].to_numpy(), sheet.span(first, edges[slot + 1]))
        sheet.fence(slot, own.filter("significant"))
        if flowing:
            sheet.arrows(slot, own, top)
    return sheet.finish("direction of the difference" * flowing)


def _key(study: StudyResult, *, lines: bool) -> list[tuple[Artist, str]]:
    looks = [style.line_style(index) if lines else _dots(index) for index in range(len(study.groups))]
    counts = study.embryos["group"].to_list()
    return [
        (Line2D([], [], **look), f"{plain(group, 24)} (n = {counts.count(group)})")
        for look, group in zip(looks, study.groups, strict=True)
    ]


def _dots(index: int) -> dict[str, Any]:
    marker = _MARKERS[(index + index // len(_MARKERS)) % len(_MARKERS)]
    return {"color": style.line_style(index)["color"], "linestyle": "", "marker": marker, "markersize": 3.2}


def _panels(study: StudyResult, names: Sequence[str], columns: int, below: float) -> tuple[Figure, list[Axes]]:
    key = 0.1 + 0.16 * -(-len(study.groups) // 4)
    figure, grid = style.panels(-(-max(len(names), 1) // columns), columns, height=1.15, key=key, below=below)
    for spare in grid[len(names) :]:
        spare.remove()
    return figure, grid[: len(names)]


def group_curves(study: StudyResult) -> Figure:
    """A thin line for each embryo, and a thick one for its group's mean."""
    names = [name for name in MEASURES if name in study.curves]
    (figure, grid), times = _panels(study, names, 3, 0.42), study.curves["t"].unique().sort().to_numpy()
    for axes, name in zip(grid, names, strict=True):
        factor, unit = scaled_unit(study.curves[name].to_numpy(), study.units.spell(MEASURES[name]))
        for index, group in enumerate(study.groups):
            own, look = (
                study.curves.filter(group=group)[name].to_numpy().reshape(-1, len(times)) / factor,
                style.line_style(index),
            )
            axes.plot(times, own.T, linewidth=0.5, alpha=0.5, color=look["color"])
            axes.plot(times, own.mean(axis=0), linewidth=1.8, zorder=3, **look)
        axes.axhline(0, color=style.PALE, linewidth=0.6, zorder=0)
        style.over_time(axes, times, study.units, TITLES[name], unit, indent=0.42)
    return style.finish(figure, study.simulated, _key(study, lines=True), 4)


def measure_dots(study: StudyResult) -> Figure:
    """A dot for each embryo, and a bar for its group's mean. Under each group is its adjusted p."""
    names, count = [name for name in MEASURES if name in study.embryos], len(study.groups)
    figure, grid = _panels(study, names, 4 if count < 3 else 3 if count < 5 else 1 if count > 7 else 2, 0.24)
    for axes, name in zip(grid, names, strict=True):
        factor, unit = scaled_unit(study.embryos[name].to_numpy(), study.units.spell(MEASURES[name]))
        found = dict(study.tests.filter(measure=name).select("group", "p_adjusted").rows())
        for index, group in enumerate(study.groups):
            own = study.embryos.filter(group=group)[name].to_numpy() / factor
            axes.plot(index + np.linspace(-0.3, 0.3, len(own) + 2)[1:-1], own, **_dots(index))
            axes.plot([index - 0.33, index + 0.33], [own.mean()] * 2, color=style.INK, linewidth=0.9)
        labels = [f"p = {found[group]:.2g}" if group in found else "" for group in study.groups]
        axes.set_xticks(range(count), labels)
        for label, group in zip(axes.get_xticklabels(), study.groups, strict=True):
            label.set_fontweight("bold" if found.get(group, 1) <= LEVEL else "normal")
        axes.set_xlim(-0.6, count - 0.4)
        style.describe(axes, TITLES[name], "", unit or "× the mean", indent=0.42)
    return style.finish(figure, study.simulated, _key(study, lines=False), 4)
