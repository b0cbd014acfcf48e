"""The default method: grow a sparse matrix from a small one, for as long as each new entry pays.

A round adds the entries that the Gauss-Newton model of the trajectory loss values most, refits, prunes the weakest,
and refits again. No round ever holds a dense matrix, so none has thousands of entries that the data cannot determine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log

import torch
from torch import Tensor

from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, part
from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.descent import bfgs, last, value_and_gradient
from morphomodes.matrix.learning.fit import Fit, size_curve
from morphomodes.matrix.learning.isotropic import fit_isotropic
from morphomodes.matrix.learning.objective import Objective, base_price, criterion
from morphomodes.matrix.learning.problem import Problem
from morphomodes.matrix.learning.regression import regressed_matrix

_STRIDE = 0.15  # the share by which a round enlarges the model
_SMALL = 73  # a model with fewer entries takes the steps of one with this many
_MOST_ROUNDS, _POLISHING_ROUNDS, _ITERATIONS = 40, 6, 12
_CHANCE_MARGIN = 4.0  # noise is seldom the same at every time, so chance gains more than its mean variance suggests
_MISLED = 1.2  # a round that raises the loss by this factor is pruned again
_NOISE_SHARE, _SMALL_ERROR = 0.25, 0.05
_GROWING = Notice.of(
    "data-grows",
    "caution",
    "The data itself grows: a model with a growing direction follows it far better than any stable one that was "
    "found, so stability was not enforced. Do not simulate far past the last frame.",
)


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: Problem
    matrix: Tensor
    starts: Tensor
    """The fitted starts of its trajectories."""

    @cached_property
    def size(self) -> int:
        return int(self.matrix.count_nonzero())

    @cached_property
    def criterion(self) -> float:
        problem = self.problem
        return criterion(problem, problem.path(self.matrix, self.starts), problem.shot_misfits(self.matrix), self.size)

    @cached_property
    def grows(self) -> bool:
        return bool(torch.linalg.eigvals(self.matrix).real.max() > 1e-7)

    @cached_property
    def close_enough(self) -> bool:
        """Whether every field's error is small, and so far below the sampling noise that more terms fit chance."""
        problem = self.problem
        if problem.sampling is None:
            return False
        noise = problem.relative @ problem.sampling * problem.training.sum()
        misfits = problem.misfits(problem.path(self.matrix, self.starts), problem.training)
        return bool((misfits <= (_NOISE_SHARE**2 * noise).clamp(max=_SMALL_ERROR**2)).all())

    def objective(self, margin: float | None = 0.0) -> Objective:
        return Objective.around(self.problem, self.matrix, self.starts, margin).with_shots(self.matrix)


def fit_robust(problem: Problem, max_terms: int, progress: Progress) -> Fit:
    """The best of the models that the search passes through, with at most `max_terms` non-zero entries."""
    progress("finding a first model", 0.0)
    particle_like = Candidate(problem, fit_isotropic(problem, particle_like=True), problem.data[0])
    regressed = Candidate(problem, regressed_matrix(problem), problem.data[0])
    judge = particle_like.objective()
    promising = regressed.size <= max_terms and judge(regressed.matrix) < 0.5 * judge(particle_like.matrix)
    path = _search(regressed if promising else particle_like, max_terms, part(progress, 0.05, 0.95))
    best, warnings = _stabilised(_best(path)), []
    # A growing model is considered only if it is the smaller, and comes near the stable one before any refit.
    if not promising and regressed.size <= best.size and regressed.criterion < best.criterion + 2:
        free = _search(regressed, best.size, part(progress, 0.95, 1.0), margin=None)
        if _best(free).criterion < best.criterion - 1:
            path, best, warnings = free, _best(free), [_GROWING] if _best(free).grows else []
    return Fit(best.matrix, size_curve(problem, [one.matrix for one in [*path, best]]), warnings=warnings)


def _best(path: Sequence[Candidate]) -> Candidate:
    return min(path, key=lambda candidate: candidate.criterion)


