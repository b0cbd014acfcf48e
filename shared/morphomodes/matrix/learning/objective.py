"""What every method but the paper's minimises: the misfit of the trajectory, and three mild penalties.

The penalties are on the later size of an error in the start, on growth long after the data ends, and on large
entries. Everything is measured against the misfit of the current model. The penalties therefore hold a poor model
firmly, and fade as the model comes to explain the data: they do not bias a system that the model can represent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, inf
from typing import Self

import torch
from torch import Tensor

from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.curvature import Curvature
from morphomodes.matrix.learning.losses import PenalisedLoss
from morphomodes.matrix.learning.problem import Problem
from morphomodes.matrix.learning.propagation import identity, roll_out, summed_covariance

RIDGE = 1e-6
DAMPING = 1e-5
"""Added to the Hessian alone, it keeps steps where the quadratic model holds."""
SHOOTING = 1.0
"""The weight of the trajectories that start at later nodes, all together, beside the one from the first node."""

_EXACT = 1e-10  # a squared relative error that counts as none: the data is rounded, and may have been interpolated
_SHARED = 0.1  # this much of the mean misfit is added to each field's, so that no one field takes all the weight
_SAMPLING_SHARE, _SAMPLING_CAP = 0.25, 5.0  # of the sampling variance, and in misfits


@dataclass(frozen=True, eq=False)
class Objective:
    """A loss of the matrix. The misfit of the model that it was set `around` counts as 1."""

    problem: Problem
    weights: Tensor
    """(modes,): the weight of each mode's squared distance at each training node."""
    starts: Tensor
    """(embryos, modes)"""
    missed: Tensor
    """(modes,): the variance of that model's misfit, as the mean over the mode's field."""
    margin: float | None
    """The rate, per span, at which solutions are pressed to decay. None lets them grow."""
    ridge: Tensor | float = RIDGE
    """The weight of each entry's square."""
    shooting: float = 0.0
    """The weight of the trajectories that start at later nodes."""

    @classmethod
    def around(cls, problem: Problem, matrix: Tensor, starts: Tensor, margin: float | None = 0.0) -> Self:
        """The objective for the next steps from this model, whose trajectories began at `starts`."""
        weights, missed = weigh(problem, problem.path(matrix, starts))
        return cls(problem, weights, _fitted_starts(problem, matrix, weights, missed), missed, margin)

    def with_shots(self, matrix: Tensor) -> Self:
        """The objective with multiple shooting, for the model that it was set around.

        As the misfit comes down to white noise the shots fade, or false couplings would cancel the noise in their
        starts.
        """
        problem = self.problem
        white = torch.minimum(problem.jitter, self.missed) @ self.weights / (self.missed @ self.weights)
        shooting = SHOOTING * float((1 - 2 * white).nan_to_num(0.0).clamp(min=0))
        if not shooting:
            return self
        misfits = problem.misfits(problem.path(matrix, self.starts), problem.training)
        weights = _weights(problem, misfits + shooting * problem.shot_misfits(matrix))
        return replace(self, weights=weights, shooting=shooting)

    @property
    def disturbance(self) -> Tensor:
        """(modes,): the variance of the error in the start, summed over the embryos.

        The start is disturbed by as much as the model misses the data, and by part of the sampling noise if that is
        known. The cap lets an embryo of few cells, whose noise is as large as its signal, still be described.
        """
        variance, sampling = self.missed, self.problem.sampling
        if sampling is not None:
            variance = variance + torch.minimum(_SAMPLING_SHARE * sampling, _SAMPLING_CAP * self.missed)
        return variance * len(self.starts)

    @cached_property
    def loss(self) -> PenalisedLoss:
        problem, nodes = self.problem, self.problem.steps + 1
        return PenalisedLoss(
            problem.steps,
            problem.data[:nodes],
            problem.training[:nodes],
            self.weights,
            self.starts,
            torch.diag(self.disturbance),
            problem.free,
            self.ridge if isinstance(self.ridge, Tensor) else self.weights.new_tensor(self.ridge),
            None if self.margin is None else exp(self.margin / 2),
            problem.shots if self.shooting else None,
            self.weights.new_tensor(self.shooting),
        )

    def __call__(self, matrix: Tensor) -> Tensor:
        return self.problem.evaluate(self.loss, matrix)

    def curvature(self, matrix: Tensor) -> Curvature:
        problem = self.problem
        starts = torch.cat([self.starts, torch.diag(self.disturbance.sqrt())])
        lengths = torch.cat([(problem.training.sum(0) - 1) / problem.steps, torch.ones_like(self.missed)])
        if self.shooting:
            starts = torch.cat([starts, problem.shots.data[0] * (self.shooting / problem.shots.each) ** 0.5])
            lengths = torch.cat([lengths, problem.shots.lengths.double() / problem.steps])
        weights, ridge = self.weights * problem.steps, 2 * (RIDGE + DAMPING)
        return Curvature(
            matrix, problem.rows, starts, lengths, weights, problem.intervals, ridge, problem.evaluate.device
        )

    def hessian(self, matrix: Tensor, entries: Tensor) -> Tensor:
        return pruning.block(self.curvature(matrix), entries)


