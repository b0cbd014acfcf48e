"""The times and places that a figure shows unless it is told. The report's tables share them, without Matplotlib."""

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import ParameterError
from morphomodes.figures import mollweide
from morphomodes.flow.model import Flow, movement_of
from morphomodes.matrix.frame_split import trimmed

_MARKS, _ROUNDS = 5, 8


def inner(frames: int) -> slice:
    """The frames that set a figure's scale: not the very ends, where the derivative of a series can shoot up."""
    return slice(trimmed(frames), frames - trimmed(frames))


def spread_frames(frames: int, count: int, trim: int = 0) -> Ints:
    """At most `count` frames, evenly spread from frame `trim` to as far from the end. A single one is the middle."""
    places = np.linspace(trim, frames - 1 - trim, count) if count > 1 else np.array([(frames - 1) / 2])
    return np.unique(places.round().astype(int))


def chosen_times(available: Floats, times: ArrayLike | None, count: int) -> Floats:
    """`times` in order, or else `count` frames that avoid the very ends, where a series is least certain."""
    if times is None:
        return available[spread_frames(len(available), count, trimmed(len(available)))]
    wanted = np.unique(np.asarray(times, float))
    if not len(wanted):
        raise ParameterError("`times` is empty. Give at least one time, or leave it out.")
    return wanted


def map_times(flow: Flow, times: ArrayLike | None, count: int) -> Floats:
    """`times` in order, or else so many frames of the recording, at which cells were seen."""
    movement = movement_of(flow)
    seen = [t for t in movement.times if movement.coverage.counts[movement.coverage.period(t)].any()]
    return chosen_times(np.array(seen), times, count)


def spread_marks(flow: Flow, t: float | None = None) -> Floats:
    """A few positions that each stand for a part of the cells, at the first frame or at `t`."""
    movement = movement_of(flow)
    t = float(movement.times[0] if t is None else np.clip(t, *movement.coverage.edges[[0, -1]]))
    points, shares = movement.coverage.cells(t)
    if not len(points):  # in a pause of the recording
        return spread_marks(flow)
    chosen = points[[np.argmax(shares)]]
    for _ in range(min(_MARKS, len(points)) - 1):
        chosen = np.vstack([chosen, points[np.argmin((points @ chosen.T).max(axis=1))]])
    for _ in range(_ROUNDS):  # of k-medoids, which moves the marks in from the edge of the cells
        members = np.argmax(points @ chosen.T, axis=1) == np.arange(len(chosen))[:, None]
        nearness = (members * shares) @ points @ points.T
        chosen = points[np.argmax(np.where(members, nearness, -np.inf), axis=1)]
    chosen = chosen[np.argsort(mollweide.project(chosen)[:, 0], kind="stable")]
    return movement.surface.positions(chosen, t, float(np.clip(0, *movement.depths)))
