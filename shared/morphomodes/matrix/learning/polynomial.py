"""A model with quadratic terms, and its trajectories by torchdiffeq."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Self

import torch
from torch import Tensor

from morphomodes.matrix.learning.objective import DAMPING
from morphomodes.matrix.learning.problem import Problem

_RADIANS_PER_STEP, _MOST_SUBSTEPS = 0.5, 12


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The learned terms of a model, which add to the problem's fixed matrix."""

    problem: Problem
    terms: Tensor
    """(terms, 3): the modes `i, j, k`. A linear term has `k = -1`, which stands for the constant 1."""
    values: Tensor

    @cached_property
    def linear(self) -> Tensor:
        return self.terms[:, 2] < 0

    @cached_property
    def matrix(self) -> Tensor:
        i, j, _ = self.terms[self.linear].T
        return self.problem.fixed.index_put((i, j), self.values[self.linear])

    def monomials(self, states: Tensor) -> Tensor:
        """(..., terms) at `states` (..., modes)."""
        padded = torch.nn.functional.pad(states, (0, 1), value=1.0)
        return padded[..., self.terms[:, 1]] * padded[..., self.terms[:, 2]]

    def jacobian(self, state: Tensor) -> Tensor:
        i, j, k = self.terms[~self.linear].T
        values = self.values[~self.linear]
        by_first = self.matrix.index_put((i, j), values * state[k], accumulate=True)
        return by_first.index_put((i, k), values * state[j], accumulate=True)

    def substeps(self) -> int:
        """Runge-Kutta steps per node that resolve the fastest motion near the data."""
        problem = self.problem
        states = problem.data[: problem.steps : max(problem.steps // 4, 1)].flatten(0, 1)
        fastest = max(float(torch.linalg.eigvals(self.jacobian(state)).abs().max()) for state in states)
        return min(max(ceil(fastest / problem.steps / _RADIANS_PER_STEP), 1), _MOST_SUBSTEPS)

    def path(self, nodes: int, substeps: int) -> Tensor:
        """The trajectories (nodes, embryos, modes) from the data's first node."""
        return self._solved(self.problem.data[0], nodes, substeps)

    def path_and_shots(self, nodes: int, substeps: int) -> tuple[Tensor, Tensor]:
        """That path, and the states of the problem's shots at their meetings, in one solve."""
        shots, first = self.problem.shots, self.problem.data[0]
        both = self._solved(torch.cat([first, shots.data[0]]), nodes, substeps)
        return both[:, : len(first)], both[:: shots.stride, len(first) :][: len(shots.data)]

    def _solved(self, starts: Tensor, nodes: int, substeps: int) -> Tensor:
        i, j, k = self.terms[~self.linear].T
        transposed = self.matrix.T
        spread = torch.nn.functional.one_hot(i, len(transposed)) * self.values[~self.linear, None]

        def rate(_: Tensor, states: Tensor) -> Tensor:
            return torch.addmm(states @ transposed, states.index_select(1, j) * states.index_select(1, k), spread)

        return _solve(self.problem, rate, starts, nodes, substeps)

    def hessian(self, weights: Tensor, substeps: int) -> Tensor:
        """The Gauss-Newton Hessian of the misfit, from the trajectories' sensitivities to each term."""
        problem, count = self.problem, len(self.terms)
        targets = torch.nn.functional.one_hot(self.terms[:, 0], problem.layout.size).double()

        def rate(_: Tensor, both: Tensor) -> Tensor:
            state, monomials = both[0], self.monomials(both[0])
            change = problem.fixed @ state + (self.values * monomials) @ targets
            return torch.cat(
                [change[None], torch.addmm(targets * monomials[:, None], both[1:], self.jacobian(state).T)]
            )

        hessian = torch.diag(torch.full_like(self.values, 2 * DAMPING))
        for start, nodes in zip(problem.data[0], problem.training.sum(0).tolist(), strict=True):
            both = _solve(problem, rate, torch.cat([start[None], 0 * targets]), max(int(nodes), 2), substeps)
            sensitivities = (both[:, 1:] * weights.sqrt()).transpose(0, 1).reshape(count, -1)
            hessian += 2 * sensitivities @ sensitivities.T
        return hessian

    def only(self, kept: Tensor) -> Self:
        return replace(self, terms=self.terms[kept], values=self.values[kept])


def _solve(
    problem: Problem, rate: Callable[[Tensor, Tensor], Tensor], start: Tensor, nodes: int, substeps: int
) -> Tensor:
    # Imported late: it loads much of SciPy, which the linear methods need not wait for.
    from torchdiffeq import odeint

    times = torch.arange((nodes - 1) * substeps + 1, dtype=start.dtype, device=start.device) / (
        problem.steps * substeps
    )
    solution: Tensor = odeint(rate, start, times, method="rk4")
    return solution[::substeps]