def _search(current: Candidate, max_terms: int, progress: Progress, margin: float | None = 0.0) -> list[Candidate]:
    """The model after each round, from when it has at most `max_terms` entries."""
    problem, stride, stalled = current.problem, _STRIDE, 0
    path: list[Candidate] = []
    while stalled < 2 and _rounds_without_growth(path) < _POLISHING_ROUNDS and len(path) < _MOST_ROUNDS:
        progress("choosing couplings", 1 - 0.9 ** len(path))
        objective, size = current.objective(margin), current.size
        step = max(4, round(stride * max(len(problem.entries(current.matrix)), _SMALL)))
        target, price = max(min(size + step, max_terms), size - step), _price(objective)
        matrix = _exchange(objective, current.matrix, max(target - size, 0) + step // 2, target, price)
        better = Candidate(problem, matrix, objective.starts)
        gain = float(objective(current.matrix) - objective(matrix)) - price * (better.size - size)
        if gain > 0 or size > max_terms:
            current = better
        else:
            stride /= 2
        stalled = 0 if gain > 0.02 or size > max_terms else stalled + 1
        if current.size <= max_terms:
            path.append(current)
            if current.close_enough:
                break
    return path


def _rounds_without_growth(path: Sequence[Candidate]) -> int:
    sizes = [candidate.size for candidate in path]
    return sum(size <= 1.02 * max(sizes[:index]) for index, size in enumerate(sizes) if index)


def _price(objective: Objective) -> float:
    """What an entry must gain: a share of the misfit, and more than the best of all entries gains from white noise."""
    problem = objective.problem
    noise = float((torch.minimum(problem.jitter, objective.missed) * objective.weights)[problem.rows].mean())
    return base_price(problem) + _CHANCE_MARGIN * 2 * log(int(problem.free.sum())) * noise


def _exchange(objective: Objective, matrix: Tensor, added: int, max_terms: int, price: float) -> Tensor:
    """One round: add up to `added` entries, refit, prune to at most `max_terms`, and refit."""
    problem, curvature = objective.problem, objective.curvature(matrix)
    gradient = value_and_gradient(objective, matrix)[1][problem.rows].flatten()
    allowed = problem.free[problem.rows].flatten()
    entries = pruning.grow(curvature, gradient, problem.entries(matrix), allowed, added, price)
    hessian, build = pruning.block(curvature, entries), problem.builder(entries)
    values = _refit(objective, entries, problem.values(matrix, entries), hessian)
    most = max_terms - int(problem.fixed.count_nonzero())
    pruned = _pruned(objective, entries, values, hessian, most, price)
    if objective(pruned) > _MISLED * objective(matrix):
        # The refit moved so far that the Hessian of the round's start misjudged which entries matter.
        pruned = _pruned(objective, entries, values, objective.hessian(build(values), entries), most, price)
    return pruned


def _pruned(objective: Objective, entries: Tensor, values: Tensor, hessian: Tensor, most: int, price: float) -> Tensor:
    """The matrix with at most `most` of these entries, refitted."""
    build = objective.problem.builder(entries)
    values = pruning.prune(hessian, values, most, price, lambda trial: objective(build(trial)))
    kept = values != 0
    if not kept.all():
        values[kept] = _refit(objective, entries[kept], values[kept], hessian[kept][:, kept])
    return build(values)


def _refit(objective: Objective, entries: Tensor, values: Tensor, hessian: Tensor) -> Tensor:
    build = objective.problem.builder(entries)
    descent = bfgs(lambda trial: objective(build(trial)), values, pruning.solver(hessian), 1e-3)
    return last(descent, values, _ITERATIONS)


def _stabilised(best: Candidate) -> Candidate:
    """The same entries with no eigenvalue of positive real part left, if that costs little."""
    problem, current = best.problem, best
    entries = problem.entries(best.matrix)
    for margin in (0.04, 0.08, 0.16, 0.32):
        if current.grows:
            objective, values = current.objective(margin), problem.values(current.matrix, entries)
            values = _refit(objective, entries, values, objective.hessian(current.matrix, entries))
            current = Candidate(problem, problem.builder(entries)(values), objective.starts)
    return current if not current.grows and current.criterion < best.criterion + 0.2 else best
