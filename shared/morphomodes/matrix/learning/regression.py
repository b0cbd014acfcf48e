"""Sparse regression on the integrated equation, `a(t + w) - a(t) = C integral features(a) dt`, row by row.

It has no local minima and finds a system that the data determines at once. On one smooth trajectory its models tend
to diverge, so it only ever proposes a start for the trajectory loss.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from morphomodes.core.arrays import Floats
from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.problem import Problem

_FEW, _MOST_PER_ROW = 4, 16


class _Row(NamedTuple):
    chosen: Tensor
    values: Tensor
    left: float
    """The sum of the squared residuals."""


class Gram:
    """The Hessian of `|design c - target|^2`. Columns are made on demand, as there may be thousands."""

    def __init__(self, design: Tensor) -> None:
        self.design = design
        self._diagonal = 2 * design.square().sum(0)
        self._columns: dict[int, Floats] = {}

    def diagonal(self) -> Tensor:
        return self._diagonal

    def columns(self, entries: Sequence[int]) -> list[Floats]:
        for entry in set(entries) - self._columns.keys():
            self._columns[entry] = (2 * self.design[:, entry] @ self.design).numpy()
        return [self._columns[entry] for entry in entries]


def window(problem: Problem) -> int:
    """Steps per window: long enough to average noise, and short beside the data's motion."""
    return max(1, min(problem.steps // problem.intervals, int(problem.training.sum(0).min()) - 1))


def integrated(problem: Problem, features: Tensor) -> Tensor:
    """The integrals (windows, features) of `features` (nodes, embryos, features) over every training window."""
    step, width, integrals = 1 / problem.steps, window(problem), []
    for own in _training_parts(problem, features):
        running = torch.cat([torch.zeros_like(own[:1]), (own[1:] + own[:-1]).cumsum(0) * step / 2])
        if len(own) > 2:
            # The Euler-Maclaurin correction raises the trapezoid rule to fourth order.
            running -= torch.gradient(own, dim=0, edge_order=2)[0] * step / 12
        integrals.append(running[width:] - running[:-width])
    return torch.cat(integrals)


def changes(problem: Problem) -> Tensor:
    """The change (windows, modes) of the data over every training window."""
    width = window(problem)
    return torch.cat([own[width:] - own[:-width] for own in _training_parts(problem, problem.data)])


def _training_parts(problem: Problem, series: Tensor) -> list[Tensor]:
    return [series[: int(nodes), embryo] for embryo, nodes in enumerate(problem.training.sum(0).tolist())]


def sparse_rows(problem: Problem, design: Tensor, targets: Tensor, allowed: Tensor) -> Tensor:
    """The coefficients (modes, features) that explain `targets` (windows, modes) by the `allowed` features."""
    gram, coefficients = Gram(design), design.new_zeros(allowed.shape)
    # The extended Bayesian information criterion, on the windows that do not overlap.
    share = min(3 * log(design.shape[1]) * window(problem) / len(design), 0.2)
    for row in problem.rows.tolist():
        target = targets[:, row]
        # Nearly every mode acts on itself, and a first choice that is right spares the search many wrong ones.
        best = _stepwise(gram, target, allowed[row], share, problem.rows.new_tensor([row]))
        if len(best.chosen) > _FEW:
            noise = best.left * window(problem) / len(design)
            relevant = _relevant(gram, target, allowed[row, : problem.layout.size], best.chosen, noise)
            rival = _stepwise(gram, target, allowed[row], share, relevant)
            best = min(best, rival, key=lambda one: one.left * (1 + share) ** len(one.chosen))
        coefficients[row, best.chosen] = best.values
    return coefficients


@np.errstate(all="ignore")
def _relevant(gram: Gram, target: Tensor, allowed: Tensor, chosen: Tensor, noise: float) -> Tensor:
    """A second opinion on the `chosen` and the `allowed` terms, by sparse Bayesian learning (Tipping 2001).

    Where features are nearly dependent, a greedy choice can settle on ten terms that imitate two. Shrinking all terms
    at once does not take that first wrong step.
    """
    pool: Tensor = torch.unique(torch.cat([chosen, allowed.nonzero()[:, 0]]))
    design = gram.design[:, pool]
    design = design / design.norm(dim=0).clamp(min=1e-300)
    normal, pull = (design.T @ design / noise).numpy(), (target @ design / noise).numpy()
    variances = np.full_like(pull, float(target @ target) / len(pool))
    for _ in range(40):
        covariance = pruning.inverse(normal + np.diag(1 / variances)).numpy()
        determined = np.maximum(1 - covariance.diagonal() / variances, 1e-12)
        variances = np.maximum((covariance @ pull) ** 2 / determined, 1e-6 * noise)
    ranked = np.argsort(-variances, kind="stable")[: len(chosen)]
    return pool[torch.from_numpy(ranked[variances[ranked] > noise])]


def _stepwise(gram: Gram, target: Tensor, allowed: Tensor, share: float, chosen: Tensor) -> _Row:
    """From `chosen`, add and prune terms until each explains `share` of what is left, and no other would."""
    values = target.new_zeros(len(chosen))
    residual, exact, most = target, 1e-7 * float(target @ target), min(_MOST_PER_ROW, len(target) // 2)
    for _ in range(6):
        # Two terms together may explain what neither does alone, so the price is asked only when pruning.
        trial = pruning.grow(gram, -2 * residual @ gram.design, chosen, allowed, 4, exact)
        if not len(trial):
            break
        design = gram.design[:, trial]
        hessian = 2 * design.T @ design
        fitted = pruning.solver(hessian)(2 * target @ design)
        left = float((target - design @ fitted).square().sum())
        fitted = pruning.prune(hessian, fitted, most, share * left + exact)
        residual, settled = target - design @ fitted, set(trial[fitted != 0].tolist()) == set(chosen.tolist())
        chosen, values = trial[fitted != 0], fitted[fitted != 0]
        if settled:
            break
    return _Row(chosen, values, float(residual @ residual) + exact + 1e-300)


def regressed_matrix(problem: Problem) -> Tensor:
    """A sparse linear model by regression alone."""
    return problem.fixed + sparse_rows(problem, integrated(problem, problem.data), changes(problem), problem.free)
