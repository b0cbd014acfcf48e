"""Sums of the scalar harmonics with a weight on each cell."""

import numpy as np
from scipy.sparse import csr_array

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import in_threads
from morphomodes.sphere.harmonics import scalar_harmonics

_VALUES = 2**20  # harmonics times cells held at once


def weighted_sums(directions: Floats, weights: Floats, bins: Ints, size: int, l_max: int) -> Floats:
    """(size, harmonics): the sum of `weight Y` over the cells of each bin."""
    sums, step = np.zeros((size, (l_max + 1) ** 2)), max(16, _VALUES // (l_max + 1) ** 2)

    def summed(first: int) -> tuple[Ints, Floats]:
        part = slice(first, first + step)
        used, index = np.unique(bins[part], return_inverse=True)
        spread = csr_array((weights[part], (index, np.arange(len(index)))), (len(used), len(index)))
        return used, spread @ scalar_harmonics(np.asarray(directions[part], float), l_max).T

    for used, found in in_threads(summed, range(0, len(bins), step)):
        sums[used] += found
    return sums
