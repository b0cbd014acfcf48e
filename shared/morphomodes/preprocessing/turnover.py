"""Division, arrival and loss, told apart from broken tracks as far as the tracks allow."""

import numpy as np
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.data.turnover import Event
from morphomodes.preprocessing.lineage import Descent
from morphomodes.preprocessing.rows import Rows, spans, spread_over

_SAMPLED_FRAMES, _AROUND = 30, 8
_MOSTLY = 0.75  # of cells that merely come into view, half would pass for sisters


def find_events(descent: Descent, rows: Rows, directions: Floats, layer: Ints | None) -> Ints:
    """(rows,): the flags of `Event`."""
    tracks, before = spans(rows.begins), descent.before
    first, last = tracks[:-1], tracks[1:] - 1
    opened, closed, follows = rows.frame[first], rows.frame[last], before >= 0
    budded = follows & (closed[before] >= opened)
    heirs = follows & ~budded
    # A lone detection beside a broken track is no daughter. Nor is any track, if the file would have said so.
    has_daughter = np.bincount(before[descent.recorded], minlength=len(first)) > 0
    crowd = np.bincount(before[heirs], minlength=len(first))[before] > 2
    doubtful = heirs & ~descent.recorded & ((first == last) | crowd | (has_daughter.any() & ~has_daughter[before]))
    sisters = np.bincount(before[heirs & ~doubtful], minlength=len(first))[before] * (heirs & ~doubtful)
    eldest = _eldest(before, heirs, doubtful)
    arrived = (~follows & (opened > 0)) | (doubtful & ~eldest)
    born = budded | ((sisters > 2) & ~eldest)
    if not descent.recorded.any() and _start_beside_a_sister(first[arrived & (last > first)], rows, directions):
        born, arrived = born | (arrived & (last > first)), arrived & (last == first)

    events = np.zeros(len(directions), np.int8)
    starts = {Event.BORN: born, Event.SISTER: sisters == 2, Event.ARRIVED: arrived}
    for kind, which in (starts | {Event.REFOUND: eldest & (sisters < 2)}).items():
        events[first[which]] |= kind.value
    continued = np.bincount(before[heirs], minlength=len(first)) > 0
    events[last[~continued & (closed < len(rows.times) - 1)]] |= Event.LOST.value
    if layer is not None:
        previous = np.arange(len(layer)) - 1
        previous[first] = np.where(heirs, last[before], first)
        moved = np.flatnonzero(layer != layer[previous])
        events[moved] |= Event.ENTERS.value
        events[previous[moved]] |= Event.LEAVES.value
    return events


def _eldest(before: Ints, heirs: Bools, doubtful: Bools) -> Bools:
    """One heir of each track that has any, and if possible not a doubtful one."""
    candidates = np.flatnonzero(heirs)[np.argsort(doubtful[heirs], kind="stable")]
    eldest = np.zeros(len(before), bool)
    eldest[candidates[np.unique(before[candidates], return_index=True)[1]]] = True
    return eldest


def _start_beside_a_sister(starts: Ints, rows: Rows, directions: Floats) -> bool:
    """Whether tracks that begin at these rows mostly do so nearer to another cell than is usual around them."""
    frames, near = np.unique(rows.frame[starts]), []
    for frame in frames[spread_over(len(frames), min(len(frames), _SAMPLED_FRAMES))]:
        if len(everyone := directions[rows.in_frame(frame)]) > _AROUND:
            tree = KDTree(everyone)
            distances, around = tree.query(directions[starts[rows.frame[starts] == frame]], _AROUND + 1)
            usual = np.median(tree.query(everyone[around[:, 2:]], [2])[0], axis=(1, 2))
            at_random = distances[:, -1] * np.sqrt(np.log(2) / _AROUND)  # for neighbours that are close pairs too
            near += list(distances[:, 1] < np.maximum(usual, at_random))
    return len(near) >= _AROUND and np.mean(near) > _MOSTLY
