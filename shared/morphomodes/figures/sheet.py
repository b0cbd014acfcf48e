"""A sheet of Mollweide maps that share one colour scale and one legend."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike

from morphomodes import analysis
from morphomodes.analysis.time_range import frames_of
from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.data.unseen import is_seen
from morphomodes.figures import mollweide, streamlines, style
from morphomodes.figures.grid import Grid, outgrows_one_scale, true_ranges
from morphomodes.figures.labels import with_unit
from morphomodes.figures.scale import FieldScale, emptiness
from morphomodes.figures.wording import surface_name
from morphomodes.parameters.figures import MapParameters

FLOW, FAINT_FLOW, UNSEEN = "#22303f", "#b4b9c2", "#8d939c"
MARKS: dict[str, dict[str, Any]] = {
    "defect +1": {"marker": "o", "markersize": 5.5, "markerfacecolor": "white", "markeredgecolor": "black"},
    "defect −1": {"marker": "D", "markersize": 4.6, "markerfacecolor": style.BLUE, "markeredgecolor": "black"},
    "+1, few or no cells": {"marker": "o", "markersize": 3.4, "markerfacecolor": "none", "markeredgecolor": style.GREY},
    "−1, few or no cells": {"marker": "D", "markersize": 2.9, "markerfacecolor": "none", "markeredgecolor": style.GREY},
}
FLAWS = {"degenerate": "degenerate flux", "zero-field": "no flux", "unresolved": "some defects unresolved"}

_TITLE, _GAP, KEY, LINE = 0.22, 0.16, 0.68, 0.14  # inches


@dataclass(frozen=True)
class View:
    """What one map shows: one frame, its defects, and a title."""

    title: str
    modes: Modes
    defects: pl.DataFrame | None = None


def views(modes: Modes, titles: Sequence[str], with_defects: bool) -> list[View]:
    """One view per frame. A title says so if the frame's defects could not all be found."""
    frames = [frames_of(modes, slice(frame, frame + 1)) for frame in range(len(titles))]
    if not with_defects:
        return list(map(View, titles, frames))
    found = analysis.find_defects(modes).partition_by("frame", maintain_order=True)
    return [
        View(with_unit(title, FLAWS.get(defects["status"][0], "")), frame, defects)
        for title, frame, defects in zip(titles, frames, found, strict=True)
    ]


def chart_note(modes: Modes, field: str) -> str:
    """What a reader must know of a map, unless the embryo is a sphere of one size."""
    unseen = "" if modes.unseen is None else "Solid grey was out of view. "
    if modes.shape is None:
        return unseen.strip()
    radii = modes.shape.radius(modes.shape.times)
    size = " An even spread is that at its mean size." * bool(
        np.ptp(radii) > 0.01 * modes.radius and not outgrows_one_scale(modes)
    )
    chart = f"An equal-area chart of {surface_name(modes)}."
    return f"{unseen}{chart} Values are those on that surface.{size * (field == 'density')}"


