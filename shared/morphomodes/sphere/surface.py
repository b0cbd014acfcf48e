"""All fields live on one chart, the unit sphere. A surface places it in the embryo, and gives lengths and areas."""

from dataclasses import dataclass, replace
from math import isqrt
from typing import TYPE_CHECKING, Self

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.sphere.rotation import turned_series

if TYPE_CHECKING:
    from morphomodes.sphere.relief import Relief

_GROWN = 1.03


@dataclass(frozen=True, eq=False)
class Surface:
    """The map from directions `n` of the chart to the microscope's coordinates.

    Without a relief it is `x = centre(t) + axes(t) n`, and for a sphere the axes are its radius times a rotation. With
    one it is `x = centre + axes m (1 + h(m))`, where `m` is the direction that the relief shifts to `n`. That shift
    gives every part of the chart the same share of the true area, so that even cells are even in the chart too.

    Between `times` the map is interpolated, and beyond them it is held. Each method takes points (..., 3), and one
    time or a time for each.
    """

    times: Floats
    centres: Floats
    """(times, 3)."""
    axes: Floats
    """(times, 3, 3): the columns are the images of the chart's x, y and z."""
    relief: Floats | None = None
    """(times, 2, harmonics): the potential of the shift, and the height `h`."""
    radii: Floats | None = None
    """(times,), with a relief: that of the sphere with the same area."""
    turns: Floats | None = None
    """(times, 3, 3), if the whole embryo turned in the microscope: rotations that follow the axes."""

    @classmethod
    def sphere(cls, radius: float) -> Self:
        """A sphere that rests at the origin."""
        return cls(np.zeros(1), np.zeros((1, 3)), radius * np.eye(3)[None])

    def at(self, series: Floats, t: Floats | float) -> Floats:
        """One of its series, at these times."""
        place = np.interp(t, self.times, np.arange(len(self.times)))
        before = np.floor(place).astype(np.intp)
        late = np.reshape(place - before, np.shape(t) + (1,) * (series.ndim - 1))
        return np.asarray(series[before] + late * (series[np.minimum(before + 1, len(series) - 1)] - series[before]))

    def turn(self, t: Floats | float) -> Floats:
        """(..., 3, 3). Between two frames the embryo turns evenly, and keeps its size."""
        if self.turns is None or len(self.turns) == 1:
            return np.eye(3) if self.turns is None else self.turns[0]
        from scipy.spatial.transform import Rotation, Slerp

        moments, index = np.unique(np.clip(t, self.times[0], self.times[-1]), return_inverse=True)
        return np.asarray(
            Slerp(self.times, Rotation.from_matrix(self.turns))(moments).as_matrix()[index.reshape(np.shape(t))]
        )

    def _axes_at(self, t: Floats | float) -> Floats:
        return self.at(self.axes, t) if self.turns is None else self.turn(t) @ self.at(self.axes, t)

    def _relief_at(self, points: Floats, t: Floats | float) -> "tuple[Relief, Floats]":
        """The relief under each point, and the points in the shape that they share with the times."""
        from morphomodes.sphere.relief import Relief  # compiled, and so not for a process that only meets spheres

        assert self.relief is not None
        moments, index = np.unique(t, return_inverse=True)
        shape = np.broadcast_shapes(points.shape[:-1], np.shape(t))
        which = np.broadcast_to(index.reshape(np.shape(t)), shape).ravel()
        return Relief(self.at(self.relief, moments), which), np.broadcast_to(points, (*shape, 3))

    def rays(self, directions: Floats, t: Floats | float) -> Floats:
        """From the centre to the surface."""
        if self.relief is not None:
            relief, points = self._relief_at(directions, t)
            directions = relief.rays(points.reshape(-1, 3)).reshape(points.shape)
        return _times(self._axes_at(t), directions)

    def ray_lengths(self, directions: Floats, t: Floats | float) -> Floats:
        return np.asarray(np.linalg.norm(self.rays(directions, t), axis=-1))

    def positions(self, directions: Floats, t: Floats | float, depths: Floats | float = 0.0) -> Floats:
        """The points at these `depths` under the surface, on the way to the centre."""
        rays = self.rays(directions, t)
        points: Floats = self.at(self.centres, t) + rays * (1 - depths / np.linalg.norm(rays, axis=-1))[..., None]
        return points

    def locate(self, positions: Floats, t: Floats | float) -> tuple[Floats, Floats]:
        """The places in the chart of any points, and the share of the way from the centre to the surface of each."""
        rays = _times(np.linalg.inv(self._axes_at(t)), positions - self.at(self.centres, t))
        shares = np.linalg.norm(rays, axis=-1)
        directions = rays / shares[..., None]
        if self.relief is None:
            return directions, shares
        shifted, heights = self._relief_at(directions, t)[0].at(directions.reshape(-1, 3))
        return shifted.reshape(directions.shape), shares / (1 + heights.reshape(shares.shape))

    def directions(self, positions: Floats, t: Floats | float) -> Floats:
        return self.locate(positions, t)[0]

    def depths(self, positions: Floats, t: Floats | float) -> Floats:
        distances = np.linalg.norm(positions - self.at(self.centres, t), axis=-1)
        return np.asarray(distances * (1 / self.locate(positions, t)[1] - 1))

    def jacobians(self, directions: Floats, t: Floats | float) -> Floats:
        """The matrices (..., 3, 3) that take steps along the chart to true ones, and each direction to its ray."""
        if self.relief is None:
            return self._axes_at(t)
        relief, points = self._relief_at(directions, t)
        return self._axes_at(t) @ relief.jacobians(points.reshape(-1, 3)).reshape(*points.shape, 3)

    def vectors(self, directions: Floats, steps: Floats, t: Floats | float) -> Floats:
        """Small steps or velocities along the chart at `directions`, in true lengths along the microscope's axes."""
        return _times(self.jacobians(directions, t), steps)

    def normals(self, directions: Floats, t: Floats | float) -> Floats:
        """Outward, and as long as the true area of a steradian of the chart."""
        jacobians = self.jacobians(directions, t)
        normals = _times(np.linalg.inv(jacobians).swapaxes(-1, -2), directions)
        return np.asarray(np.abs(np.linalg.det(jacobians))[..., None] * normals)

    def areas(self, directions: Floats, t: Floats | float = 0.0) -> Floats:
        """The true area of a steradian of the chart."""
        return np.asarray(np.linalg.norm(self.normals(directions, t), axis=-1))

    def radius(self, t: Floats | float = 0.0) -> Floats:
        """That of the sphere with the same area or, without a relief, the same volume."""
        if self.radii is not None:
            return self.at(self.radii, t)
        x, y, z = np.moveaxis(self.at(self.axes, t), -1, 0)
        return np.asarray(np.cbrt(np.abs((np.cross(x, y) * z).sum(axis=-1))))  # `det` rounds through a logarithm

    def with_chart_turned(self, rotation: Floats) -> Self:
        """The same surface, on a chart in which what lay at `n` lies at `rotation @ n`."""
        if self.relief is None:
            return replace(self, axes=self.axes @ rotation.T)
        relief = turned_series(self.relief, rotation, isqrt(self.relief.shape[-1]) - 1)
        return replace(self, axes=self.axes @ rotation.T, relief=relief)

    def turned(self, rotation: Floats) -> Self:
        """Turned about the origin, together with its chart."""
        turns = None if self.turns is None else rotation @ self.turns @ rotation.T
        moved = replace(self, centres=self.centres @ rotation.T, axes=rotation @ self.axes, turns=turns)
        return moved.with_chart_turned(rotation)

    def in_own_axes(self) -> Self | None:
        """About the origin, and along the chart's axes. None for a sphere of about one size."""
        small, large = np.quantile(self.radius(self.times), [0.1, 0.9])
        if self.relief is None and large < _GROWN * small:
            return None
        left, _, right = np.linalg.svd(self.axes[0])
        return replace(self, centres=0 * self.centres, axes=(left @ right).T @ self.axes, turns=None)

    def scaled(self, factor: float) -> Self:
        """Larger or smaller about its centres."""
        return replace(self, axes=factor * self.axes, radii=None if self.radii is None else factor * self.radii)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(vectors @ matrices.T if matrices.ndim == 2 else np.einsum("...ij,...j->...i", matrices, vectors))
