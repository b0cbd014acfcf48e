"""How full a frame is beside its neighbours. Trackers often begin or end on a nearly empty one."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints


def usual_counts(counts: Ints) -> Floats:
    """The median number of cells in the eleven frames around each frame."""
    return running_median(counts)


def running_median(series: Floats | Ints) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(series, 5, mode="reflect"), 11)
    return np.asarray(np.median(windows, axis=1))


def frame_weights(counts: Ints) -> Floats:
    """1 for a frame with at least half the usual cells. Below that it falls with the count, as the variance rises."""
    return np.minimum(1.0, 2 * counts / usual_counts(counts))