def weigh(problem: Problem, path: Tensor) -> tuple[Tensor, Tensor]:
    """The weights (modes,) at which this path's misfit is 1, and the variance (modes,) of that misfit."""
    misfits = problem.misfits(path, problem.training).nan_to_num(1.0).clamp(_EXACT, 1.0)
    per_mode = problem.relative.sum(1) * problem.training.sum()
    missed = torch.where(per_mode > 0, misfits / per_mode, 0.0) @ (problem.relative > 0).double()
    return _weights(problem, misfits), missed


def _weights(problem: Problem, misfits: Tensor) -> Tensor:
    """About the inverse of each field's misfit, as in maximum likelihood, so that pure noise bends no other field."""
    misfits = misfits.nan_to_num(1.0).clamp(_EXACT, 1.0)
    trust = 1 / (misfits + _SHARED * misfits.mean())
    weights: Tensor = (trust / (trust @ misfits)) @ problem.relative
    return weights


def base_price(problem: Problem) -> float:
    """The share of the misfit that a term must remove to be worth having: 0.2% at l_max = 4, a seventh of a mode's."""
    return 2e-3 * (72 / (problem.layout.size - 1))


def criterion(problem: Problem, path: Tensor, shot_misfits: Tensor, terms: int) -> float:
    """What chooses between models: the log of the misfit, with validation frames and shots, plus the terms' price."""
    misfits = problem.misfits(path, problem.training + problem.validation) + SHOOTING * shot_misfits
    misfits = misfits[problem.relative.any(1)] + _EXACT
    return comparable((misfits + _SHARED * misfits.mean()).log().mean()) + base_price(problem) * terms


def comparable(loss: Tensor) -> float:
    """A loss as a number that sorts last if the model overflowed."""
    return float(loss.nan_to_num(inf, inf))


def _fitted_starts(problem: Problem, matrix: Tensor, weights: Tensor, missed: Tensor) -> Tensor:
    """Better starts, given white noise on the first node and a misfit of variance `missed` on the others.

    Noise in the start would otherwise run through the whole trajectory, and false couplings would be chosen to cancel
    it. Smooth data has no such noise, and keeps its own start.
    """
    share = torch.where(missed > 0, problem.jitter / missed, 0.0).clamp(max=1.0)
    if share.max() < 0.05:
        return problem.data[0]
    nodes = problem.steps + 1
    powers = problem.powers(matrix, nodes)
    residuals = (problem.data[:nodes] - roll_out(powers, problem.data[0], nodes)) * problem.training[:nodes, :, None]
    pull = torch.zeros_like(problem.data[0])
    for residual in (residuals * weights).flip(0):
        pull = pull @ powers[0] + residual
    stiffness = summed_covariance([power.T for power in powers], torch.diag(weights)) - torch.diag(weights)
    freedom = torch.where(weights > 0, share**2 / weights, 0.0)
    moved: Tensor = torch.linalg.solve_ex(identity(matrix) + freedom[:, None] * stiffness, (pull * freedom).T)[0].T
    return problem.data[0] + moved.nan_to_num(0.0, 0.0, 0.0)
