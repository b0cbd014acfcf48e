"""From positions and velocities in space to the unit sphere."""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import compiled, in_threads
from morphomodes.preprocessing.rows import slices


def project(positions: Floats, velocities: Floats) -> Floats:
    """Overwrite `r` (rows, 3) with `r / |r|`, and `v` with its tangential part over `|r|`. Return the new `|v|`."""
    speeds = np.empty(len(positions))
    in_threads(lambda part: _project(positions[part], velocities[part], speeds[part]), slices(len(positions)))
    return speeds


@compiled
def _project(r: Floats, v: Floats, speeds: Floats) -> None:
    for i in range(len(r)):
        if r[i, 0] == r[i, 1] == r[i, 2] == 0:
            r[i, 2] = 1  # such a row is dropped later; until then it must be finite
        inverse = 1 / np.sqrt(r[i, 0] ** 2 + r[i, 1] ** 2 + r[i, 2] ** 2)
        radial = (r[i, 0] * v[i, 0] + r[i, 1] * v[i, 1] + r[i, 2] * v[i, 2]) * inverse
        for axis in range(3):
            r[i, axis] *= inverse
            v[i, axis] = (v[i, axis] - radial * r[i, axis]) * inverse
        speeds[i] = np.sqrt(v[i, 0] ** 2 + v[i, 1] ** 2 + v[i, 2] ** 2)
