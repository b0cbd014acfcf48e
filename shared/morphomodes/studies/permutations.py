"""Tests with the embryo as the unit: its label is exchanged with others of its batch, and nothing else is assumed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import comb, prod

import numpy as np
from scipy import stats

from morphomodes.core.arrays import Floats, Ints

_LISTED, _DRAWN = 2000, 1999  # up to so many arrangements are all tried
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Design:
    group: Ints
    """Of each embryo, from 0."""
    batch: Ints
    seed: int

    @cached_property
    def _batches(self) -> list[Ints]:
        return [np.flatnonzero(self.batch == each) for each in np.unique(self.batch)]

    @cached_property
    def count(self) -> int:
        """Of the different arrangements of the labels."""
        sizes = [np.bincount(self.group[own]).tolist() for own in self._batches]
        return prod(comb(sum(each[: i + 1]), size) for each in sizes for i, size in enumerate(each))

    @cached_property
    def arrangements(self) -> Ints:
        """(arrangements, embryos), the true one first."""
        if self.count > _LISTED:
            labels, rng = np.tile(self.group, (1 + _DRAWN, 1)), np.random.default_rng(self.seed)
            for own in self._batches:
                labels[1:, own] = rng.permuted(labels[1:, own], axis=1)
            return labels
        labels = np.empty((self.count, len(self.group)), np.int64)
        each = product(*(_orders(sorted(self.group[own].tolist())) for own in self._batches))
        labels[:, np.concatenate(self._batches)] = [np.concatenate(parts) for parts in each]
        return labels[np.argsort((labels != self.group).any(axis=1), kind="stable")]

    def within_batches(self, values: Floats | Ints) -> Floats:
        """(embryos, ...), less the mean of each one's batch."""
        centred = np.array(values, float)
        for own in self._batches:
            centred[own] -= centred[own].mean(axis=0)
        return centred

    @cached_property
    def _contrasts(self) -> Floats:
        """(arrangements, contrasts, embryos): orthonormal, and spanning the differences of groups within batches."""
        members = self.within_batches(1.0 * (self.arrangements.T[..., None] == np.unique(self.group)[1:]))
        axes, sizes, _ = np.linalg.svd(members.swapaxes(0, 1), full_matrices=False)
        return np.asarray((axes * (sizes > 1e-9)[:, None]).swapaxes(1, 2))

    def between(self, values: Floats) -> Floats:
        """(arrangements, places): the sum of squares between groups, of values (embryos, places, parts)."""
        flat = values.reshape(len(values), -1)
        return np.asarray(
            sum(
                ((own @ flat) ** 2).reshape(-1, *values.shape[1:]).sum(axis=2) for own in self._contrasts.swapaxes(0, 1)
            )
        )

    def total(self, values: Floats) -> Floats:
        return np.asarray(np.sum(self.within_batches(values) ** 2, axis=(0, 2)))

    @property
    def least_p(self) -> float:
        """The smallest that any data could give. Groups of one size can be exchanged whole, which changes nothing."""
        true = self._contrasts[0]
        alike = np.sum((self._contrasts @ true.T) ** 2, axis=(1, 2)) >= np.sum(true**2) - 1e-9
        return float(alike.mean())

    def effect(self, values: Floats) -> float:
        """For two groups: their difference, in standard deviations between embryos. 0 if that cannot be told."""
        labels, (found, margin) = self.within_batches(self.group), self.difference(values)
        quantile = stats.t.ppf(0.975, max(len(labels) - len(self._batches) - 1, 1))
        return float(abs(found) * quantile / margin / np.sqrt(labels @ labels)) if margin > 0 else 0.0

    def difference(self, values: Floats) -> tuple[Floats, Floats]:
        """For two groups and values (embryos, ...): the second less the first, and half its 95% interval."""
        labels, centred = self.within_batches(self.group), self.within_batches(values)
        found, freedom = np.tensordot(labels, centred, 1) / (labels @ labels), len(labels) - len(self._batches) - 1
        if freedom < 1:
            return found, np.full(found.shape, np.nan)
        variance = np.sum((centred - np.multiply.outer(labels, found)) ** 2, axis=0) / freedom / (labels @ labels)
        return found, stats.t.ppf(0.975, freedom) * np.sqrt(variance)


def _orders(labels: list[int]) -> Iterator[Ints]:
    """Every different order of sorted labels."""
    if labels[0] == labels[-1]:
        yield np.array(labels)
        return
    count = labels.count(labels[0])
    for rest, places in product(_orders(labels[count:]), combinations(range(len(labels)), count)):
        yield np.insert(rest, np.array(places) - np.arange(count), labels[0])


def p_values(statistics: Floats) -> Floats:
    """For statistics (arrangements, tests): the share of all arrangements that give at least each one."""
    ranked = np.sort(statistics, axis=0).T
    below = [np.searchsorted(own, column * (1 - _TIE)) for own, column in zip(ranked, statistics.T, strict=True)]
    return np.asarray((len(statistics) - np.transpose(below)) / len(statistics))


def adjusted(statistics: Floats) -> Floats:
    """(tests,): with the chance of any false finding controlled, by Westfall and Young's steps down the largest."""
    order = np.argsort(statistics[0], kind="stable")
    largest, found = np.maximum.accumulate(statistics[:, order], axis=1), np.empty(len(order))
    found[order] = np.maximum.accumulate(np.mean(largest >= statistics[0, order] * (1 - _TIE), axis=0)[::-1])[::-1]
    return found
