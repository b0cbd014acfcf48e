"""The quality report: how well the embryo fits the method's picture of cells on a surface, and what was dropped."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NotRequired, Self, TypedDict

import numpy as np

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.sphere.surface import Surface

SurfaceKind = Literal["sphere", "ellipsoid", "free"]


class Range(TypedDict):
    min: float
    median: float
    max: float


class QualitySummary(TypedDict):
    cells_per_frame: Range
    radius: Range
    spread: Range
    cover: Range
    growth_rate: Range
    speed: Range
    drift: float
    elongation: float | None
    noise: float | None
    smoothing: float
    pole_axis: list[float]
    pole_strength: float
    filled: int
    dropped: dict[str, int]
    surface: NotRequired[SurfaceKind]
    residual: NotRequired[float | None]
    turn: NotRequired[float | None]
    """The largest, in degrees."""


@dataclass(frozen=True, eq=False)
class Quality:
    """Measures of the tracks behind a set of cells, in their units. Each series has one value per frame."""

    counts: Ints
    radii: Floats
    """Of the sphere with the surface's area."""
    spread: Floats
    """The standard deviation of the cells' distances from the centre, over that of the surface."""
    cover: Floats
    """The share of the surface that holds cells."""
    growth_rate: Floats
    """`N'/N`, per time unit."""
    centres: Floats
    """(frames, 3), in the file's coordinates."""
    speeds: Floats
    """The median tangential speed, in length per time."""
    outliers: Ints
    """The cells that were dropped, reached by a false link, or stripped of their velocity."""
    rotation: Floats
    """(3, 3): the turn from the file's axes to those of the cells."""
    noise: float | None
    """The localisation noise per axis, as a length; None if the tracks are too short to tell."""
    smoothing: float
    """The time scale of Tikhonov smoothing, in frames."""
    pole_strength: float
    """The distance of the first frame's centre of mass from the centre, over the radius."""
    elongation: float | None
    """The shell's longest axis over its shortest; None unless cells surround the centre at some time."""
    filled: int
    """The cells that were interpolated in gaps of their tracks. `counts` includes them."""
    dropped: dict[str, int]
    """How many detections each rule caught: `off_shell`, `false_links`, `too_fast`; and `without_velocity` in all."""
    surface: SurfaceKind = "sphere"
    residual: float | None = None
    """The root mean square of the cells' distances from the surface, or from their own layer's."""
    stretch: Floats | None = None
    """(frames, 3, 3), unless it is a sphere: the axes of a `Surface` over the radius, on the file's own chart."""
    relief: Floats | None = None
    """Likewise its relief."""
    turn: Floats | None = None
    """(frames, 3): how all cells together have turned since the first frame, as rotation vectors in radians."""
    undone: Floats | None = None
    """(frames, 3, 3): the part of that which was undone, if any. The chart turns with it."""

    def of_frames(self, kept: Bools) -> Self:
        series: dict[str, Any] = {
            name: array for name, array in vars(self).items() if isinstance(array, np.ndarray) and name != "rotation"
        }
        return replace(self, **{name: array[kept] for name, array in series.items()})

    def surface_at(self, times: Floats) -> Surface:
        """On the cells' chart. `times` are those of the frames."""
        if self.stretch is None:
            return Surface(times, self.centres, self.radii[:, None, None] * self.rotation.T, turns=self.undone)
        axes = self.radii[:, None, None] * self.stretch
        return Surface(times, self.centres, axes, self.relief, self.radii, self.undone).with_chart_turned(self.rotation)

    def summary(self) -> QualitySummary:
        """The main facts, as plain JSON values."""
        return {
            "cells_per_frame": _range(self.counts),
            "radius": _range(self.radii),
            "spread": _range(self.spread),
            "cover": _range(self.cover),
            "growth_rate": _range(self.growth_rate),
            "speed": _range(self.speeds),
            "drift": float(np.linalg.norm(self.centres - self.centres[0], axis=1).max()),
            "elongation": self.elongation,
            "noise": self.noise,
            "smoothing": self.smoothing,
            "pole_axis": self.rotation[2].tolist(),
            "pole_strength": self.pole_strength,
            "filled": self.filled,
            "dropped": dict(self.dropped),
            "surface": self.surface,
            "residual": self.residual,
            "turn": None if self.turn is None else float(np.degrees(np.linalg.norm(self.turn, axis=1).max())),
        }


def _range(values: Floats | Ints) -> Range:
    return {"min": values.min().item(), "median": float(np.median(values)), "max": values.max().item()}
