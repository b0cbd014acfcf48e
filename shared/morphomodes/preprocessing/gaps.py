"""Bridging short gaps in tracks.

A cell that the tracker missed for a frame, or misplaced, was still there. Left out, it makes the density flicker, and
the flux that is taken from the change of density magnifies that. So it is put on the great circle between its last
and next good detections.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.preprocessing.rows import Rows, in_frames, lengths, spans


@dataclass(frozen=True)
class Bridges:
    """One entry for each cell that is filled in, sorted by frame: the rows on either side of it, and its frame."""

    before: Ints
    after: Ints
    frame: Ints
    replaced: Ints
    """The misplaced rows that some of these cells stand in for."""


def find_bridges(directions: Floats, rows: Rows, cuts: Bools, debris: Bools, fences: Floats, longest: int) -> Bridges:
    """The gaps of at most `longest` frames. `cuts` marks the rows at which a track was cut, as at a false link.

    A row between two cuts is a gap too. A gap with a cut is bridged only at a speed within the frame's fence.
    """
    good = np.flatnonzero(~(debris | (cuts & np.roll(cuts, -1))))
    jumps = np.flatnonzero(np.diff(rows.frame[good]) > 1)
    before, after = good[jumps], good[jumps + 1]
    starts = np.flatnonzero(rows.begins)
    one_track = np.searchsorted(starts, before, side="right") == np.searchsorted(starts, after, side="right")
    first, last = rows.frame[before], rows.frame[after]
    speeds = lengths(directions[after] - directions[before]) / (rows.clock[last] - rows.clock[first])
    chosen = one_track & (last - first <= longest + 1) & (~cuts[after] | (speeds <= fences[last]))
    before, after = before[chosen], after[chosen]
    gap, frame = _between(first[chosen], last[chosen])
    replaced = _between(before, after)[1]
    places = cross(directions, rows, Bridges(before[gap], after[gap], frame, replaced))[0]
    vacant = np.flatnonzero(~_detected(places, frame, directions, rows, fences, longest))
    order = vacant[np.argsort(frame[vacant], kind="stable")]
    return Bridges(before[gap[order]], after[gap[order]], frame[order], replaced)


def _detected(places: Floats, frame: Ints, directions: Floats, rows: Rows, reach: Floats, longest: int) -> Bools:
    """Where a stub of a track stands in the gap: the tracker saw the cell, and only failed to link it."""
    sizes = np.diff(spans(rows.begins))
    stubs = np.flatnonzero(np.repeat(sizes <= longest, sizes))
    tree = KDTree(in_frames(directions[stubs], rows.frame[stubs]), balanced_tree=False, compact_nodes=False)
    near: Bools = tree.query(in_frames(places, frame), distance_upper_bound=reach.max())[0] <= reach[frame]
    return near


def _between(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Every whole number strictly between each pair: the pair's index, and the number."""
    sizes = high - low - 1
    pair = np.repeat(np.arange(len(low)), sizes)
    return pair, low[pair] + 1 + np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair]


def cross(directions: Floats, rows: Rows, bridges: Bridges) -> tuple[Floats, Floats]:
    """The direction of each cell that is filled in, and its angular velocity per usual frame interval."""
    start, end = directions[bridges.before], directions[bridges.after]
    left, arrived = rows.clock[rows.frame[bridges.before]], rows.clock[rows.frame[bridges.after]]
    cosine = np.einsum("ni,ni->n", start, end)
    heading = end - cosine[:, None] * start
    sine = lengths(heading)
    heading /= np.maximum(sine, np.finfo(float).tiny)[:, None]
    speed = (np.arctan2(sine, cosine) / (arrived - left))[:, None]
    angle = speed * (rows.clock[bridges.frame] - left)[:, None]
    return np.cos(angle) * start + np.sin(angle) * heading, speed * (np.cos(angle) * heading - np.sin(angle) * start)
