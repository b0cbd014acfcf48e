"""Mollweide maps of a flow's chart, which are grey where and when no cells were seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.units import Unit, amount
from morphomodes.figures import style
from morphomodes.figures.flow.framing import Framing
from morphomodes.figures.labels import moment, plain, scaled_unit, with_unit
from morphomodes.figures.scale import UNSEEN
from morphomodes.figures.sheet import FLOW, LINE, Sheet, arrowheads
from morphomodes.figures.streamlines import even_points
from morphomodes.figures.wording import clock, number
from morphomodes.flow.coverage import PATCHES, patch_centres, patch_of
from morphomodes.flow.model import Flow, is_confirmed, movement_of

UNSURE = "#98a0aa"
CLEAR = 2.0
"""Standard errors by which a value must differ from zero."""
NO_FLOW = "Hidden lineages confirm no flow: take any pattern here as noise."

_SCALED = 0.99  # of the values: the rest lie mostly at the edge of the data
_SLIGHT = 0.1  # radians, or strain, over the whole recording
_SPACING = 0.13  # inches between arrows


def vectors(table: pl.DataFrame, prefix: str = "") -> Floats:
    return table.select(pl.col(f"{prefix}{axis}").cast(pl.Float64) for axis in "xyz").to_numpy()


class FlowSheet(Sheet):
    """`finish` adds the key: a colour bar if there is a scale, the legend, and how the maps lie in the microscope."""

    def __init__(self, flow: Flow, rows: int, columns: int, including: Sequence[Floats] = ()) -> None:
        self.flow, self.movement = flow, movement_of(flow)
        super().__init__(rows, columns, flow.simulated, note=LINE * (2 if self.movement.surface.relief is None else 3))
        self.confirmed = is_confirmed(flow)
        self.framing = Framing.of(self.movement.coverage, np.vstack([np.empty((0, 3)), *including]))
        self.zoom = self.framing.zoom
        self.entries: dict[str, Artist] = {"no cells seen": Patch(facecolor=UNSEEN)}
        self._colours: ScalarMappable | None = None
        self._factor = 1.0

    def greatest(self, tables: Sequence[pl.DataFrame], name: str) -> tuple[float, bool]:
        """The end of a colour scale, and whether any value lies beyond it. Noise alone must not fill the scale."""
        sizes = np.abs(np.concatenate([table[name].to_numpy() for table in tables]))
        top = float(np.quantile(sizes, _SCALED)) if len(sizes) else 0.0
        if not self.confirmed:
            slight = _SLIGHT * (self.flow.radius if name == "speed" else 1) / np.ptp(self.movement.coverage.edges)
            top = max(5 * top, float(slight))
        return top, bool((sizes > top).any())

    def scale(self, name: str, unit: Unit, low: float, high: float, colours: Colormap, extend: str = "neither") -> None:
        self._factor, spelled = scaled_unit([low, high], self.flow.units.spell(unit))
        self._colours = ScalarMappable(Normalize(low / self._factor, high / self._factor or 1.0), colours)
        where = (0.25, self.height + 0.12, 2.2, 0.09)
        style.colour_bar(self.figure, self._colours, with_unit(name, spelled), where, extend)

    def chart(self, table: pl.DataFrame) -> Floats:
        """The directions of a table's positions, each at its time."""
        return self.movement.surface.directions(vectors(table), table["t"].to_numpy())

    def place(self, slot: int, directions: Floats) -> Floats:
        """In inches."""
        return self.centre(slot) + self.half_height * self.framing.project(directions)

    def cover(self, slot: int, t: float, title: str) -> None:
        """A map that is white where cells were seen."""
        self._paint(slot, np.where(self.movement.coverage.seen(patch_centres(), t), 0.0, np.nan), None, title)

    def colour(self, slot: int, table: pl.DataFrame, name: str, title: str) -> None:
        """A map of one column of a table on the patches. It is grey where the table has no row."""
        values = np.full(PATCHES, np.nan)
        values[patch_of(self.chart(table))] = table[name].to_numpy() / self._factor
        self._paint(slot, values, self._colours, title)

    def _paint(self, slot: int, values: Floats, colours: ScalarMappable | None, title: str) -> None:
        patches, weights = self.framing.blend
        seen = np.sum(weights * np.isfinite(values)[patches], axis=-1)
        shown = np.sum(weights * np.nan_to_num(values)[patches], axis=-1) / np.maximum(seen, 1e-12)
        painted = np.ones(3) if colours is None else colours.to_rgba(shown)[..., :3]
        opacity = np.clip(4 * seen - 1.5, 0, 1)[..., None]
        image = opacity * painted + (1 - opacity) * np.array(to_rgb(UNSEEN))
        self.image(slot, (255 * image).round().astype(np.uint8))
        self.title(slot, title)

    def thinned(self, table: pl.DataFrame) -> pl.DataFrame:
        """Rows that lie evenly, and far enough apart for an arrow each."""
        wanted = patch_of(even_points(round(2 * np.pi * (self.zoom * self.half_height / _SPACING) ** 2)))
        return table.filter(np.isin(patch_of(self.chart(table)), wanted))

    def strokes(self, slot: int, table: pl.DataFrame, along: str, sizes: Floats, sure: Bools, *, headed: bool) -> None:
        """An arrow or a bar for each row, along the vector in the columns `along`. `sizes` are from 0 to 1."""
        steps, t = vectors(table, along), table["t"].to_numpy()
        steps = steps * 1e-5 * self.flow.radius / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
        middles = self.place(slot, self.chart(table))
        halves = self.place(slot, self.movement.surface.directions(vectors(table) + steps, t)) - middles
        lengths = np.linalg.norm(halves, axis=1)
        kept = (lengths < 0.01) & (sizes > 0.02)  # a longer step has crossed the map's edge
        halves *= (0.5 * _SPACING * sizes / np.maximum(lengths, 1e-300))[:, None]
        segments = np.stack([middles - halves, middles + halves], axis=1)[kept]
        colours = np.where(sure[kept, None] & self.confirmed, to_rgb(FLOW), to_rgb(UNSURE))
        drawn = LineCollection(list(segments), colors=colours, linewidths=0.6 if headed else 0.9, snap=False)
        self.axes.add_collection(drawn, autolim=False)
        if headed:
            heads = arrowheads(segments, 0.018 + 0.03 * sizes[kept])
            self.axes.add_collection(PolyCollection(list(heads), facecolors=colours, linewidths=0), autolim=False)

    def arrows(self, slot: int, field: pl.DataFrame, fastest: float) -> None:
        few = self.thinned(field)
        speeds = few["speed"].to_numpy()
        sure = speeds > CLEAR * few["velocity_error"].to_numpy()
        self.strokes(slot, few, "velocity_", np.minimum(speeds / (fastest or 1), 1), sure, headed=True)
        for label, colour in (("direction; longer is faster", FLOW), ("within the noise", UNSURE)):
            self.entries[label] = Line2D([], [], color=colour, linewidth=0.7, marker=">", markersize=2.5)

    def dots(self, slot: int, directions: Floats, label: str, **look: Any) -> None:
        (self.entries[label],) = self.axes.plot(*self.place(slot, directions).T, linestyle="", zorder=4, **look)

    def finish(self, t: float, notes: Sequence[str] = ()) -> Figure:
        width, height = self.figure.get_size_inches()
        left = 0.15 if self._colours is None else 2.75
        entries = [(artist, label) for label, artist in self.entries.items()]
        corner = (left / width, 1 - (self.height + 0.06) / height)
        style.legend(self.figure, entries, int((width - left) / 1.9), loc="upper left", bbox_to_anchor=corner)
        notes = [*notes, *([] if self.confirmed else [NO_FLOW])]
        self.footnote("\n".join(filter(None, [self._orientation(t), " ".join(notes)])))
        return self.figure

    def _orientation(self, t: float) -> str:
        surface, units = self.movement.surface, self.flow.units
        middle, right, top = (
            f"({', '.join(number(round(part, 2)) for part in ray / np.linalg.norm(ray))})"
            for ray in surface.rays(self.framing.turn, t)
        )
        faces = f"In the tracks' x, y, z, the middle faces {middle}, up is {top} and right is {right}."
        radius, length = float(surface.radius(t)) / self.zoom, plain(units.length, 12)
        if surface.relief is None:
            grows = "" if surface.in_own_axes() is None else f" at t = {clock(t)}"
            width = amount(number(2 * np.pi * radius, 2), length)
            return f"{faces} {'Enlarged; width' if self.zoom > 1 else 'Width'}{grows}: {width}."
        area = amount(number(4 * np.pi * radius**2, 2), plain(units.spell(Unit(length=2)), 16))
        return (
            f"{faces}\nAn equal-area chart of the embryo's own surface{', enlarged' * (self.zoom > 1)}: {area} at "
            f"{moment(t, units)}. It distorts lengths and angles; the values are true."
        )
