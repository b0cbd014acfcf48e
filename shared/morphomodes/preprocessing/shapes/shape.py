"""A shape as numbers: `x = centre + A m (1 + h(m))` for unit vectors `m`, where `A = size (1 + stretch)` is symmetric.

In order, they are the centre (3), the size, five for the stretch, and the harmonics of `h` from degree 3 on. So an
embryo that only grows changes one of them, and a shape of degree l has `(l + 1)^2`: 4 for a sphere, 9 for an ellipsoid.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.preprocessing.rows import lengths
from morphomodes.sphere.harmonics import padded, scalar_harmonics
from morphomodes.sphere.series import evaluate

SPHERE, ELLIPSOID = 1, 2
CENTRE, SIZE, STRETCHES, HEIGHTS = slice(0, 3), 3, slice(4, 9), slice(9, None)

_UPPER = np.triu(np.ones((3, 3), bool), 1)
_SHEARS = [np.outer(a, b) + np.outer(b, a) for a, b in np.eye(3)[np.argwhere(_UPPER)]]
_BASIS = np.array([np.diag([1, -1, 0]), np.diag([1, 1, -2]) / np.sqrt(3), *_SHEARS])


def axes_of(numbers: Floats) -> Floats:
    """`A` (..., 3, 3)."""
    stretch = np.tensordot(padded(numbers[..., :9], 9)[..., STRETCHES], _BASIS, 1)
    return np.asarray(numbers[..., SIZE, None, None] * (np.eye(3) + stretch))


def heights_of(numbers: Floats) -> Floats:
    """`h` (..., harmonics), from l = 0."""
    return np.asarray(numbers * (np.arange(numbers.shape[-1]) >= HEIGHTS.start))


def ellipsoid(centre: Floats, axes: Floats) -> Floats:
    """Its nine numbers."""
    size = max(np.trace(axes) / 3, 1e-12)
    return np.concatenate([centre, [size], np.tensordot(_BASIS, axes / size) / 2])


class Placed(NamedTuple):
    """Points beside a shape. Each is measured from where the ray through it meets the surface."""

    directions: Floats
    """`m`."""
    normals: Floats
    heights: Floats
    """`1 + h`."""
    reaches: Floats
    """How far the surface there moves out if `h` grows by 1."""
    sizes: Floats
    outside: Floats
    """The distance from the surface, along its normal."""

    def depths(self, radius: float | None = None) -> Floats:
        """Under the surface along its normal, or as a share of the way to the centre, times this `radius`."""
        return -self.outside if radius is None else -self.outside * radius / (self.reaches * self.heights)

    def slopes(self, count: int) -> Floats:
        """(points, count): how far the surface moves out under each point, with each of the shape's numbers."""
        products = (self.normals[:, :, None] * self.directions[:, None, :]).reshape(-1, 9)
        parts = [self.normals, (self.reaches * self.heights / self.sizes)[:, None]]
        parts.append(products @ _BASIS.reshape(-1, 9).T * (self.heights * self.sizes)[:, None])
        if count > HEIGHTS.start:
            parts.append((scalar_harmonics(self.directions, isqrt(count) - 1)[HEIGHTS] * self.reaches).T)
        return np.hstack(parts)[:, :count]


def place(points: Floats, offsets: Ints, numbers: Floats) -> Placed:
    """The points from `offsets[i]` to `offsets[i + 1]` belong to the shape `numbers[i]`."""
    counts = np.diff(offsets)
    inverses = np.repeat(np.linalg.inv(axes_of(numbers)), counts, axis=0)
    rays = np.einsum("nij,nj->ni", inverses, points - np.repeat(numbers[:, CENTRE], counts, axis=0))
    shares = np.maximum(lengths(rays), 1e-12)
    directions = np.where(shares[:, None] > 1e-12, rays / shares[:, None], [0.0, 0.0, 1.0])
    heights, uphill = np.ones(len(points)), directions
    if numbers.shape[1] > HEIGHTS.start:
        found = evaluate(heights_of(numbers)[:, None] * np.array([[1], [0], [1]]), directions, offsets)
        heights = np.maximum(1 + found[:, 3], 0.05)
        uphill = directions - found[:, :3] / heights[:, None]
    normals = np.einsum("nij,nj->ni", inverses, uphill)
    reaches = 1 / lengths(normals)
    return Placed(
        directions,
        normals * reaches[:, None],
        heights,
        reaches,
        np.repeat(numbers[:, SIZE], counts),
        (shares - heights) * reaches,
    )
