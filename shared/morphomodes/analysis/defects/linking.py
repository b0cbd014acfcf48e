"""Linking zeros from frame to frame.

A defect's path through time goes on until it meets one of opposite charge. Read a negative defect as a positive one
that runs backward in time: then every path that enters the slab between two frames also leaves it, so continuation,
creation and annihilation are one assignment problem, with no distance threshold. Where the assignment is not obvious,
the zeros are also found halfway between the frames, with the flux taken to change linearly, and so on.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from morphomodes.analysis.defects.graphs import connected
from morphomodes.analysis.defects.records import Zeros
from morphomodes.analysis.defects.zeros import status, zeros_by_frame
from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.data.layout import Layout

_HALVINGS = 5


@dataclass(frozen=True)
class Links:
    """For each record of each frame in turn."""

    track: Ints
    """From 0, in order of appearance. -1 in frames that are not sound."""
    origin: np.ndarray
    fate: np.ndarray
    origin_event: Ints
    """Shared by the tracks that begin or end together. -1 if there is no such event."""
    fate_event: Ints


@dataclass(frozen=True)
class _Slice:
    """The zeros at one moment, and the number of the first among the nodes of the graph of paths."""

    values: Floats
    zeros: Zeros
    first: int


def link(values: Floats, layout: Layout, frames: list[Zeros], sound: Bools) -> Links:
    """Link the records of consecutive sound frames of modes (frames, modes)."""
    offsets = np.cumsum([0, *map(len, frames)])
    size = int(offsets[-1])
    # Each zero is two nodes: one faces the next frame, and the other, `size` further on, faces the previous frame.
    steps = [
        (_Slice(values[f], frames[f], offsets[f]), _Slice(values[f + 1], frames[f + 1], size + offsets[f + 1]))
        for f in np.flatnonzero(sound[:-1] & sound[1:])
    ]
    edges, nodes = _trace(steps, 2 * size, layout)
    path = connected(edges, nodes)
    frame = np.repeat(np.arange(len(frames)), np.diff(offsets))
    return _tracks(path[:size], path[size : 2 * size], frame, sound)


def _trace(steps: list[tuple[_Slice, _Slice]], nodes: int, layout: Layout) -> tuple[Ints, int]:
    """The edges (2, edges) that join zeros along their paths, and the number of nodes with those between frames.

    Halving stops once it would cost about twice the search of the frames themselves.
    """
    edges, allowance = [np.empty((2, 0), int)], 2 * len(steps) + 2**14 // layout.l_max**2
    for halving in range(_HALVINGS + 1):
        matches = [_match(*step, layout.l_max) for step in steps]
        doubtful = [index for index, (_, obvious) in enumerate(matches) if not obvious]
        allowance -= len(doubtful)
        finer: list[tuple[_Slice, _Slice]] = []
        halved = set()
        if doubtful and allowance >= 0 and halving < _HALVINGS:
            middles = np.array([(steps[index][0].values + steps[index][1].values) / 2 for index in doubtful])
            for index, values, zeros in zip(doubtful, middles, zeros_by_frame(middles, layout), strict=True):
                if status(zeros) == "ok":
                    finer += pairwise([steps[index][0], _Slice(values, zeros, nodes), steps[index][1]])
                    nodes += len(zeros)
                    halved.add(index)
        edges += [found for index, (found, _) in enumerate(matches) if index not in halved]
        steps = finer
    return np.concatenate(edges, axis=1), nodes


def _match(before: _Slice, after: _Slice, l_max: int) -> tuple[Ints, bool]:
    """The edges across one step, and whether they are obvious: no event, and every move small beside the spacing."""
    count = len(before.zeros)
    points = np.concatenate([before.zeros["point"], after.zeros["point"]])
    flow = np.concatenate([before.zeros["charge"], -after.zeros["charge"]]).astype(int)
    index = np.arange(len(points))
    # A zero of charge q carries |q| paths. One of charge 0 is a pair in the act of meeting.
    enter, leave = (np.repeat(index, np.maximum(sign * flow, 0) + (flow == 0)) for sign in (1, -1))
    distances = cdist(points, points, "sqeuclidean")
    is_event = (enter[:, None] < count) == (leave < count)
    # An event costs extra, so that a close pair that moves as one is not taken to vanish and reappear.
    rows, columns = linear_sum_assignment(distances[enter[:, None], leave] + is_event * (0.5 / l_max) ** 2)
    ends = np.stack([enter[rows], leave[columns]])
    moves = distances[ends[0], ends[1]]
    distances[ends[0], ends[1]] = distances[index, index] = np.inf
    room = np.minimum(distances[ends[0]].min(axis=1), (2 / l_max) ** 2)
    obvious = not is_event[rows, columns].any() and bool((moves < room / 2).all())
    return np.where(ends < count, before.first + ends, after.first + ends - count), obvious


def _tracks(forward: Ints, backward: Ints, frame: Ints, sound: Bools) -> Links:
    """Tracks and events, from the path on which each zero leaves its frame and the one on which it arrives."""
    paths = int(max(forward.max(), backward.max())) + 1
    goes_on, comes_from = np.append(sound[1:], False)[frame], np.append(False, sound[:-1])[frame]
    leaving = np.bincount(forward[goes_on & sound[frame]], minlength=paths)
    arriving = np.bincount(backward[comes_from & sound[frame]], minlength=paths)
    continues = (leaving == 1) & (arriving == 1)
    is_event = (leaving + arriving > 0) & ~continues
    kinds = np.select(
        [leaving == 0, arriving == 0, leaving > arriving], ["creation", "annihilation", "merger"], "split"
    )

    when, successor = np.zeros(paths, int), np.zeros(paths, int)
    when[forward], when[backward], successor[backward] = frame + 1, frame, np.arange(len(frame))
    event = np.full(paths, -1)
    event[np.flatnonzero(is_event)[np.argsort(when[is_event], kind="stable")]] = np.arange(is_event.sum())
    earlier = np.flatnonzero(continues[forward])
    chain = connected(np.stack([earlier, successor[forward[earlier]]]), len(frame))

    first, last = np.zeros((2, len(frame)), int)
    begins, ends = np.flatnonzero(~continues[backward]), np.flatnonzero(~continues[forward])
    first[chain[begins]], last[chain[ends]] = begins, ends
    first, last = first[chain], last[chain]
    number = np.cumsum(~continues[backward] & sound[frame]) - 1
    origin = np.where(frame == 0, "first frame", np.where(comes_from, kinds[backward], "unknown"))
    fate = np.where(frame == len(sound) - 1, "last frame", np.where(goes_on, kinds[forward], "unknown"))
    return Links(
        np.where(sound[frame], number[first], -1),
        origin[first],
        fate[last],
        event[backward[first]],
        event[forward[last]],
    )
