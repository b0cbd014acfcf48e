"""What the microscope did not see, as caps of the chart.

Each row of `unseen` (caps, 6) is an axis, the cosine of the cap's angle, and the first and the last time that it holds.
"""

import numpy as np

from morphomodes.core.arrays import Bools, Floats


def is_seen(unseen: Floats | None, directions: Floats, t: Floats | float) -> Bools:
    """For directions (..., 3), at one time or a time for each."""
    seen = np.ones(np.broadcast_shapes(directions.shape[:-1], np.shape(t)), bool)
    for *axis, cosine, start, end in () if unseen is None else unseen:
        seen &= ~((directions @ np.array(axis) > cosine) & (start <= t) & (t <= end))
    return seen


def moved(unseen: Floats | None, rotation: Floats | None = None, delay: float = 0.0) -> Floats | None:
    """On a chart that was turned, or a clock that was shifted."""
    if unseen is None:
        return None
    axes = unseen[:, :3] if rotation is None else unseen[:, :3] @ rotation.T
    return np.column_stack([axes, unseen[:, 3], unseen[:, 4:] + delay])
