"""The shape of a simulated embryo, and how it lies under the microscope. Lengths are in radii.

The surface is the image of the unit sphere under `u -> (w(u_z) u_x, w(u_z) u_y, a u_z)`, with the width
`w(s) = b (1 - taper tanh 2s)`. Without taper that is an ellipsoid, with `a / b = elongation` and the volume of the unit
sphere; with it, a pear whose neck points to +z. It shares no code with the fits that are tested on it.
"""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.sphere.points import unit_vectors
from morphomodes.synthetic.random_points import along_surface, cap_points

_DRIFT = 0.06  # the standard deviation of the centre's path
_HEIGHTS = np.linspace(-1, 1, 4001)


class Shape:
    """Points are (points, 3), on the embryo's own axes."""

    def __init__(self, elongation: float, taper: float) -> None:
        self.length, self.girth, self.taper = elongation ** (2 / 3), elongation ** (-1 / 3), taper
        self.round = elongation == 1 and taper == 0
        width, slope = self._width(_HEIGHTS)
        ring = 1 - _HEIGHTS**2
        bands = 2 * np.pi * width * np.sqrt(self.length**2 * ring + (slope * ring - width * _HEIGHTS) ** 2)
        self._area_below = np.append(0, np.cumsum((bands[1:] + bands[:-1]) / 2 * np.diff(_HEIGHTS)))
        self.area = float(self._area_below[-1])
        self.volume = float(np.pi * self.length * np.trapezoid(width**2 * ring, _HEIGHTS))

    def scattered(self, rng: np.random.Generator, count: int, degrees: float = 180) -> Floats:
        """Points that are even per true area, on the share of it that a cap of this angle has of a sphere."""
        points = cap_points(rng, count, degrees)
        if self.round:
            return points
        height = np.interp((1 + points[:, 2]) / 2 * self.area, self._area_below, _HEIGHTS)
        longitude, ring = np.arctan2(points[:, 1], points[:, 0]), np.sqrt(1 - height**2)
        points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
        return points * self._stretch(height)

    def normals(self, points: Floats) -> Floats:
        """Outward, at points of the surface."""
        if self.round:
            return points
        height = points[:, 2] / self.length
        width, slope = self._width(height)
        across = points[:, :2] / width[:, None]
        along = (height - np.sum(across**2, axis=1) * slope / width) / self.length
        return unit_vectors(np.column_stack([across / width[:, None], along]))

    def tangential(self, vectors: Floats, points: Floats) -> Floats:
        return along_surface(vectors, self.normals(points))

    def nearest(self, points: Floats) -> Floats:
        """For points just off the surface. They return along the normal, since any other way would be a drift."""
        if self.round:
            return unit_vectors(points)
        near = self._onto(points)
        return self._onto(near + self.tangential(points - near, near))

    def depths(self, points: Floats) -> Floats:
        """The factor by which the surface must be enlarged to pass through each point."""
        factor = np.linalg.norm(points, axis=1)
        for _ in range(40):
            inside = points / factor[:, None]
            factor = factor * np.linalg.norm(inside / self._stretch(inside[:, 2] / self.length), axis=1)
        return np.asarray(factor)

    def _onto(self, points: Floats) -> Floats:
        directions = unit_vectors(points / self._stretch(points[:, 2] / self.length))
        return directions * self._stretch(directions[:, 2])

    def _stretch(self, height: Floats) -> Floats:
        width = self._width(height)[0]
        return np.column_stack([width, width, np.full(len(height), self.length)])

    def _width(self, height: Floats) -> tuple[Floats, Floats]:
        """`w`, and its derivative."""
        step = np.tanh(2 * height)
        return self.girth * (1 - self.taper * step), -2 * self.girth * self.taper * (1 - step**2)


class Pose:
    """A random tilt, a drifting centre, and a size that grows steadily to `swelling`. The stage goes from 0 to 1."""

    def __init__(self, rng: np.random.Generator, swelling: float) -> None:
        first, second = unit_vectors(rng.normal(size=(2, 3)))
        second = unit_vectors(np.cross(first, second))[0]
        self.axes: Floats = np.array([first, second, np.cross(first, second)])
        self.sway, self.swelling = rng.normal(0, _DRIFT, (2, 3)), swelling

    def centre(self, stage: float) -> Floats:
        return np.asarray(1.5 + stage * self.sway[0] + np.sin(np.pi * stage) * self.sway[1])

    def size(self, stage: float) -> float:
        return 1 + stage * (self.swelling - 1)

    def seen(self, points: Floats, stage: float) -> Floats:
        """From the embryo's own axes to the microscope's."""
        return self.centre(stage) + self.size(stage) * points @ self.axes
