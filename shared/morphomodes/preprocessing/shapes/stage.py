"""Quick moves of the whole embryo, as when the stage shakes or is bumped, which a surface's slow curves cannot follow.

They show in the cells' steps. Steps across the surface are used where that is enough, since no flow makes any.
"""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.frame_counts import running_median
from morphomodes.preprocessing.rows import Rows, lengths

_JOLT = 8.0  # times the usual irregularity


def shifts_of(positions: Floats, rows: Rows, ends: Ints, normals: Floats | None) -> Floats:
    """(frames, 3): the step into each frame that the cells share, from those that lead to the rows `ends`.

    On a small cap all normals are alike, and steps along the surface must count too.
    """
    frame, frames = rows.frame[ends], len(rows.times)
    steps, counts = positions[ends] - positions[ends - 1], np.maximum(np.bincount(frame, minlength=frames), 1)

    def summed(values: Floats) -> Floats:
        columns = values.reshape(len(values), -1).T
        sums = np.array([np.bincount(frame, column, frames) for column in columns], float)
        return sums.T.reshape(-1, *values.shape[1:])

    counted = np.tile(np.eye(3), (len(steps), 1, 1))
    if normals is not None:
        along = (lengths(summed(normals)) / counts)[frame, None, None] ** 4 + 1e-3
        counted = along * counted + (1 - along) * normals[:, :, None] * normals[:, None, :]
    weights = np.ones(len(steps))
    for _ in range(5):
        weighted = counted * weights[:, None, None]
        totals = summed(weighted)
        totals[~totals.any(axis=(1, 2))] = np.eye(3)
        shifts: Floats = np.linalg.solve(totals, summed(weighted @ steps[:, :, None]))[:, :, 0]
        misses = lengths(steps - shifts[frame])
        weights = 1 / (1 + (misses / max(3 * float(np.median(misses)), 1e-300)).clip(max=1e6) ** 2)
    return shifts


def quick_part(shifts: Floats, design: Floats) -> Floats:
    """The path (frames, 3) that these steps add up to, less what the curves of `design` (frames, curves) can follow."""
    sudden = shifts - np.column_stack([running_median(axis) for axis in shifts.T])
    jolts = sudden * (lengths(sudden) > _JOLT * np.quantile(lengths(sudden), 0.75))[:, None]
    path = np.cumsum(shifts - jolts, axis=0)
    return np.asarray(np.cumsum(jolts, axis=0) + path - design @ np.linalg.lstsq(design, path)[0])