class Sheet:
    """A figure with slots for maps, row by row. Under their `height` is room for a key, and `note` inches more."""

    zoom = 1.0

    def __init__(self, rows: int, columns: int, simulated: bool, *, wide: bool = False, note: float = 0.0) -> None:
        self._columns, width = columns, style.WIDTH if columns > 1 or wide else 5.8
        self.half_height = (width / columns - _GAP) / 4
        self.height = rows * (2 * self.half_height + _TITLE + 0.06) + 0.04
        self.figure = style.finish(style.canvas(self.height + KEY + note, width), simulated)
        self.axes = style.stage(self.figure)

    def centre(self, slot: int) -> Floats:
        """The middle of a slot, in inches from the figure's lower left corner."""
        row, column = divmod(slot, self._columns)
        down = (row + 1) * (2 * self.half_height + _TITLE + 0.06) - self.half_height - 0.02
        return np.array([(column + 0.5) * (4 * self.half_height + _GAP), self.figure.get_figheight() - down])

    def clear(self) -> None:
        axes = self.axes
        for artist in (*axes.images, *axes.collections, *axes.lines, *axes.patches, *axes.texts):
            artist.remove()

    def title(self, slot: int, text: str) -> None:
        x, y = self.centre(slot)
        self.axes.text(x, y + self.half_height + 0.06, text, ha="center", fontsize=style.FONT, color=style.INK)

    def footnote(self, text: str) -> None:
        """Under the key."""
        width, height = self.figure.get_size_inches()
        self.figure.text(
            0.2 / width, 1 - (self.height + KEY - 0.06) / height, text, va="top", fontsize=6, color=style.GREY
        )

    def extent(self, slot: int) -> tuple[float, float, float, float]:
        (x, y), half = self.centre(slot), self.half_height
        return x - 2 * half, x + 2 * half, y - half, y + half

    def edge(self, slot: int, **look: Any) -> Ellipse:
        size = (4 * self.half_height, 2 * self.half_height)
        return Ellipse(tuple(self.centre(slot)), *size, transform=self.axes.transData, **look)

    def outline(self, slot: int) -> Ellipse:
        """Draw the edge and the graticule of a map, and return the edge."""
        lines = [self.centre(slot) + self.zoom * self.half_height * line for line in mollweide.graticule()]
        graticule = LineCollection(lines, colors=style.INK, alpha=0.13, linewidths=0.3)
        self.axes.add_collection(graticule, autolim=False).set_clip_path(self.edge(slot))
        edge = self.edge(slot, fill=False, edgecolor=style.GREY, linewidth=0.6, zorder=3)
        self.axes.add_artist(edge)
        return edge

    def image(self, slot: int, values: ArrayLike, **colours: Any) -> None:
        """Fill a map with values at `mollweide.pixels`, and outline it."""
        self.axes.imshow(
            values, extent=self.extent(slot), origin="lower", aspect="auto", interpolation="bilinear", **colours
        ).set_clip_path(self.outline(slot))


