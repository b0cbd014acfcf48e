"""All fields live on one chart, the unit sphere. A surface places it in the embryo, and gives lengths and areas."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from morphomodes.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """The map `x = centre(t) + axes(t) n` from directions `n` to the microscope's coordinates.

    For a sphere the axes are its radius times a rotation. Between `times` the map is interpolated, and beyond them it
    is held. Each method takes points (..., 3), and one time or a time for each.
    """

    times: Floats
    centres: Floats
    """(times, 3)."""
    axes: Floats
    """(times, 3, 3): the columns are the images of the chart's x, y and z."""

    @classmethod
    def sphere(cls, radius: float) -> Self:
        """A sphere that rests at the origin."""
        return cls(np.zeros(1), np.zeros((1, 3)), radius * np.eye(3)[None])

    def _at(self, series: Floats, t: Floats | float) -> Floats:
        columns = [np.interp(t, self.times, column) for column in series.reshape(len(series), -1).T]
        return np.stack(columns, axis=-1).reshape(*np.shape(t), *series.shape[1:])

    def positions(self, directions: Floats, t: Floats | float, depths: Floats | float = 0.0) -> Floats:
        """The points at these `depths` under the surface, on the way to the centre."""
        rays = self.vectors(directions, directions, t)
        points: Floats = self._at(self.centres, t) + rays * (1 - depths / np.linalg.norm(rays, axis=-1))[..., None]
        return points

    def depths(self, positions: Floats, t: Floats | float) -> Floats:
        above, centre = self.positions(self.directions(positions, t), t), self._at(self.centres, t)
        depths: Floats = np.linalg.norm(above - centre, axis=-1) - np.linalg.norm(positions - centre, axis=-1)
        return depths

    def directions(self, positions: Floats, t: Floats | float) -> Floats:
        """The places in the chart of any points, which need not lie on the surface."""
        rays = (np.linalg.inv(self._at(self.axes, t)) @ (positions - self._at(self.centres, t))[..., None])[..., 0]
        unit: Floats = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
        return unit

    def vectors(self, directions: Floats, steps: Floats, t: Floats | float) -> Floats:
        """Small steps or velocities along the chart at `directions`, in true lengths along the microscope's axes."""
        return (self._at(self.axes, t) @ steps[..., None])[..., 0]

    def areas(self, directions: Floats, t: Floats | float = 0.0) -> Floats:
        """The true area of a steradian of the chart."""
        axes = self._at(self.axes, t)
        normals = (directions[..., None, :] @ np.linalg.inv(axes))[..., 0, :]
        areas: Floats = np.abs(np.linalg.det(axes)) * np.linalg.norm(normals, axis=-1)
        return areas

    def radius(self, t: Floats | float = 0.0) -> Floats:
        """That of the sphere with the same volume."""
        x, y, z = np.moveaxis(self._at(self.axes, t), -1, 0)
        return np.asarray(np.cbrt(np.abs((np.cross(x, y) * z).sum(axis=-1))))  # `det` rounds through a logarithm
