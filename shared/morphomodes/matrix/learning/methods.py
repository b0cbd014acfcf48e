"""Running the method that the parameters name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Bools
from morphomodes.core.errors import ParameterError
from morphomodes.core.progress import Progress, silent
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.matrix.frame_split import split_frames
from morphomodes.matrix.learning.device import accelerator
from morphomodes.matrix.learning.evaluation import Evaluator, Request
from morphomodes.matrix.learning.fit import Fit
from morphomodes.matrix.learning.isotropic import damped_start, fit_isotropic, symmetrised
from morphomodes.matrix.learning.objective import Objective
from morphomodes.matrix.learning.paper import fit_paper
from morphomodes.matrix.learning.problem import Problem, pose
from morphomodes.matrix.learning.quadratic import fit_quadratic
from morphomodes.matrix.learning.robust import fit_robust
from morphomodes.matrix.learning.scaling import mad_scales, rms_scales
from morphomodes.matrix.results import SizePoint
from morphomodes.matrix.system import System
from morphomodes.parameters.learning import LearnParameters


class Learned(NamedTuple):
    system: System
    free: Bools
    """(modes, modes): the entries that could be learned."""
    size_curve: list[SizePoint]
    warnings: Sequence[str]


def term_limit(layout: Layout, chosen: LearnParameters) -> int | None:
    """The most non-zero entries that the model may have. The isotropic model has no such choice."""
    conserving = layout.harmonics - 1
    if chosen.method == "isotropic":
        return None
    if chosen.max_terms is None:
        return (500 if chosen.method == "paper" else 400) * conserving * len(layout.names) // 72
    if chosen.max_terms <= conserving:
        raise ParameterError(
            f"`max_terms` is {chosen.max_terms}, and mass conservation alone takes {conserving} entries up to degree "
            f"{layout.l_max}. Raise `max_terms`; {4 * conserving} is a small model."
        )
    return chosen.max_terms


def learn_system(
    embryos: Sequence[Modes], chosen: LearnParameters, progress: Progress, evaluate: Evaluator | None = None
) -> Learned:
    """Fit embryos that share their degrees and radius, on the device that `chosen` names."""
    gpu = accelerator(chosen.device)
    problem = _posed(embryos, chosen, evaluate or (gpu.alone() if gpu else Evaluator()))
    fit = _fit(problem, embryos[0], chosen, progress) if len(problem.rows) else Fit(problem.fixed)
    system = fit.system(problem, embryos[0])
    if chosen.method == "isotropic":
        system = symmetrised(system)
    return Learned(system, problem.free.numpy(), list(fit.size_curve), fit.warnings)


def null_model(learned: System, embryos: Sequence[Modes], chosen: LearnParameters) -> System:
    """The isotropic model of the frames that `learned` was fitted to."""
    isotropic = chosen.model_copy(update={"method": "isotropic"})
    return learned if chosen == isotropic else learn_system(embryos, isotropic, silent).system


def typical_request(embryos: Sequence[Modes], chosen: LearnParameters) -> Request:
    """A loss and a matrix like those that a fit of these embryos evaluates a thousand times."""
    problem = _posed(embryos, chosen, Evaluator())
    matrix = damped_start(problem)
    return Request(Objective.around(problem, matrix, problem.data[0]).with_shots(matrix).loss, matrix, True)


def _posed(embryos: Sequence[Modes], chosen: LearnParameters, evaluate: Evaluator) -> Problem:
    splits = [split_frames(embryo, chosen) for embryo in embryos]
    scales = (mad_scales if chosen.method == "paper" else rms_scales)(embryos, splits)
    return pose(embryos, splits, scales, chosen, evaluate)


def _fit(problem: Problem, first: Modes, chosen: LearnParameters, progress: Progress) -> Fit:
    max_terms = term_limit(problem.layout, chosen)
    if max_terms is None:
        progress("fitting the isotropic model", 0.0)
        return Fit(fit_isotropic(problem))
    if chosen.method == "paper":
        # The paper's dimensionless modes are R² rho and R dt j. A common factor does not change a fit.
        unscaled = problem.scales / first.layout.scales(first.radius, float(np.median(np.diff(first.times))))
        relative = problem.tensor(unscaled / unscaled.max())
        return fit_paper(problem, relative, max_terms, chosen.prune_threshold, progress)
    if chosen.method == "quadratic":
        return fit_quadratic(problem, max_terms, chosen.max_quadratic_terms, progress)
    return fit_robust(problem, max_terms, progress)
