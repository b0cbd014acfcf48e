"""Points and directions on the unit sphere. Angles are in radians, latitude is 90° at +z, and longitude 0 at +x."""

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError

NUDGE = 1e-5  # radians


def unit_vectors(points: ArrayLike) -> Floats:
    """Directions (points, 3), or a single one, scaled to length 1."""
    array = np.atleast_2d(np.asarray(points, float))
    if array.ndim != 2 or array.shape[1] != 3:
        raise ParameterError(f"The points have shape {array.shape}. Give (points, 3), one direction x, y, z per row.")
    lengths = np.linalg.norm(array, axis=1, keepdims=True)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise ParameterError("A point is zero or not finite. Give each as a direction from the centre, such as 0,0,1.")
    directions: Floats = array / lengths
    return directions


def from_angles(latitude: Floats, longitude: Floats) -> Floats:
    ring = np.cos(latitude)
    return _vectors(ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude))


def to_angles(points: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude of points (..., 3)."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)


def east_and_north(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """The local axes (..., 3). With the outward normal they are right-handed."""
    latitude, longitude = np.broadcast_arrays(latitude, longitude)
    east = _vectors(-np.sin(longitude), np.cos(longitude), np.zeros(()))
    return east, from_angles(latitude + np.pi / 2, longitude)


def angle_between(a: Floats, b: Floats) -> Floats:
    """The angle between unit vectors (..., 3), accurate near 0 and 180° too."""
    angle: Floats = 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
    return angle


def nudged(directions: Floats) -> Floats:
    """(4, points, 3): a little to the east and the north of each point, and then to the west and the south."""
    steps = NUDGE * np.array(east_and_north(*to_angles(directions)))
    return np.asarray((directions + np.concatenate([steps, -steps])) / np.hypot(1, NUDGE))


def spans(ends: Floats) -> Floats:
    """(..., points, 2, 3): the differences between opposite `nudged` points (..., 4, points, 3)."""
    return np.moveaxis(ends[..., :2, :, :] - ends[..., 2:, :, :], -3, -2)


def _vectors(x: Floats, y: Floats, z: Floats) -> Floats:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)
