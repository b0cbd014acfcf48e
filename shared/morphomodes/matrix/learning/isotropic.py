"""The rotation-invariant model: one 3 x 3 block per degree, the same for every order m."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from torch import Tensor

from morphomodes.core.arrays import Ints
from morphomodes.data.layout import Layout
from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.descent import bfgs, last
from morphomodes.matrix.learning.objective import RIDGE, Objective, comparable
from morphomodes.matrix.learning.problem import Problem
from morphomodes.matrix.system import System

_PARTICLE_LIKE = {("rho", "j1"), ("j1", "rho"), ("j1", "j1"), ("j2", "j2")}


def damped_start(problem: Problem) -> Tensor:
    """A neutral guess: every degree relaxes over about half the span."""
    layout, matrix = problem.layout, problem.conserving.clone()
    rho, j1 = layout.varying("rho"), layout.j1
    matrix[j1, rho] = torch.diag(-6 / problem.conserving[rho, j1].diagonal().clamp(min=1e-3))
    matrix.diagonal()[layout.flux] = -5.0
    return matrix * problem.free + problem.fixed


def fit_isotropic(problem: Problem, *, particle_like: bool = False) -> Tensor:
    """The best isotropic matrix; with `particle_like`, only a restoring force and the damping of each flux."""
    entries, ties = _ties(problem, particle_like)
    if not len(entries):
        return problem.fixed
    build = problem.builder(entries)
    guesses = [_regression(problem, entries, ties), problem.values(damped_start(problem), entries) @ ties]
    guesses.append(guesses[0] / 2 + guesses[1] / 2)
    judge = Objective.around(problem, damped_start(problem), problem.data[0])
    shared = min(guesses, key=lambda guess: comparable(judge(build(ties @ guess))))
    objective, ridge = judge, RIDGE if particle_like else _ridge(problem)
    for _ in range(8):
        objective = replace(Objective.around(problem, build(ties @ shared), objective.starts), ridge=ridge)
        shared, gain = _refit(objective, entries, ties, shared)
        if gain < 0.01:
            break
    return build(ties @ shared)


def _ridge(problem: Problem) -> Tensor:
    """A firm hold on the couplings between j2 and the other fields, and almost none on the rest.

    Those couplings tell left from right. Left free, they turn a j2 of pure noise into a hidden variable that distorts
    the other coefficients; and a hold on the others would bias fast decays.
    """
    curl = np.array([field.kind == "curl" for field in problem.layout])[problem.layout.fields]
    return problem.tensor(np.where(curl[:, None] != curl, 100 * RIDGE, RIDGE / 100))


def symmetrised(system: System) -> System:
    """The equation with each coupling replaced by its median over m, which undoes the rounding of the problem."""
    exact = np.zeros_like(system.matrix)
    for rows, sources, _ in _blocks(system.layout):
        exact[rows, sources] = np.median(system.matrix[rows, sources])
    return replace(system, matrix=exact)


def _blocks(layout: Layout) -> Iterator[tuple[Ints, Ints, tuple[str, str]]]:
    """The rows and columns of the entries that share a value, and the two fields that they couple."""
    for l, target, source in product(range(1, layout.l_max + 1), layout.names, layout.names):
        yield np.flatnonzero(layout.block(target, l)), np.flatnonzero(layout.block(source, l)), (target, source)


def _refit(objective: Objective, entries: Tensor, ties: Tensor, shared: Tensor) -> tuple[Tensor, float]:
    """Better shared values, and how much they lower the objective."""
    build = objective.problem.builder(entries)
    hessian = ties.T @ objective.hessian(build(ties @ shared), entries) @ ties

    def loss(values: Tensor) -> Tensor:
        return objective(build(ties @ values))

    better = last(bfgs(loss, shared, pruning.solver(hessian), 1e-4), shared, 15)
    return better, float(loss(shared) - loss(better))


def _ties(problem: Problem, particle_like: bool) -> tuple[Tensor, Tensor]:
    """The entries of an isotropic matrix, and the orthonormal map (entries, shared values) that fills them."""
    layout, free = problem.layout, problem.free.numpy()
    position = np.cumsum(free.any(axis=1)) - 1
    entries: list[int] = []
    columns = []
    for rows, sources, fields in _blocks(layout):
        if free[rows[0], sources[0]] and (not particle_like or fields in _PARTICLE_LIKE):
            entries.extend(position[rows] * layout.size + sources)
            ratios = problem.scales[sources] / problem.scales[rows]
            columns.append(problem.tensor(ratios / np.linalg.norm(ratios))[:, None])
    return problem.rows.new_tensor(entries), torch.block_diag(*columns)  # type: ignore[no-untyped-call]


def _regression(problem: Problem, entries: Tensor, ties: Tensor) -> Tensor:
    """The shared values that best explain each step's change by the step's mean state: a guess with no local minima."""
    size, both = problem.layout.size, problem.training[1:, :, None]
    states = ((problem.data[1:] + problem.data[:-1]) / 2 * both).flatten(0, 1)
    rates = (problem.data.diff(dim=0) * problem.steps * both).flatten(0, 1)
    rows, sources, weights = problem.rows[entries // size], entries % size, problem.relative.sum(0)
    gram = (states.T @ states)[sources][:, sources] * (rows[:, None] == rows) * weights[rows]
    pull = ((rates.T @ states) * weights[:, None])[rows, sources]
    normal = ties.T @ gram @ ties
    return pruning.solver(normal + 1e-9 * normal.trace() * torch.eye(len(normal), device=normal.device))(pull @ ties)
