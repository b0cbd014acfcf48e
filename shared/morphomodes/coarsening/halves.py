"""Random halves of the embryo, from sums kept per group of lineages.

A half differs from the whole by half its difference from the other half, which is the sampling error of the whole.
The halves follow rows of a Hadamard matrix, so that their errors are uncorrelated and none repeats another.
"""

import numpy as np

from morphomodes.core.arrays import Floats, Ints

GROUPS, HALVES = 32, 16
FEWEST_LINEAGES = 8


def deal(lineage: Ints, seed: int) -> Ints:
    """Each cell's group. Whole lineages are shuffled and dealt out in turn, which keeps the groups even."""
    shuffled = np.random.default_rng(seed).permutation(max(int(lineage.max()) + 1, GROUPS))
    return (shuffled % GROUPS).astype(np.int8)[lineage]


def membership() -> Floats:
    """(halves, groups): 1 where a group belongs to a half."""
    parity = np.bitwise_count(np.arange(1, HALVES + 1)[:, None] & np.arange(GROUPS)) % 2
    return np.where(parity == 0, 1.0, 0.0)
