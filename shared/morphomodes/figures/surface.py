"""The embryo's own surface, seen from the side and from far away."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from morphomodes.analysis.time_range import frames_of, snapshots
from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.units import amount
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import chosen_times
from morphomodes.figures.grid import Grid, angles
from morphomodes.figures.labels import moment, plain
from morphomodes.figures.scale import FieldScale, with_named_field
from morphomodes.figures.wording import number
from morphomodes.parameters.figures import MapParameters
from morphomodes.sphere.points import from_angles, unit_vectors
from morphomodes.sphere.surface import Surface

_TILT, _LONG = np.radians(20), 1.15
_RINGS = 37
_MESH = from_angles(angles(_RINGS)[0][:, None], angles(_RINGS)[1])
_POLES = {"+x": (1, 0, 0), "−x": (-1, 0, 0), "+y": (0, 1, 0), "−y": (0, -1, 0), "+z": (0, 0, 1), "−z": (0, 0, -1)}
_KEY = 0.62  # inches


def _viewpoint(surface: Surface, t: float) -> Floats:
    """Rows: rightward, upward and toward the viewer, who is near +x and a little above, but not at a long end."""
    toward, up = np.array([np.cos(_TILT), 0, np.sin(_TILT)]), np.array([0.0, 0, 1])
    directions, lengths, _ = np.linalg.svd(surface.at(surface.axes, t))
    if lengths[0] > _LONG * lengths[2]:
        long = directions[:, 0]
        toward = toward if abs(toward @ long) < 0.8 else np.array([0.0, 1, 0])
        toward = toward - long * (toward @ long)
        up = np.cross(long, toward)
        up = up * np.copysign(1, up[2])
    right = np.cross(up, toward)
    return unit_vectors(np.array([right, np.cross(toward, right), toward]))


class Shelf:
    """A figure with a slot for each time, all at one scale. With `sides` = 2, further rows show them from behind."""

    def __init__(self, surface: Surface, times: Floats, length: str, sides: int = 1) -> None:
        self._surface, self._times, self._length = surface, times, length
        self._view = _viewpoint(surface, float(times[len(times) // 2]))
        self._rays = [surface.rays(_MESH, t) for t in times]
        wide, tall, _ = np.abs(np.array(self._rays) @ self._view.T).max(axis=(0, 1, 2))
        long = wide > 1.6 * tall
        self._columns = min(len(times), 2 if long and sides == 1 else 4)
        self._pitch = style.WIDTH / self._columns if long and len(times) > 1 else max(1.8, 3.6 / self._columns)
        self._scale = 0.45 * self._pitch / max(wide, tall)
        self._half, self._rows = self._scale * tall, -(-len(times) // self._columns)
        self.height = sides * self._rows * (2 * self._half + 0.3) + 0.1
        self.figure = style.canvas(self.height + _KEY, self._columns * self._pitch)
        self.axes = style.stage(self.figure)

    def _slot(self, slot: int) -> tuple[Floats, Floats, int]:
        """Its middle in inches, its viewpoint, and the index of its time."""
        behind, index = divmod(slot, len(self._times))
        row, column = divmod(index, self._columns)
        down = (behind * self._rows + row + 1) * (2 * self._half + 0.3) - self._half - 0.05
        view = self._view * np.array([-1, 1, -1] if behind else [1, 1, 1])[:, None]
        return np.array([(column + 0.5) * self._pitch, self.height + _KEY - down]), view, index

    def size(self, slot: int) -> float:
        """The mean radius, in inches."""
        return float(self._scale * self._surface.radius(self._times[self._slot(slot)[2]]))

    def project(self, slot: int, directions: Floats) -> tuple[Floats, Bools]:
        """Places in inches, and whether each faces the viewer."""
        middle, view, index = self._slot(slot)
        rays, normals = (of(directions, self._times[index]) for of in (self._surface.rays, self._surface.normals))
        return middle + self._scale * rays @ view[:2].T, normals @ view[2] >= 0

    def body(self, slot: int, colours: Floats | None = None) -> None:
        """The surface: bare, or in the colours (rings, longitudes, 4) of its mesh."""
        middle, view, index = self._slot(slot)
        if colours is None and self._surface.relief is None:
            self.axes.add_artist(
                Circle(tuple(middle), self.size(slot), fill=False, edgecolor=style.GREY, linewidth=0.6)
            )
            return
        seen = self._rays[index] @ view.T
        places = middle + self._scale * seen[..., :2]
        facing = unit_vectors(self._surface.normals(_MESH.reshape(-1, 3), self._times[index])) @ view[2]
        node = np.arange(len(facing)).reshape(_MESH.shape[:2])
        a, b, c, d = node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]
        triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
        triangles = triangles[facing[triangles].max(axis=1) > 0]
        triangles = triangles[np.argsort(seen[..., 2].ravel()[triangles].sum(axis=1))]
        shade = 1 - 0.3 * (1 - facing.clip(0, 1))[:, None] ** 3  # only the rim darkens, so colours stay readable
        painted = shade * (np.ones(3) if colours is None else colours.reshape(-1, 4)[:, :3])
        corners = places.reshape(-1, 2)
        mesh = TriMesh(Triangulation(corners[:, 0], corners[:, 1], triangles), facecolors=painted, rasterized=True)
        self.axes.add_collection(mesh, autolim=False)
        front = np.where(facing.reshape(*node.shape, 1) > 0, places, np.nan)
        lines = [*front[6:-1:6], *front[:, :-1:12].swapaxes(0, 1)]
        self.axes.add_collection(LineCollection(lines, colors=style.INK, alpha=0.16, linewidths=0.3), autolim=False)
        for name, (x, y), near in zip(_POLES, *self.project(slot, np.array([*_POLES.values()], float)), strict=True):
            if near:
                self.axes.text(x, y, name, ha="center", va="center", fontsize=6, color=style.INK, zorder=3)

    def title(self, slot: int, text: str) -> None:
        x, y = self._slot(slot)[0]
        self.axes.text(x, y + self._half + 0.08, text, ha="center", fontsize=style.SMALL, color=style.INK)

    def finish(self, simulated: bool, entries: Sequence[tuple[Artist, str]]) -> Figure:
        """Add a scale bar and the legend, to the right of the room for a colour bar."""
        width, height = self.figure.get_size_inches()
        length = float(f"{0.5 / self._scale:.1g}")
        self.axes.plot([width - 0.15 - length * self._scale, width - 0.15], [_KEY - 0.03] * 2, color=style.INK)
        label = amount(number(length), plain(self._length, 12))
        self.axes.text(width - 0.15, _KEY - 0.08, label, ha="right", va="top", fontsize=style.SMALL, color=style.INK)
        style.legend(self.figure, entries, loc="lower right", bbox_to_anchor=(1, 0.1 / height))
        return style.finish(self.figure, simulated)


def surface_views(modes: Modes, times: ArrayLike | None = None, field: str = "density") -> Figure:
    """A field on the embryo's own surface at these times (by default four), from one side and from behind.

    `field` is as in `field_maps`. The marks +x to −z are the same places as on a map.
    """
    field = MapParameters.resolve(options={"field": field}).field
    shown = snapshots(with_named_field(modes, field), chosen_times(modes.times, times, 4))
    scale, shelf = FieldScale(field, [shown]), Shelf(shown.surface, shown.times, modes.units.length, sides=2)
    for index, t in enumerate(shown.times):
        frame = frames_of(shown, slice(index, index + 1))
        colours = scale.colours.to_rgba(scale.levels(frame, Grid(frame), _MESH))
        for slot, side in ((index, ""), (index + len(shown.times), ", from behind")):
            shelf.body(slot, colours)
            shelf.title(slot, moment(t, modes.units) + side)
    scale.add_bar(shelf.figure, shelf.height)
    return shelf.finish(modes.simulated, scale.entries(""))
