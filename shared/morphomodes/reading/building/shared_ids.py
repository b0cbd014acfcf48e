"""Ids that hold several cells in a frame, as the id of a whole lineage does, split by nearest-neighbour assignment."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.reading.building.links import NONE, chains, root_of
from morphomodes.reading.context import Reading, counted

_REACH = 5
"""No cell is thought to step further than this many times what nine steps in ten stay within."""
_LARGEST_ASSIGNMENT = 4_000_000


def split_shared_ids(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Give every cell its own track. `table` is sorted by `track` and `step`; the result is not."""
    track, step = table["track"].to_numpy(), table["step"].to_numpy()
    shared = np.unique(track[1:][(np.diff(track) == 0) & (np.diff(step) == 0)])
    is_shared = pl.col("track").is_in(shared)
    # By position too, so that the result does not depend on the order of the file's rows.
    cells = table.filter(is_shared).sort("track", "step", "x", "y", "z")
    old, old_parent = cells["track"].to_numpy(), cells["parent"].to_numpy()
    predecessor = _predecessors(old, cells["step"].to_numpy(), cells.select("x", "y", "z").to_numpy())
    chain, parent = chains(predecessor)
    # The first track of each id keeps it, and the others get unused ones.
    heads = np.unique(chain, return_index=True)[1]
    first = np.r_[True, np.diff(old[heads]) != 0]
    ids = np.where(first, old[heads], track.max() + np.cumsum(~first))
    founder = root_of(np.where(predecessor == NONE, np.arange(len(old)), predecessor))
    reading.warn(
        "lineages-split",
        f"Split {counted(len(shared), 'track id')} with several cells in one frame, as a whole lineage has, into "
        f"{counted(len(ids), 'track')} by nearest neighbours. For the true lineage, export the links too. "
        "If ids start anew for each value of some column, name it in `group_column`.",
        ids=len(shared),
        tracks=len(ids),
    )
    split = cells.with_columns(track=ids[chain], parent=np.where(parent == NONE, old_parent[founder], ids[parent]))
    return pl.concat([table.filter(~is_shared), split])


def _predecessors(track: Ints, step: Ints, points: Floats) -> Ints:
    """For each cell, the row that it follows on, in the last earlier frame of the same id."""
    from scipy.spatial import KDTree

    starts_group = np.r_[True, (np.diff(track) != 0) | (np.diff(step) != 0)]
    group, bounds = np.cumsum(starts_group) - 1, np.r_[np.flatnonzero(starts_group), len(track)]
    later = np.flatnonzero(np.r_[False, np.diff(track[bounds[:-1]]) == 0][group])
    predecessor = np.full(len(track), NONE)
    if not len(later):
        return predecessor
    # A fourth coordinate keeps the groups further apart than any two cells, so that one tree serves them all.
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    tree = KDTree(np.column_stack([points, 2.0 * group]), balanced_tree=False)
    distance, nearest = tree.query(np.column_stack([points[later], 2.0 * (group[later] - 1)]))
    predecessor[later] = nearest
    frames = np.ones(len(track))
    frames[later] = step[later] - step[nearest]
    reach = _REACH * np.quantile(distance / frames[later], 0.9) * frames + 1e-12
    contested = np.unique(group[later][np.bincount(nearest)[nearest] > 1])
    for index in contested[np.diff(bounds)[contested - 1] > 1]:
        before, start, end = bounds[index - 1 : index + 2]
        _assign(predecessor, points, before, start, end, reach[start])
    alone = np.diff(bounds) == 1
    predecessor[_jumps(predecessor, points, reach) & ~(alone[group] & alone[group - 1])] = NONE
    return predecessor


def _assign(predecessor: Ints, points: Floats, before: int, start: int, end: int, reach: float) -> None:
    """Pair two frames by least squares. A cell that is left over stays with its nearest, which then divides."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    if (start - before) * (end - start) <= _LARGEST_ASSIGNMENT:
        cost = cdist(points[start:end], points[before:start], "sqeuclidean")
        cells, earlier = linear_sum_assignment(np.minimum(cost, reach**2))
        near = cost[cells, earlier] < reach**2
        predecessor[start + cells[near]] = before + earlier[near]


def _jumps(predecessor: Ints, points: Floats, reach: Floats) -> Bools:
    """Links too long to be one cell's step. Those of a division may stay: no velocity is taken across them."""
    linked = predecessor != NONE
    only_child = np.bincount(predecessor[linked], minlength=len(points))[predecessor] == 1
    jumps: Bools = linked & only_child & (np.linalg.norm(points - points[predecessor], axis=1) > reach)
    return jumps
