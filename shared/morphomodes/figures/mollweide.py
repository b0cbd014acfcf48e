"""Mollweide's equal-area map of the sphere: +z at the top, +x in the middle, +y to its right.

The map fills the ellipse (u / 2)^2 + v^2 <= 1. With `2 a + sin 2 a = pi sin(latitude)`, a point lies at
`u = 2 longitude cos(a) / pi`, `v = sin(a)`.
"""

import numpy as np

from morphomodes.core.arrays import Bools, Floats

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 4097)
_HEIGHTS = (2 * _ANGLES + np.sin(2 * _ANGLES)) / np.pi


def unit_vectors(z: Floats, longitude: Floats) -> Floats:
    ring = np.sqrt(np.clip(1 - z * z, 0, None))
    return np.stack(np.broadcast_arrays(ring * np.cos(longitude), ring * np.sin(longitude), z), axis=-1)


def project(points: Floats) -> Floats:
    """From unit vectors (..., 3) to the map (..., 2)."""
    angle = np.interp(points[..., 2], _HEIGHTS, _ANGLES)
    longitude = np.arctan2(points[..., 1], points[..., 0])
    return np.stack([2 * longitude * np.cos(angle) / np.pi, np.sin(angle)], axis=-1)


def unproject(u: Floats, v: Floats) -> Floats:
    """From the map to unit vectors (..., 3). A place beside the ellipse counts as on its edge."""
    angle = np.arcsin(np.clip(v, -1, 1))
    longitude = np.clip(np.pi * u / (2 * np.cos(angle)), -np.pi, np.pi)
    return unit_vectors((2 * angle + np.sin(2 * angle)) / np.pi, longitude)


def graticule() -> list[Floats]:
    """Parallels every 30 degrees and meridians every 60, as lines on the map."""
    along = np.linspace(-1, 1, 61)
    parallels = [unit_vectors(np.sin(np.radians([a, a])), np.array([-np.pi, np.pi])) for a in range(-60, 61, 30)]
    meridians = [unit_vectors(np.sin(along * np.pi / 2), np.radians([a])) for a in range(-120, 121, 60)]
    return [project(line) for line in parallels + meridians]


def pixels(rows: int, zoom: float = 1.0) -> Floats:
    """The unit vectors (rows, 2 rows, 3) of an image of the map or its enlarged middle, from the lower left."""
    v, u = (np.arange(rows) + 0.5) / rows * 2 - 1, (np.arange(2 * rows) + 0.5) / rows * 2 - 2
    return unproject(u / zoom, v[:, None] / zoom)


def unbroken(starts: Floats, ends: Floats) -> Bools:
    """False for a short step across the map's edge, where y changes sign behind the sphere: it would cross the map."""
    return (starts[:, 1] * ends[:, 1] > 0) | (starts[:, 0] + ends[:, 0] > 0.1)
