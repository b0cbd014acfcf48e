"""Distances between the cells of a frame or of two. So few are sampled that no search tree is needed."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints

_SAMPLE = 300
_PAIRS_AT_ONCE = 2**21


def some_of(points: Floats) -> Floats:
    return points[:: len(points) // _SAMPLE + 1]


def nearest(cells: Floats, points: Floats, count: int) -> Ints:
    """For some of the `points`, the rows of the `count` nearest `cells`, in any order."""
    centre = np.median(some_of(cells), axis=0)
    cells, points = cells - centre, some_of(points) - centre
    halves = (cells**2).sum(axis=1) / 2
    blocks = np.array_split(points, min(len(points) * len(cells) // _PAIRS_AT_ONCE + 1, len(points)))
    return np.concatenate([np.argpartition(halves - block @ cells.T, count - 1)[:, :count].copy() for block in blocks])


def distances_to(cells: Floats, points: Floats, rank: int = 1) -> Floats:
    """From some of the `points` to the nearest of the `cells`, or with `rank` 2 to the second nearest."""
    offsets = cells[nearest(cells, points, rank)] - some_of(points)[:, None]
    distances: Floats = np.linalg.norm(offsets, axis=2).max(axis=1)
    return distances


def spacing_of(cells: Floats) -> float:
    """The usual distance from a cell to its nearest neighbour. 0 for fewer than two."""
    return float(np.median(distances_to(cells, cells, 2))) if len(cells) > 1 else 0.0
