"""How full a frame is beside its neighbours. Trackers often begin or end on a nearly empty one."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints

_LOST, _FEWEST_LOST, _IRREGULAR = 0.12, 8, 6.0  # a share of the cells, cells, and times the usual change
_LOST_WEIGHT = 0.02


def usual_counts(counts: Ints) -> Floats:
    """The median number of cells in the eleven frames around each frame."""
    return running_median(counts)


def running_median(series: Floats | Ints) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(series, 5, mode="reflect"), 11)
    return np.asarray(np.median(windows, axis=1))


def lost_runs(counts: Ints) -> list[range]:
    """The frames from each sudden fall in the number of cells to its sudden return, or else to the end."""
    changes, runs, frame = np.diff(counts), [], 0
    least = max(_FEWEST_LOST, _IRREGULAR * float(np.median(np.abs(changes)))) if len(changes) else np.inf
    falls = np.flatnonzero(-changes > np.maximum(least, _LOST / 2 * counts[:-1])) + 1
    for first in falls.tolist():
        level = min(counts[first - 1], np.median(counts[max(first - 5, 0) : first]))
        missing = level - counts[first : first + 2].min()
        if first < frame or missing <= max(least, _LOST * level):
            continue
        later = counts[first:]
        back = np.flatnonzero(
            later - np.minimum(np.r_[later[0], later[:-1]], np.r_[later[0], later[0], later][:-2]) > missing / 2
        )
        frame = first + int(back[0]) if len(back) else len(counts)
        frame += frame + 1 < len(counts) and changes[frame] > missing / 4
        runs.append(range(first, frame))
    return runs


def is_bridged(run: range, frames: int) -> bool:
    """Nothing can stand in for the long end of a recording."""
    return run.stop < frames or len(run) <= max(1, frames // 10)


def frame_weights(counts: Ints) -> Floats:
    """1 for a frame with at least half the usual cells. Below that it falls with the count, as the variance rises.

    A frame that lost a view counts for little, since its cells are not a fair sample.
    """
    weights = np.minimum(1.0, 2 * counts / usual_counts(counts))
    for run in lost_runs(counts):
        if is_bridged(run, len(counts)):
            weights[run] = np.minimum(weights[run], _LOST_WEIGHT)
    return np.asarray(weights)
