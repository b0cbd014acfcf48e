"""Objects that rest above or under a moving tissue, such as yolk nuclei, or beads in the mount."""

import numpy as np

from morphomodes.core.arrays import Bools, Floats
from morphomodes.preprocessing.rows import Rows, lengths, spans

_STILL, _OFF = 0.25, 4.0  # of the way that a usual cell makes, and robust standard deviations of the cells' depths
_FEWEST, _LEAST_SHARE, _SHORTEST = 5, 0.01, 4


def find_still(
    ends: Floats, directions: Floats, depths: Floats, debris: Bools, rows: Rows
) -> tuple[Bools, float] | None:
    """Their rows and their depth under the cells, or None. `ends` (2, tracks, 3) are where each track starts and stops.

    Lengths are in units of the radius. An object may rest in the microscope, or on the embryo as that drifts.
    """
    bounds = spans(rows.begins)
    first, last, sizes = bounds[:-1], bounds[1:] - 1, np.diff(bounds)
    elapsed = rows.clock[rows.frame[last]] - rows.clock[rows.frame[first]]
    judged = (sizes >= _SHORTEST) & (np.add.reduceat(debris, first, dtype=np.int32) < sizes / 2)
    if judged.sum() < 4 * _FEWEST:
        return None
    ways = lengths(directions[last] - directions[first])
    # Cells that wander make way with the root of the time, and those in a flow no more slowly.
    paces = np.minimum(ways, lengths(ends[1] - ends[0])) / np.sqrt(elapsed.clip(min=1e-9))
    slow = paces < _STILL * np.quantile(paces[judged], 0.6)
    levels = np.add.reduceat(depths, first, dtype=float) / sizes
    levels -= np.median(levels[judged & ~slow])
    scatter = max(1.4826 * float(np.median(np.abs(levels[judged & ~slow]))), 0.003)
    for side in (1, -1):
        off = side * levels > _OFF * scatter
        still = off & judged & slow
        if still.sum() >= _FEWEST and sizes[still].sum() > max(
            _LEAST_SHARE * len(depths), sizes[off & judged].sum() / 2
        ):
            # Noise hides the rest of a short track, which is judged by its company.
            alike = off & (slow | (ways < 2 * np.quantile(ways[still], 0.9)))
            return np.repeat(alike, sizes), float(np.median(levels[still]))
    return None
