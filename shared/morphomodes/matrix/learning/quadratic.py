"""The linear model plus sparse quadratic couplings, `da_i/dt = sum_j M_ij a_j + sum c a_j a_k`.

Regression proposes the terms in two ways: all at once, for a system that is nonlinear throughout, and as corrections
to the robust linear model. Each proposal is refitted on its own trajectory through torchdiffeq, and pruned. The best
that stays bounded wins, and the linear model stays if neither is better.
"""

from dataclasses import replace
from math import inf

import torch
from torch import Tensor

from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, part
from morphomodes.matrix.learning import pruning, regression
from morphomodes.matrix.learning.descent import bfgs, last
from morphomodes.matrix.learning.fit import Fit
from morphomodes.matrix.learning.objective import Objective, base_price, criterion, weigh
from morphomodes.matrix.learning.polynomial import Polynomial
from morphomodes.matrix.learning.problem import Problem
from morphomodes.matrix.learning.robust import fit_robust
from morphomodes.matrix.scoring import BOUND, GROWTH_SPANS

_ITERATIONS = 10
_NO_GAIN = Notice.of(
    "no-quadratic-gain",
    "note",
    "No quadratic term improved the model and kept it bounded, so this is the robust linear model. Products of modes "
    "need much data: give several embryos that start differently.",
)


def fit_quadratic(problem: Problem, max_terms: int, max_products: int, progress: Progress) -> Fit:
    """A model with at most `max_terms` entries in its matrix and `max_products` quadratic terms."""
    linear = fit_robust(problem, max_terms, part(progress, 0.0, 0.4))
    progress("proposing quadratic terms", 0.4)
    most = max_terms - int(problem.fixed.count_nonzero())
    joint, correction = _proposals(problem, linear.matrix, most, max_products)
    best = correction.only(correction.linear)
    to_beat = criterion(problem, problem.path(linear.matrix), problem.shot_misfits(linear.matrix), len(best.terms))
    for proposal, report in ((joint, part(progress, 0.5, 0.75)), (correction, part(progress, 0.75, 1.0))):
        if proposal.linear.all() or (proposal is joint and _judged(proposal, bounded=False) > to_beat + 3):
            continue
        refined = _refined(proposal, report, penalised=proposal is correction)
        if (reached := _judged(refined, bounded=True)) < to_beat and not refined.linear.all():
            best, to_beat = refined, reached
            # Corrections to a far larger linear model will not do better.
            if proposal is joint and len(best.terms) < len(correction.terms) / 2:
                break
    if best.linear.all():
        return linear._replace(warnings=[*linear.warnings, _NO_GAIN])
    return Fit(best.matrix, linear.size_curve, best.terms[~best.linear], best.values[~best.linear])


def _proposals(problem: Problem, matrix: Tensor, most: int, max_products: int) -> tuple[Polynomial, Polynomial]:
    """The joint regression; and `matrix` with the products, at zero, that would explain what it leaves."""
    size, varying = problem.layout.size, problem.relative.any(0).nonzero()[:, 0]
    singles = torch.stack([torch.arange(size, device=varying.device), varying.new_full((size,), -1)], dim=1)
    pairs = torch.combinations(varying, with_replacement=True)
    factors, changes = torch.cat([singles, pairs]), regression.changes(problem)
    features = torch.cat([problem.data, problem.data[..., pairs[:, 0]] * problem.data[..., pairs[:, 1]]], dim=-1)
    design = regression.integrated(problem, features)
    allowed = torch.cat([problem.free, problem.free.any(1, keepdim=True).expand(-1, len(pairs))], dim=1)
    reach = problem.relative.sum(0).sqrt()[:, None] * design.norm(dim=0)

    def strongest(coefficients: Tensor) -> Polynomial:
        rows, columns = coefficients.nonzero().T
        order = (coefficients * reach)[rows, columns].abs().argsort(descending=True, stable=True)
        kept = torch.cat([order[columns[order] < size][:most], order[columns[order] >= size][:max_products]]).sort()[0]
        terms = torch.cat([rows[:, None], factors[columns]], dim=1)
        return Polynomial(problem, terms, coefficients[rows, columns]).only(kept)

    joint = strongest(regression.sparse_rows(problem, design, changes, allowed))
    allowed[:, :size] = False
    coefficients = regression.sparse_rows(problem, design, changes - design[:, :size] @ matrix.T, allowed)
    coefficients[:, :size] = matrix * problem.free
    correction = strongest(coefficients)
    return joint, replace(correction, values=correction.values * correction.linear)


def _refined(model: Polynomial, progress: Progress, *, penalised: bool) -> Polynomial:
    """Fit the trajectory, prune, and fit again. `penalised` keeps the linear part as the robust method would."""
    problem, substeps = model.problem, model.substeps()
    nodes = problem.steps + 1
    weights, missed = weigh(problem, model.path(nodes, substeps))
    objective = Objective(problem, weights, problem.data[0], missed, 0.0)
    if penalised:
        objective = objective.with_shots(model.matrix)

    def fitted(start: Polynomial, hessian: Tensor, report: Progress) -> Polynomial:
        def loss(values: Tensor) -> Tensor:
            report("fitting the quadratic model", 0.0)
            trial = replace(start, values=values)
            if not penalised:
                return objective.loss.misfit(trial.path(nodes, substeps))
            path, shots = trial.path_and_shots(nodes, substeps)
            penalty = objective.loss.penalty(trial.matrix, problem.powers(trial.matrix, nodes))
            return objective.loss.misfit(path) + objective.loss.shot_misfit(shots) + penalty

        descent = bfgs(loss, start.values, pruning.solver(hessian), 1e-3)
        return replace(start, values=last(descent, start.values, _ITERATIONS))

    def curvature(at: Polynomial) -> Tensor:
        hessian = at.hessian(objective.weights, substeps)
        if penalised:
            # Without the penalties' curvature, damping terms that the data never excites would seem to be free.
            linear, (i, j, _) = at.linear.nonzero(), at.terms[at.linear].T
            entries = torch.searchsorted(problem.rows, i.contiguous()) * problem.layout.size + j
            hessian[linear, linear.T] += replace(objective, starts=0 * objective.starts).hessian(at.matrix, entries)
        return hessian

    model = fitted(model, curvature(model), part(progress, 0.0, 0.5))
    hessian = curvature(model)
    price = base_price(problem) * min(float(objective.loss.misfit(model.path(nodes, substeps))), 1.0)
    values = pruning.prune(hessian, model.values, len(model.values), price, spared=model.linear & penalised)
    kept = values != 0
    pruned = fitted(replace(model, values=values).only(kept), hessian[kept][:, kept], part(progress, 0.5, 1.0))
    return min(pruned, model, key=lambda one: _judged(one, bounded=False))


def _judged(model: Polynomial, *, bounded: bool) -> float:
    """The criterion that chooses between models; with `bounded`, infinite for one that blows up after the data."""
    problem, nodes = model.problem, len(model.problem.data)
    path, shots = model.path_and_shots((GROWTH_SPANS + 1) * nodes if bounded else nodes, model.substeps())
    reached, seen = ((states.square() @ problem.relative.sum(0)).max().sqrt() for states in (path, problem.data))
    if bounded and not reached < BOUND / 2 * seen:
        return inf
    return criterion(problem, path[:nodes], problem.relative @ problem.shots.distances(shots), len(model.terms))
