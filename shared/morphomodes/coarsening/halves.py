"""Random halves of the embryo, from sums kept per group of lineages.

A half differs from the whole by half its difference from the other half, which is the sampling error of the whole.
The halves follow rows of a Hadamard matrix, so that their errors are uncorrelated and none repeats another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.cells import FEWEST_LINEAGES, Cells

GROUPS, HALVES = 32, 16


def units_of(cells: Cells) -> Ints | None:
    """What is dealt into halves: lineages, or clones where those are too few. None if there are too few of both."""
    units = cells.lineage if cells.clone is None else cells.clone
    return units if np.count_nonzero(np.bincount(units)) >= FEWEST_LINEAGES else None


def deal(lineage: Ints, seed: int) -> Ints:
    """Each cell's group. Whole lineages are shuffled and dealt out in turn, which keeps the groups even."""
    shuffled = np.random.default_rng(seed).permutation(max(int(lineage.max()) + 1, GROUPS))
    return (shuffled % GROUPS).astype(np.int8)[lineage]


def membership() -> Floats:
    """(halves, groups): 1 where a group belongs to a half."""
    parity = np.bitwise_count(np.arange(1, HALVES + 1)[:, None] & np.arange(GROUPS)) % 2
    return np.where(parity == 0, 1.0, 0.0)


def whole_and_halves(sums: NDArray[Any]) -> NDArray[Any]:
    """From sums (frames * groups, columns) to those (1 + halves, frames, columns) of the whole and of each half."""
    members = np.vstack([np.ones(GROUPS), membership()]).astype(sums.dtype)
    return np.asarray(members @ sums.reshape(-1, GROUPS, sums.shape[-1])).swapaxes(0, 1)
