"""The recipe of Romeo et al. (2021), Appendix 4.

1. Each mode is scaled by its median absolute deviation (`scaling.mad_scales`).
2. Every run of the optimiser, Adam and then BFGS, keeps the iterate of lowest validation loss.
3. The window of training frames grows backward from the last one.
4. Small entries are dropped and the rest refitted until none is small. 3 and 4 repeat until the pattern settles.
5. A last run fits the unscaled data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import torch
from torch import Tensor

from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, part
from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.curvature import Curvature
from morphomodes.matrix.learning.descent import adam, bfgs
from morphomodes.matrix.learning.fit import Fit, size_curve
from morphomodes.matrix.learning.isotropic import damped_start
from morphomodes.matrix.learning.losses import PlainLoss
from morphomodes.matrix.learning.objective import comparable
from morphomodes.matrix.learning.problem import Problem

_WINDOWS = (0.25, 0.5, 0.75, 1.0)  # shares of the training frames
_CYCLES = ((0.0, 0.7), (0.7, 0.8), (0.8, 0.9))  # each cycle's part of the work
_ADAM_STEPS, _ADAM_RATE, _BFGS_STEPS, _LAST_BFGS_STEPS = 15, 0.01, 90, 200
_DROPPED = 0.2  # the share of the entries that one rise of the threshold removes
_PRECONDITIONED = 1200  # up to this many entries, BFGS starts from the Gauss-Newton Hessian
_UNSETTLED = Notice.of(
    "pattern-unsettled",
    "caution",
    "The pattern of non-zero entries was still changing after three cycles of thresholding. Lower `prune_threshold`, "
    "or leave it out.",
)


@dataclass(frozen=True, eq=False)
class Window:
    """The last part of each embryo's training nodes, followed by its validation nodes."""

    problem: Problem
    training: PlainLoss
    validation: PlainLoss

    @classmethod
    def last(cls, problem: Problem, share: float, weights: Tensor) -> Self:
        """`weights` (modes,) are 1 for scaled data. Others undo the scaling."""
        steps = problem.training.sum(0) - 1
        first = (steps - (share * steps).ceil()).long()
        nodes = first + torch.arange(len(problem.data) - int(first.min()), device=first.device)[:, None]
        inside, nodes = nodes < len(problem.data), nodes.clamp(max=len(problem.data) - 1)
        data = problem.data.take_along_dim(nodes[..., None], 0)
        training, validation = (mask.gather(0, nodes) * inside for mask in (problem.training, problem.validation))

        def on(mask: Tensor) -> PlainLoss:
            count = int(mask.any(1).nonzero()[-1]) + 1
            return PlainLoss(problem.steps, data[:count], mask[:count], weights)

        return cls(problem, on(training), on(validation if validation.any() else training))

    def loss(self, matrix: Tensor, nodes: PlainLoss) -> Tensor:
        return self.problem.evaluate(nodes, matrix)

    def curvature(self, matrix: Tensor) -> Curvature:
        """The Hessian of the training loss, damped in proportion to that loss."""
        problem, training = self.problem, self.training
        lengths, device = (training.nodes.sum(0) - 1) / problem.steps, problem.evaluate.device
        weights, damping = training.weights / lengths.sum(), 1e-3 * float(self.loss(matrix, training))
        return Curvature(matrix, problem.rows, training.data[0], lengths, weights, problem.intervals, damping, device)


def fit_paper(problem: Problem, unscaled: Tensor, max_terms: int, threshold: float | None, progress: Progress) -> Fit:
    """The sparse matrix. `unscaled` (modes,) is the factor from a scaled mode to a dimensionless one."""
    ones = problem.relative.any(0).double()
    windows = [Window.last(problem, share, ones) for share in _WINDOWS]
    matrix, entries = damped_start(problem), problem.free[problem.rows].flatten().nonzero()[:, 0]
    most, passed, warnings = max_terms - int(problem.fixed.count_nonzero()), [], [_UNSETTLED]
    for begin, end in _CYCLES:
        report, before = part(progress, begin, end), len(entries)
        matrix = _grow_backward(windows, matrix, entries, part(report, 0.0, 0.2))
        passed.append(matrix)
        while len(kept := _thresholded(problem.values(matrix, entries), most, threshold)) < len(entries):
            report("thresholding", 0.2 + 0.8 * min(most / max(len(kept), 1), 1.0))
            entries = entries[kept]
            matrix = _optimise(windows[-1], matrix, entries, _BFGS_STEPS)
            passed.append(matrix)
        if len(entries) == before:
            warnings = []
            break
    progress("fitting the unscaled data", 0.9)
    matrix = _optimise(Window.last(problem, 1.0, ones * unscaled**2), matrix, entries, _LAST_BFGS_STEPS)
    return Fit(matrix, size_curve(problem, [*passed, matrix]), warnings=warnings)


def _grow_backward(windows: Sequence[Window], first: Tensor, entries: Tensor, progress: Progress) -> Tensor:
    matrix = first
    for index, window in enumerate(windows):
        progress("growing the window backward", index / len(windows))
        # A short window can lead to a matrix that blows up on a longer one.
        if comparable(window.loss(matrix, window.training)) > comparable(window.loss(first, window.training)):
            matrix = first
        matrix = _optimise(window, matrix, entries, _BFGS_STEPS)
    return matrix


def _thresholded(values: Tensor, most: int, threshold: float | None) -> Tensor:
    """The positions of the values that stay: those from `threshold` up, and fewer by a share while above `most`."""
    sizes = values.abs()
    count = int((sizes >= (threshold or 0.0)).sum())
    if count == len(values) > most:
        count = max(most, int((1 - _DROPPED) * count))
    return sizes.argsort(descending=True, stable=True)[:count].sort().values


def _optimise(window: Window, matrix: Tensor, entries: Tensor, iterations: int) -> Tensor:
    """Adam and then BFGS on these entries. Of all their iterates, the one of lowest validation loss."""
    build, start = window.problem.builder(entries), window.problem.values(matrix, entries)

    def loss(values: Tensor) -> Tensor:
        return window.loss(build(values), window.training)

    iterates = [start, *islice(adam(loss, start, _ADAM_RATE), _ADAM_STEPS)]
    warm = min(iterates, key=lambda values: comparable(loss(values)))
    precondition = None
    if len(entries) <= _PRECONDITIONED:
        precondition = pruning.solver(pruning.block(window.curvature(build(warm)), entries))
    iterates += islice(bfgs(loss, warm, precondition), iterations)
    return build(min(iterates, key=lambda values: comparable(window.loss(build(values), window.validation))))
