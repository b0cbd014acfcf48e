"""The animal pole: the direction of the first frame's centre of mass, turned to +z."""

from math import sqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.parameters.preprocessing import PreprocessParameters

_OPENING_FRAMES = 10
_WEAK = 0.1  # a centre of mass this near the centre moves with any unevenness in detection
_CHANCE = 3.0  # n cells scattered at random have a centre of mass of length about 1 / sqrt(n)


def first_full_frame(counts: Ints) -> int:
    """The first frame, unless the tracker found at most half as many cells in it as in the frames that follow."""
    return int(np.argmax(counts > np.median(counts[:_OPENING_FRAMES]) / 2))


def find_pole(directions: Floats, chosen: PreprocessParameters) -> tuple[Floats, float, list[str]]:
    """From one frame's directions (cells, 3): the rotation to apply, the length of their mean, and warnings."""
    mean = directions.mean(axis=0)
    strength = float(np.linalg.norm(mean))
    if not chosen.orient:
        return np.eye(3), strength, []
    if chosen.pole_axis is not None:
        return rotation_to_z(np.array(chosen.pole_axis)), strength, []
    rotation = rotation_to_z(mean) if strength > 1e-9 else np.eye(3)
    if strength >= max(_WEAK, _CHANCE / sqrt(len(directions))):
        return rotation, strength, []
    warning = (
        f"The animal pole is ill-defined: the centre of mass of the first frame's {len(directions)} cells is at "
        f"{strength:.2f} of the radius, too little to tell from an even cover. So the z axis of the maps and modes is "
        "arbitrary. Power spectra are not affected. If you know the pole's direction, set `pole_axis`."
    )
    return rotation, strength, [warning]


def rotation_to_z(axis: Floats) -> Floats:
    """The matrix of the shortest rotation that takes this direction to +z. From -z it turns about x."""
    x, y, z = axis / np.abs(axis).max()
    sideways = float(np.hypot(x, y))
    angle = np.arctan2(sideways, z)
    a, b = (y / sideways, -x / sideways) if sideways else (1.0, 0.0)
    cross = np.array([[0, 0, b], [0, 0, -a], [-b, a, 0]])
    rotation: Floats = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return rotation
