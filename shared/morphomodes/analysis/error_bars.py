"""Sampling errors of quantities derived from modes, from random halves of the embryo.

A half is `a + e` and its complement `a - e`, where e is distributed as the sampling error of the whole. For a
quantity f, `(f(a + e) - f(a - e)) / 2` is then one draw of its error, and the mean of the two less `f(a)` one of
its bias. For a power, that bias is the power of the noise itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes


@dataclass(frozen=True)
class Estimate:
    """A quantity for the whole embryo, and for each half and its complement."""

    value: Floats
    halves: Floats
    """(2, halves, ...). There may be no halves, and then error and bias are NaN."""

    @classmethod
    def of(cls, quantity: Callable[[Floats], Floats], modes: Modes) -> Self:
        """`quantity` takes modes (frames, modes)."""
        value, drawn = quantity(modes.values), () if modes.replicates is None else modes.replicates
        halves = np.empty((2, len(drawn), *value.shape))
        for index, half in enumerate(drawn):
            halves[:, index] = quantity(half), quantity(2 * modes.values - half)
        return cls(value, halves)

    def map(self, function: Callable[[Floats], Floats]) -> Self:
        """A quantity derived from this one by a function of its last axes."""
        return type(self)(function(self.value), function(self.halves))

    @cached_property
    def error(self) -> Floats:
        """One standard deviation.

        The part that is odd in e is taken about `a`, which is noisy itself. For a power it therefore holds the variance
        of the even part twice, where the true variance holds it once. Pure noise has that variance alone.
        """
        odd = mean_over_halves((self.halves[0] - self.halves[1]) ** 2) / 4
        even = mean_over_halves((self.halves.mean(axis=0) - self.value - self.bias) ** 2)
        return np.sqrt(np.maximum(odd - even, even))

    @cached_property
    def bias(self) -> Floats:
        return mean_over_halves(self.halves.mean(axis=0) - self.value)

    @property
    def debiased(self) -> Floats:
        """The value less its bias, where that is known."""
        return self.value - np.nan_to_num(self.bias)


def mean_over_halves(draws: Floats) -> Floats:
    """The mean over the first axis: NaN if there are no halves."""
    mean: Floats = draws.mean(axis=0) if len(draws) else np.full(draws.shape[1:], np.nan)
    return mean


def ratio(part: Floats, whole: Floats) -> Floats:
    """`part / whole`, and NaN where the whole is not positive."""
    return part / np.where(whole > 0, whole, np.nan)