class MapSheet(Sheet):
    """Maps of modes.

    The colour scale spans the frames of `scale`. The key also tells if the views `beside` them go past either end.
    """

    def __init__(
        self,
        scale: Sequence[Modes],
        chosen: MapParameters,
        rows: int,
        columns: int,
        *,
        beside: Sequence[View] = (),
        moving: bool = False,
        label: str | None = None,
    ) -> None:
        self._chosen, self._moving, note = chosen, moving, chart_note(scale[0], chosen.field)
        self._scale = FieldScale(chosen.field, scale, [view.modes for view in beside], moving)
        self._scale.label = label or self._scale.label
        self._strongest = float(np.hstack([true_ranges(each) for each in scale])[2, self._scale.frames].max()) or 1.0
        super().__init__(rows, columns, scale[0].simulated, wide=moving, note=LINE * bool(note))
        self._scale.add_bar(self.figure, self.height + 0.12)
        self._add_legend("" if beside else "truncation")
        if note:
            self.footnote(note)

    def _add_legend(self, cause: str) -> None:
        entries: list[tuple[Artist, str]] = []
        if self._chosen.defects:
            entries += [(Line2D([], [], linestyle="", markeredgewidth=0.7, **m), name) for name, m in MARKS.items()]
        entries += self._scale.entries(cause)
        if self._chosen.streamlines:
            entries.append((Line2D([], [], color=FLOW, linewidth=0.9), "flow; thicker is stronger"))
        width, height = self.figure.get_size_inches()
        corner = (2.75 / width, 1 - (self.height + 0.06) / height)
        style.legend(self.figure, entries, 3 if width > 6 else 2, loc="upper left", bbox_to_anchor=corner)

    def show(self, slot: int, view: View) -> None:
        grid, centre, colours = Grid(view.modes), self.centre(slot), self._scale.colours
        levels = self._scale.levels(view.modes, grid, mollweide.pixels(2 * grid.rings))
        self.image(slot, levels, cmap=colours.cmap, norm=Normalize(*colours.get_clim()), interpolation_stage="data")
        if self._chosen.streamlines:
            self._flow(grid, centre, emptiness(view.modes))
        if view.defects is not None:
            self._mark(view.defects, centre)
        self._cover_unseen(slot, view.modes)
        self.title(slot, view.title)

    def _cover_unseen(self, slot: int, frame: Modes) -> None:
        if frame.unseen is not None:
            hidden = ~is_seen(frame.unseen, mollweide.pixels(200), frame.times[0])
            cover = np.where(hidden[..., None], to_rgba(UNSEEN), to_rgba(UNSEEN, 0))
            drawn = self.axes.imshow(cover, extent=self.extent(slot), origin="lower", aspect="auto", zorder=5)
            drawn.set_clip_path(self.edge(slot))

    def _flow(self, grid: Grid, centre: Floats, empty: float) -> None:
        spacing = 0.16 / self.half_height**0.6
        if self._moving:
            lines = streamlines.short_lines(grid.heading, round(6 / spacing**2))
        else:
            lines = streamlines.spaced_lines(grid.heading, spacing)
        if not lines:
            return
        starts, ends = np.concatenate([line[:-1] for line in lines]), np.concatenate([line[1:] for line in lines])
        steps = np.array([len(line) - 1 for line in lines])
        headed = np.zeros(len(starts), bool)
        headed[np.cumsum(steps) - (1 if self._moving else (steps + 1) // 2)] = True
        segments = centre + self.half_height * np.stack([mollweide.project(starts), mollweide.project(ends)], axis=1)
        fields = grid.at(starts)
        strength = np.sqrt(np.minimum(np.linalg.norm(fields[:, 1:], axis=1) / self._strongest, 1))
        colours = np.where(fields[:, :1] < empty, to_rgba(FAINT_FLOW), to_rgba(FLOW))
        whole = mollweide.unbroken(starts, ends)
        # Segments that look alike are drawn as one broken line, since Matplotlib's cost is per line.
        looks, look = np.unique(np.column_stack([strength.round(1), colours])[whole], axis=0, return_inverse=True)
        broken = np.pad(segments[whole], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        strokes = [broken[look == index].reshape(-1, 2) for index in range(len(looks))]
        widths = 0.25 + 0.8 * looks[:, 0]
        drawn = LineCollection(strokes, colors=looks[:, 1:], linewidths=widths, capstyle="round", snap=False)
        self.axes.add_collection(drawn, autolim=False)
        headed &= whole
        heads = arrowheads(segments[headed], 0.03 + 0.03 * strength[headed])
        self.axes.add_collection(PolyCollection(list(heads), facecolors=colours[headed], linewidths=0), autolim=False)

    def _mark(self, defects: pl.DataFrame, centre: Floats) -> None:
        """Those among cells come last, to lie on top."""
        for (among, positive), mark in reversed(
            list(zip(product((True, False), repeat=2), MARKS.values(), strict=True))
        ):
            chosen = defects.filter(pl.col("among_cells") == among, (pl.col("charge") >= 0) == positive)
            if not len(chosen):
                continue
            places = centre + self.half_height * mollweide.project(chosen.select("x", "y", "z").to_numpy())
            self.axes.plot(*places.T, zorder=4, linestyle="", markeredgewidth=0.7, **mark)
            for (x, y), charge in zip(places, chosen["charge"], strict=True):
                if abs(charge) != 1:
                    self.axes.text(x + 0.05, y + 0.03, f"{charge:+d}", fontsize=style.SMALL, color=style.INK)


def arrowheads(segments: Floats, sizes: Floats) -> Floats:
    """Triangles (segments, 3, 2) that point along each segment, at its end."""
    along = segments[:, 1] - segments[:, 0]
    along *= (sizes / np.maximum(np.linalg.norm(along, axis=1), 1e-12))[:, None]
    across = 0.38 * along[:, ::-1] * [1, -1]
    return segments[:, 1:] + np.stack([0.6 * along, across - 0.4 * along, -across - 0.4 * along], axis=1)
