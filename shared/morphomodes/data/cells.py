"""Cells on the unit sphere, which is the chart of their surface, ready to be coarse-grained."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from morphomodes.core import archive
from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.errors import DataError
from morphomodes.core.notebook import summary_html
from morphomodes.core.units import Units
from morphomodes.data import packing
from morphomodes.data.layers import checked_layer
from morphomodes.data.provenance import Provenance
from morphomodes.data.quality import Quality
from morphomodes.data.turnover import within_layer
from morphomodes.sphere.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 4
FEWEST_LINEAGES = 8
"""For halves of an embryo, and for lineages to hide."""

_ARRAYS = ("times", "frame", "directions", "angular_velocities", "lineage")
_PER_CELL = ("track", "false_links", "depth", "layer", "events", "clone")
_OPTIONAL = (*_PER_CELL, "parents", "unseen")
_FACTS = ("radius", "name", "simulated", "provenance")


@dataclass(frozen=True, eq=False, repr=False)
class Cells:
    """Every cell of every frame, sorted by frame. No frame is empty."""

    times: Floats
    """(frames,), increasing."""
    frame: Ints
    """(cells,), an index into `times`."""
    directions: Floats
    """(cells, 3), unit vectors."""
    angular_velocities: Floats
    """(cells, 3), tangential, in radians per time unit. NaN where a track is too short to have one."""
    lineage: Ints
    """(cells,), from 0. Shared by a cell, its daughters, and the tracks that seem to continue them."""
    radius: float = 1.0
    units: Units = field(default_factory=Units)
    name: str = ""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    quality: Quality | None = None
    """The quality report, for cells that come from tracks."""
    track: Ints | None = None
    """(cells,), the `track_id`."""
    false_links: Bools | None = None
    """(cells,): true where the step from the track's last position is a jump that no cell made."""
    parents: Ints | None = None
    """(daughters, 2): the `track_id` of each track that has a parent, and the parent's."""
    depth: Floats | None = None
    """(cells,), the distance under the surface, in the unit of length."""
    layer: Ints | None = None
    """(cells,), an index into `layers`."""
    layers: tuple[str, ...] = ()
    columns: dict[str, Floats] = field(default_factory=dict)
    """(cells,) each: the further columns of numbers in the table of tracks."""
    events: Ints | None = None
    """(cells,): where cells divide, arrive and are lost, as flags. `analysis.turnover` counts them."""
    clone: Ints | None = None
    """(cells,), from 0, in an embryo of very few lineages: the parts of them that stand in for lineages."""
    unseen: Floats | None = None
    """(caps, 6), if part of the embryo was out of view: each cap's axis, the cosine of its angle, and its two times."""

    def __post_init__(self) -> None:
        shapes = [np.shape(getattr(self, name)) for name in _ARRAYS]
        cells = len(self.frame)
        if len(shapes[0]) != 1 or shapes[1:] != [(cells,), (cells, 3), (cells, 3), (cells,)] or not cells:
            found = ", ".join(f"{name} {shape}" for name, shape in zip(_ARRAYS, shapes, strict=True))
            raise DataError(f"Found {found}. Give (frames,), (cells,), (cells, 3), (cells, 3) and (cells,).")
        # A copy in which the five arrays above were replaced by a subset no longer knows the rest of its cells.
        for name in _PER_CELL:
            if np.shape(getattr(self, name)) != (cells,):
                object.__setattr__(self, name, None)
        object.__setattr__(self, "layers", () if self.layer is None else self.layers)
        object.__setattr__(self, "columns", {name: old for name, old in self.columns.items() if len(old) == cells})

    @property
    def counts(self) -> Ints:
        """The number of cells in each frame."""
        return np.diff(np.searchsorted(self.frame, np.arange(len(self.times) + 1)))

    @cached_property
    def surface(self) -> Surface:
        """Where the directions lie in the coordinates of the tracks."""
        if (fit := self.quality) is None or len(fit.radii) != len(self.times):
            return Surface.sphere(self.radius)
        return fit.surface_at(self.times)

    @property
    def shape(self) -> Surface | None:
        """The surface about the origin and along the chart's axes, or None for a sphere of about one size."""
        return self.surface.in_own_axes()

    def of_layer(self, name: str) -> Self:
        """The cells of one layer, on the same chart and at their own mean depth. Frames without any are left out."""
        own = np.flatnonzero(self.layer == self.layers.index(checked_layer(name, self.layers)))
        layer = self._only(own, name=f"{self.name} ({name})".strip(), layers=(), layer=None, warnings=())
        events = None if layer.events is None else within_layer(layer.events, layer.frame)
        if layer.depth is None or layer.quality is None or len(layer.quality.radii) != len(layer.times):
            return dataclasses.replace(layer, events=events)
        rays = layer.surface.ray_lengths(layer.directions, layer.times[layer.frame])
        share = 1 - float(np.mean(layer.depth / rays))
        depth, quality = (
            layer.depth - (1 - share) * rays,
            dataclasses.replace(layer.quality, radii=share * layer.quality.radii),
        )
        return dataclasses.replace(
            layer, events=events, depth=depth.astype(np.float32), radius=share * layer.radius, quality=quality
        )

    def _only(self, rows: Ints, **changes: Any) -> Self:
        kept, quality = np.bincount(self.frame[rows], minlength=len(self.times)) > 0, self.quality
        parts: dict[str, Any] = {
            key: None if (old := getattr(self, key)) is None else old[rows] for key in _ARRAYS[1:] + _PER_CELL
        }
        parts["frame"] = (np.cumsum(kept) - 1).astype(np.int32)[self.frame[rows]]
        parts["columns"] = {key: column[rows] for key, column in self.columns.items()}
        parts["quality"] = quality.of_frames(kept) if quality and len(quality.radii) == len(self.times) else quality
        return dataclasses.replace(self, **parts | changes, times=self.times[kept])

    @property
    def births(self) -> Bools:
        """(cells,): true on the first position of each track that has a parent."""
        return self._track_edges(1, 0)

    @property
    def ends(self) -> Bools:
        """(cells,): true where a track ends without a daughter, before the last frame."""
        return self._track_edges(-1, 1) & (self.frame < len(self.times) - 1)

    def _track_edges(self, step: int, role: int) -> Bools:
        if self.track is None or self.parents is None:
            raise DataError("These cells do not know their tracks. Make them again with preprocess.")
        ids, rows = np.unique(self.track[::step], return_index=True)
        edges = np.zeros(len(self.track), bool)
        edges[::step][rows] = np.isin(ids, self.parents[:, role], invert=bool(role))
        return edges

    def summary(self) -> dict[str, Any]:
        """The main facts, as plain JSON values."""
        return {
            "name": self.name,
            "simulated": self.simulated,
            "frames": len(self.times),
            "time_range": [float(self.times[0]), float(self.times[-1])],
            "positions": len(self.frame),
            "cells_per_frame": [int(self.counts.min()), int(self.counts.max())],
            "lineages": int(np.count_nonzero(np.bincount(self.lineage))),
            "radius": float(self.radius),
            "layers": list(self.layers),
            "signals": list(self.columns),
            "quality": None if self.quality is None else self.quality.summary(),
            "units": dataclasses.asdict(self.units),
        }

    def save(self, place: archive.Place) -> None:
        """Write an `.npz` file that `Cells.load` opens in this and every later release."""
        header = {name: getattr(self, name) for name in _FACTS}
        header |= {"units": dataclasses.asdict(self.units), "warnings": self.warnings, "quality": None}
        header |= {"layers": self.layers, "columns": list(self.columns)}
        rows = {name: getattr(self, name) for name in _ARRAYS[1:] + _PER_CELL}
        rows |= {f"column.{index}": values for index, values in enumerate(self.columns.values())}
        header["packed"], packed = packing.pack({name: np.asarray(a) for name, a in rows.items() if a is not None})
        arrays = {"times": self.times, "parents": self.parents, "unseen": self.unseen, **packed}
        if self.quality is not None:
            measures = vars(self.quality)
            header["quality"] = {name: value for name, value in measures.items() if not isinstance(value, np.ndarray)}
            arrays |= {f"quality.{name}": value for name, value in measures.items() if name not in header["quality"]}
        archive.write(place, "cells", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, place: archive.Place) -> Self:
        header, arrays = archive.read(place, "cells", FORMAT_VERSION)
        with archive.reading(place, "cells"):
            if header.get("packed"):
                arrays = packing.unpack(header["packed"], arrays, archive.size_of(place))
            return cls._restored(header, arrays)

    @classmethod
    def _restored(cls, header: dict[str, Any], arrays: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {name: header[name] for name in _FACTS} | {name: arrays.pop(name) for name in _ARRAYS}
        fields |= {name: arrays.pop(name, None) for name in _OPTIONAL} | {"layers": tuple(header.get("layers", ()))}
        fields["columns"] = {name: arrays.pop(f"column.{i}") for i, name in enumerate(header.get("columns", ()))}
        if header["quality"] is not None:
            series = {name.removeprefix("quality."): array for name, array in arrays.items()}
            fields["quality"] = Quality(**header["quality"] | series)
        return cls(**fields, units=Units(**header["units"]), warnings=tuple(header["warnings"]))

    def plot(self) -> "Figure":
        """The cells on the sphere, at a few times."""
        from morphomodes.figures import cells_on_sphere

        return cells_on_sphere(self)

    def __repr__(self) -> str:
        return f"<Cells {self.name!r}: {len(self.frame)} in {len(self.times)} frames, radius = {self.radius:.4g}>"

    def _repr_html_(self) -> str:
        facts = {
            "frames": f"{len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g} {self.units.time}",
            "cells per frame": f"{self.counts.min()} to {self.counts.max()}",
            "radius": f"{self.radius:.4g} {self.units.length}",
        }
        if self.quality is not None:
            facts["surface"] = self.quality.surface
            facts["radial spread"] = f"{np.median(self.quality.spread):.1%} of the radius"
            facts["cover"] = f"{self.quality.cover.min():.0%} to {self.quality.cover.max():.0%} of the surface"
            facts["outliers"] = f"{self.quality.outliers.sum()} detections"
        return summary_html(f"{'Simulated cells' if self.simulated else 'Cells'} {self.name}", facts, self.warnings)


def thinned(cells: Cells, most: int) -> Cells:
    """Whole lineages with about `most` positions. Multiples of the golden ratio pick them evenly."""
    share = most / len(cells.frame)
    return cells if share >= 1 else cells._only(np.flatnonzero(cells.lineage * 0.6180339887498949 % 1 < share))
