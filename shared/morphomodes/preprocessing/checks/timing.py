"""Time that is not what the file says: all cells change their pace at once."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from morphomodes.core.arrays import Floats
from morphomodes.core.notices import Notice
from morphomodes.preprocessing.checks.wording import frames_named
from morphomodes.preprocessing.placing import Placed

_SIDE = 4  # frames
_LEAST_STEP, _LEAST_LEAP, _CLEAR = np.log(1.3), np.log(1.5), 6.0  # the last is times the usual irregularity
_ONWARD = 0.3  # a cosine


def interval_changes(placed: Placed, time_unit: str) -> Iterator[Notice]:
    """Single steps show the frame best. Where they are mostly noise, the smoothed speeds still show the change."""
    rows = placed.rows
    found = _changes(_paces(placed), rows.clock, 0)
    for step, size in _changes(np.log(placed.motion.speeds.clip(min=1e-9)), rows.clock, 2):
        found += [] if any(abs(step - other) <= _SIDE for other, _ in found) else [(step, size)]
    for step, size in sorted(found)[:3]:
        factor, frame = float(np.exp(size)), step - 1
        yield Notice.of(
            "interval-changes",
            "serious",
            f"From frame {frame} on (t = {rows.times[frame]:g} {time_unit}), all cells at once move about "
            f"{factor:.2g} times as fast. The frame interval seems to change there, and the file's times do not say "
            "so. Give each frame its true time, or analyse each side alone with `first_frame` and `last_frame`.",
            frames=[frame],
            evidence={"factor": factor},
        )


def frames_skipped(placed: Placed) -> Iterator[Notice]:
    """One step is several steps long, and each cell keeps its course."""
    paces = _paces(placed)
    if len(paces) < 2 * _SIDE:
        return
    around = sliding_window_view(np.pad(paces, 2, mode="reflect"), 5)[:, [0, 1, 3, 4]]
    excess, even = paces - around.max(axis=1), np.abs(np.diff(placed.rows.clock, prepend=-1) - 1) < 0.1
    leaps = even & (excess > max(_LEAST_LEAP, _CLEAR * _irregularity(paces))) & (placed.strides.onward > _ONWARD)
    if leaps.any():
        frames, factor = np.flatnonzero(leaps), float(np.exp((paces - around.mean(axis=1))[leaps].max()))
        yield Notice.of(
            "frames-skipped",
            "caution",
            f"Into {frames_named(frames)}, all cells go up to {factor:.2g} times as far as usual, each on its own "
            "course. Frames seem to be missing there, or the recording paused, and the file's times do not say so. "
            "Give each frame its true time.",
            frames=frames,
            evidence={"factor": factor},
        )


def _paces(placed: Placed) -> Floats:
    """The log of the usual step into each frame. Where none is known, or the embryo turned, it is interpolated."""
    sizes = placed.strides.sizes.copy()
    sizes[[frame for run in placed.jolts for frame in run]] = np.nan
    known = np.flatnonzero(sizes > 1e-7 * placed.shell.radius)
    return np.interp(np.arange(len(sizes)), known, np.log(sizes[known])) if len(known) else np.zeros(len(sizes))


def _irregularity(series: Floats) -> float:
    return float(np.median(np.abs(np.diff(series, 2)))) * 1.4826 / np.sqrt(6)


def _changes(series: Floats, clock: Floats, blur: int) -> list[tuple[int, float]]:
    """The first step at each new level, and the change. `blur` frames on each side may lie between the two levels."""
    if len(series) <= 2 * (_SIDE + blur):
        return []
    windows, elapsed = (sliding_window_view(each, 2 * (_SIDE + blur)) for each in (series[1:], np.diff(clock)))
    before, after = windows[:, :_SIDE], windows[:, -_SIDE:]
    sizes = np.median(after, axis=1) - np.median(before, axis=1)
    middle = np.diff(windows, axis=1)[:, _SIDE + blur - 1] * np.sign(sizes)
    across = (after[:, 0] - before[:, -1]) * np.sign(sizes)
    level = np.maximum(np.ptp(before, axis=1), np.ptp(after, axis=1)) < 0.6 * np.abs(sizes)
    clear = np.abs(sizes) > max(_LEAST_STEP + 0.05 * blur, _CLEAR * _irregularity(series))
    stated = np.ptp(elapsed, axis=1) > 0.2 * elapsed.min(axis=1)
    scores, found = np.where(level & clear & ~stated & (across > 0.7 * np.abs(sizes)), middle, 0), []
    while scores.max() > 0:
        best = int(scores.argmax())
        found.append((best + _SIDE + blur + 1, float(sizes[best])))
        scores[max(best - _SIDE, 0) : best + _SIDE + 1] = 0
    return found
