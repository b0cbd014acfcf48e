"""The tests of a study, against SciPy and against counting."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from morphomodes.studies.permutations import Design, adjusted, p_values


def design(group, batch=None):
    return Design(np.array(group), np.array(batch or [0] * len(group)), 0)


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize("group", [[0, 0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2]])
def test_p_is_that_of_scipys_exact_permutation_test(group):
    own, values = design(group), noise(len(group)) + group
    samples = [values[own.group == each] for each in set(group)]
    expected = stats.permutation_test(
        samples, lambda *parts, axis: stats.f_oneway(*parts, axis=axis).statistic, alternative="greater"
    )
    assert p_values(own.between(values[:, None, None]))[0, 0] == pytest.approx(expected.pvalue)


def test_every_arrangement_within_batches_comes_once_and_the_true_one_first():
    group, batch = [1, 0, 2, 0, 0, 1, 1], [0, 1, 0, 0, 1, 1, 0]
    own = design(group, batch)
    expected = {
        each
        for each in permutations(group)
        if sorted(zip(batch, each, strict=True)) == sorted(zip(batch, group, strict=True))
    }
    assert sorted(map(tuple, own.arrangements.tolist())) == sorted(expected)
    assert (own.count, own.arrangements[0].tolist()) == (len(expected), group)


def test_drawn_arrangements_stay_within_batches():
    own = design([0] * 8 + [1] * 4 + [0] * 3 + [1] * 9, [0] * 12 + [1] * 12)
    assert len(own.arrangements) < own.count
    assert set(own.arrangements[:, :12].sum(axis=1)) == {4}
    assert set(own.arrangements[:, 12:].sum(axis=1)) == {9}


@pytest.mark.parametrize(("sizes", "least"), [((3, 3), 2 / 20), ((3, 4), 1 / 35), ((2, 2, 2), 6 / 90)])
def test_the_least_p_is_the_one_that_a_huge_difference_gives(sizes, least):
    own = design(np.repeat(range(len(sizes)), sizes).tolist())
    values = 1e3 * own.group + noise(sum(sizes))
    assert own.least_p == pytest.approx(least)
    assert p_values(own.between(values[:, None, None]))[0, 0] == pytest.approx(least)


def test_a_p_of_one_in_twenty_is_not_rounded_above_the_level():
    assert p_values(np.arange(20.0, 0, -1)[:, None])[0, 0] == 0.05


def test_adjusted_p_is_that_of_stepping_down_by_hand():
    statistics = noise(200, 5) ** 2
    statistics[0] = [3, 9, 0.5, 6, 2.9]
    left, expected, p = list(np.argsort(-statistics[0])), np.empty(5), 0
    while left:
        p = max(p, np.mean([max(row[left]) >= statistics[0, left[0]] for row in statistics]))
        expected[left.pop(0)] = p
    assert adjusted(statistics) == pytest.approx(expected)


def test_the_interval_is_students():
    values = noise(9)
    found, margin = design([0] * 4 + [1] * 5).difference(values)
    assert (found - margin, found + margin) == pytest.approx(
        tuple(stats.ttest_ind(values[4:], values[:4]).confidence_interval())
    )


def test_a_difference_between_batches_changes_neither_p_nor_the_interval():
    own, values = design([0, 0, 0, 1, 0, 1, 1, 1], [0] * 4 + [1] * 4), noise(8)
    shifted = values + 50 * own.batch
    assert own.difference(shifted) == pytest.approx(own.difference(values))
    assert own.between(shifted[:, None, None]) == pytest.approx(own.between(values[:, None, None]))
