"""Tracking errors, told apart from cells that are merely fast.

A fence stands some robust standard deviations from each frame's median. Speed alone does not convict a cell: a
false link is a step that the track's other steps contradict, and a stray is a cell that hardly any other keeps up with.
Both cost a cell its velocity, but not its place in the density. Only debris far from the shell is dropped.

Lengths are in units of the radius here, and times in usual frame intervals.
"""

import numpy as np
from scipy.ndimage import rank_filter
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.compilation import compiled, in_threads
from morphomodes.preprocessing.rows import Rows, blocks, lengths, spans

_SLOW = 0.01  # no speed below this is an outlier, though most cells stand still and the robust spread is zero
_NEAR_SHELL = 0.3  # nor is a second layer of cells, within this share of the radius from the first
_CENTRAL = 1e-6  # a cell this near the centre has no direction
_AGREEMENT = 0.6  # two steps agree if they differ by less than this share of the one in question
_STEADY_POINTS = 5
_SUDDEN = 2.0  # a frame's fence for steps is at most this many times that of the frames around it
_COMPANY_SHARE, _COMPANY_CELLS = 0.01, 3
_GROUP_REACH = 0.3


def frame_statistics(values: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """The median and the robust standard deviation of each frame's values, leaving out NaN. Zero if it has none."""
    medians, deviations = np.zeros(len(rows.times)), np.zeros(len(rows.times))

    def measure(block: tuple[int, int]) -> None:
        for frame in range(*block):
            known = values.take(rows.in_frame(frame))
            known = known[known == known]
            if len(known):
                medians[frame] = _median(known)
                deviations[frame] = 1.4826 * _median(np.abs(known - medians[frame]))

    in_threads(measure, blocks(rows.offsets))
    return medians, deviations


def _median(values: Floats) -> float:
    """The upper median. Reorders `values`."""
    values.partition(len(values) // 2)
    return float(values[len(values) // 2])


def speed_fences(medians: Floats, deviations: Floats, width: float) -> Floats:
    """A frame of fast flow raises its own fence. A frame with few cells cannot lower it below the usual one."""
    fences = medians + width * deviations
    return np.maximum(fences, max(float(np.median(fences)), _SLOW))


def off_shell(distances: Floats, rows: Rows, width: float | None) -> Bools:
    """Detections far inside or outside the shell of cells. Without a fence, only those at its very centre."""
    if width is None:
        return distances <= _CENTRAL * float(distances.mean())
    radii, deviations = frame_statistics(distances, rows)
    reach = np.maximum(width * deviations, _NEAR_SHELL * radii)
    inner, outer = np.maximum(radii - reach, _CENTRAL * np.median(radii)), radii + reach
    outside: Bools = (distances <= inner[rows.frame]) | (distances > outer[rows.frame])
    return outside


def false_links(positions: Floats, rows: Rows, begins: Bools, width: float) -> Bools:
    """The rows reached by a step beyond the fence that agrees with neither the step before nor the step after.

    Cutting a track there, before it is smoothed, keeps the jump out of its neighbours' velocities.
    """
    speeds = _step_speeds(positions, rows.clock, rows.frame, begins)
    suspects = np.flatnonzero(speeds > _step_fences(speeds, rows, width)[rows.frame])

    def steps(shift: int) -> Floats:
        row = np.clip(suspects + shift, 1, len(positions) - 1)
        elapsed = rows.clock[rows.frame[row]] - rows.clock[rows.frame[row - 1]]
        elapsed[begins[row] | (row != suspects + shift)] = np.nan
        velocities: Floats = (positions[row] - positions[row - 1]) / elapsed[:, None]
        return velocities

    own = steps(0)
    disagreement = np.fmin(lengths(own - steps(-1)), lengths(own - steps(1)))
    false = np.zeros(len(positions), bool)
    false[suspects] = ~(disagreement < _AGREEMENT * speeds[suspects])
    return false


def _step_fences(speeds: Floats, rows: Rows, width: float) -> Floats:
    """One or two frames in which most tracks jump, as where two recordings are joined, cannot raise their own fence."""
    fences = speed_fences(*frame_statistics(speeds, rows), width)
    around = rank_filter(fences, -3, size=7, mode="mirror")
    # Over a short interval, noise alone makes for high speeds.
    elapsed = np.minimum(np.diff(rows.clock, prepend=-np.inf), 1)
    capped: Floats = np.minimum(fences, _SUDDEN * around / elapsed)
    return capped


@compiled
def _step_speeds(positions: Floats, clock: Floats, frame: Ints, begins: Bools) -> Floats:
    """The speed of the step that leads to each row; NaN at the start of a track."""
    speeds = np.full(len(positions), np.nan)
    for i in range(1, len(positions)):
        if not begins[i]:
            square = 0.0
            for axis in range(3):
                square += (positions[i, axis] - positions[i - 1, axis]) ** 2
            speeds[i] = np.sqrt(square) / (clock[frame[i]] - clock[frame[i - 1]])
    return speeds


def strays(
    directions: Floats, velocities: Floats, speeds: Floats, rows: Rows, begins: Bools, fences: Floats
) -> tuple[Bools, int]:
    """The rows whose speed is not to be believed, and the number of those beyond the fence that are believed.

    A cell beyond the fence is believed if it moves steadily, with no false link over several frames, and either stays
    within twice the fence or has company: one in a hundred of its frame's cells are steady and beyond the fence too,
    or two such cells near it move as it does.
    """
    fast = np.flatnonzero(speeds > fences[rows.frame])
    tracks, frame = spans(begins), rows.frame[fast]
    steady = np.diff(tracks)[np.searchsorted(tracks, fast, side="right") - 1] >= _STEADY_POINTS
    company = np.bincount(frame[steady], minlength=len(fences))
    common = company >= np.maximum(_COMPANY_SHARE * rows.counts, _COMPANY_CELLS)
    believed = steady & (common[frame] | (speeds[fast] <= 2 * fences[frame]))
    if (steady & ~believed).any():
        rare = steady & ~common[frame]
        believed[rare] |= _in_group(directions[fast[rare]], velocities[fast[rare]], frame[rare])
    stray = np.zeros(len(speeds), bool)
    stray[fast[~believed]] = True
    return stray, int(believed.sum())


def _in_group(directions: Floats, velocities: Floats, frame: Ints) -> Bools:
    """Which of these cells have enough of the others near them, in their frame, and moving alike."""
    places = np.column_stack([directions, frame])
    distances, nearest = KDTree(places).query(places, 2 * _COMPANY_CELLS, distance_upper_bound=_GROUP_REACH)
    differences = np.linalg.norm(velocities.take(nearest, 0, mode="clip") - velocities[:, None], axis=2)
    alike = np.isfinite(distances) & (differences < _AGREEMENT * lengths(velocities)[:, None])
    grouped: Bools = alike.sum(axis=1) >= _COMPANY_CELLS
    return grouped


def above_percentile(speeds: Floats, percentile: float) -> Bools:
    """The paper's rule: the fastest cells of the whole recording, whether or not anything is wrong with them."""
    fastest: Bools = speeds > max(float(np.nanpercentile(speeds, percentile)), 1e-9)  # below that, cells stand still
    return fastest
