"""Time that is not what the file says: all cells change their pace at once."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.notices import Notice
from morphomodes.preprocessing.checks.wording import frames_named
from morphomodes.preprocessing.placing import Placed

_SIDE, _FEWEST = 5, 25  # frames, and steps into each
_LEAST_STEP, _LEAST_LEAP, _CLEAR = (
    np.log(1.3),
    np.log(1.6),
    7.0,
)  # the last is in standard errors, which few frames estimate
_ONWARD = 0.3  # a cosine


def interval_changes(placed: Placed, time_unit: str) -> Iterator[Notice]:
    rows = placed.rows
    changes = _changes(_paces(placed), rows.clock, placed.strides.counts)[:3]
    for step, size in sorted(changes):
        passing = any(abs(step - other) <= 2 * _SIDE and size * back < 0 for other, back in changes)
        factor, frame = float(np.exp(size)), step - 1
        yield Notice.of(
            "interval-changes",
            "caution" if passing else "serious",
            f"From frame {frame} on (t = {rows.times[frame]:g} {time_unit}), all cells at once move about "
            f"{factor:.2g} times as fast. The frame interval seems to change there, and the file's times do not say "
            "so. Give each frame its true time, or analyse each side alone with `first_frame` and `last_frame`."
            + " The change lasts only a few frames, so it may also be a wave of divisions."
            * passing,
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
    leaps &= (placed.strides.counts >= _FEWEST) & (excess > 2 * np.ptp(around, axis=1))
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
    return float(np.median(np.abs(np.diff(series, 2))) * 1.4826 / np.sqrt(6))


def _changes(paces: Floats, clock: Floats, counts: Ints) -> list[tuple[int, float]]:
    """The first step at each new level, and the change. A flow that quickens or dies away does so along a curve."""
    found, irregular, elapsed = [], _irregularity(paces), np.diff(clock, prepend=np.nan)
    leaps = np.abs(np.diff(paces, prepend=np.nan))
    leaps = np.where(np.abs(np.diff(paces, 2, prepend=paces[0], append=paces[-1])) > _LEAST_STEP / 2, leaps, 0)
    for step in (np.flatnonzero(leaps[3:-1] > _LEAST_STEP / 3) + 3).tolist():
        near = np.arange(max(step - _SIDE, 1), min(step + _SIDE, len(paces)))
        if len(near) < 7 or counts[near].min() < _FEWEST or np.ptp(elapsed[near]) > 0.2 * elapsed[near].min():
            continue
        design = np.column_stack([near >= step, np.vander(near - step + 0.5, 3)])
        solver = np.linalg.pinv(design)
        size, misses = float(solver[0] @ paces[near]), paces[near] - design @ solver @ paces[near]
        scatter = max(np.sqrt(misses @ misses / (len(near) - 4)), 0.7 * irregular)
        if abs(size) > max(_LEAST_STEP, _CLEAR * scatter * np.linalg.norm(solver[0])):
            found.append((int(step), size))
    return sorted(found, key=lambda change: -abs(change[1]))
