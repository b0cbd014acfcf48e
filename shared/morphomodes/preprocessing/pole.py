"""The animal pole: the direction of the first frame's centre of mass, turned to +z."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.parameters.preprocessing import PreprocessParameters

_OPENING_FRAMES = 10


def first_full_frame(counts: Ints) -> int:
    """The first frame, unless the tracker found at most half as many cells in it as in the frames that follow."""
    return int(np.argmax(counts > np.median(counts[:_OPENING_FRAMES]) / 2))


def find_pole(directions: Floats, chosen: PreprocessParameters) -> tuple[Floats, float]:
    """From one frame's directions (cells, 3): the rotation to apply, and the length of their mean."""
    mean = directions.mean(axis=0)
    strength = float(np.linalg.norm(mean))
    if chosen.pole_axis is not None:
        return rotation_to_z(np.array(chosen.pole_axis)), strength
    return rotation_to_z(mean) if chosen.orient and strength > 1e-9 else np.eye(3), strength


def rotation_to_z(axis: Floats) -> Floats:
    """The matrix of the shortest rotation that takes this direction to +z. From -z it turns about x."""
    x, y, z = axis / np.abs(axis).max()
    sideways = float(np.hypot(x, y))
    angle = np.arctan2(sideways, z)
    a, b = (y / sideways, -x / sideways) if sideways else (1.0, 0.0)
    cross = np.array([[0, 0, b], [0, 0, -a], [-b, a, 0]])
    rotation: Floats = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return rotation
