"""Which tracks belong together. Error bars come from random halves of the embryo, and a cell must stay in its half.

Daughters join their mother's lineage. So does a track that starts where another has just ended, for that is
most likely the same cell, lost and found again.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.data.cells import FEWEST_LINEAGES
from morphomodes.preprocessing.motion import Motion
from morphomodes.preprocessing.rows import Rows, in_frames, lengths, spans

_LONGEST_LOSS = 3  # frames from the end of a track to the start of the one that continues it
_CANDIDATES = 3
_FOUNDERS = 16


@dataclass(frozen=True)
class Descent:
    """Each array has one entry for each track. Numbers follow the frame and place of the start, and not the ids."""

    before: Ints
    """The track that it follows, or -1."""
    recorded: Bools
    """Whether the file says so."""
    opened: Ints
    places: Floats
    sizes: Ints

    @property
    def lineages(self) -> Ints:
        """Each row's."""
        return np.repeat(_number(self.before, self.opened, self.places), self.sizes)

    def clones(self, counts: Ints) -> Ints | None:
        """For too few lineages: each row's clone, from when there are enough cells. An ancestor joins one of hers."""
        if families_of(self.before).max() + 1 >= FEWEST_LINEAGES:
            return None
        order = np.lexsort((*self.places.round(7).T, self.opened))
        eldest = np.zeros(len(order), bool)
        eldest[order[np.unique(self.before[order], return_index=True)[1]]] = True
        late = self.opened > np.argmax(counts >= min(_FOUNDERS, counts.max()))
        return np.repeat(_number(np.where(eldest | late, self.before, -1), self.opened, self.places), self.sizes)


def find_descent(
    table: pl.DataFrame, rows: Rows, directions: Floats, velocities: Floats, motion: Motion, spacings: float
) -> Descent:
    """Tracks are joined over so many `spacings` between cells. A spacing is at least what one noisy step can span."""
    step = 2 * motion.speeds + 6 * (motion.noise or 0)
    reach = np.minimum(spacings * np.maximum(np.sqrt(4 * np.pi / rows.counts), step), 2)
    tracks = spans(rows.begins)
    first, last = tracks[:-1], tracks[1:] - 1
    before = mothers_of(table, first)
    recorded = before >= 0
    free = np.bincount(before[before >= 0], minlength=len(first)) < 2
    opened, closed = rows.frame[first], rows.frame[last]
    ended, lag = np.nonzero(free[:, None] & (closed[:, None] + np.arange(1, _LONGEST_LOSS + 1) < len(rows.times)))
    orphans, due = np.flatnonzero((before < 0) & (opened > 0)), closed[ended] + lag + 1
    if len(orphans) and len(ended) and spacings:
        elapsed = rows.clock[due] - rows.clock[closed[ended]]
        expected = directions[last[ended]] + np.nan_to_num(velocities[last[ended]]) * elapsed[:, None]
        ends = in_frames(expected / lengths(expected)[:, None], due)
        starts = in_frames(directions[first[orphans]], opened[orphans])
        before[orphans] = _match(starts, ends, ended, reach[opened[orphans]])
    return Descent(before, recorded, opened, directions[first], np.diff(tracks))


def mothers_of(table: pl.DataFrame, first: Ints) -> Ints:
    """From each track's first row: the index of its parent, or -1 if it has none in the table."""
    ids, parents = (table[column].gather(first).to_numpy() for column in ("track_id", "parent_track_id"))
    order = np.argsort(ids)
    found = order[np.searchsorted(ids[order], parents).clip(max=len(ids) - 1)]
    return np.where((ids[found] == parents) & (parents != ids) & (parents != -1), found, -1)


def _match(starts: Floats, ends: Floats, owners: Ints, reach: Floats) -> Ints:
    """The track that each start continues, or -1. `ends` are the places where the tracks `owners` are expected.

    Nearest pairs go first. A start that is left over is a second daughter of the nearest track.
    """
    tree = KDTree(ends, balanced_tree=False, compact_nodes=False)
    distances, found = tree.query(starts, _CANDIDATES, distance_upper_bound=reach.max())
    nearest = np.append(owners, -1)[found]
    within: Bools = distances <= reach[:, None]
    match, taken = np.full(len(starts), -1), np.zeros(owners.max() + 1, bool)
    for _ in range(_CANDIDATES):
        open_ends = within & ~taken[nearest]
        asking = np.flatnonzero((match < 0) & open_ends.any(axis=1))
        choice = open_ends[asking].argmax(axis=1)
        order = np.argsort(distances[asking, choice])
        won, winners = np.unique(nearest[asking, choice][order], return_index=True)
        match[asking[order[winners]]], taken[won] = won, True
    return np.where((match < 0) & within[:, 0], nearest[:, 0], match)


def families_of(before: Ints) -> Ints:
    """The family of each track, from 0, given the track that each follows, or -1."""
    linked = np.flatnonzero(before >= 0)
    links = coo_array((np.ones(len(linked), bool), (linked, before[linked])), shape=(len(before), len(before)))
    return np.asarray(connected_components(links, directed=False)[1])


def _number(before: Ints, frames: Ints, places: Floats) -> Ints:
    """Number the families that the links to earlier tracks form. Rounding lets no last digit decide a tie."""
    family = families_of(before)
    earliest = np.full(family.max() + 1, frames.max())
    np.minimum.at(earliest, family, frames)
    founders = np.flatnonzero(frames == earliest[family])
    order = founders[np.lexsort((*places[founders].round(7).T, frames[founders]))]
    _, appearance = np.unique(family[order], return_index=True)
    numbers: Ints = np.argsort(np.argsort(appearance)).astype(np.int32)[family]
    return numbers
