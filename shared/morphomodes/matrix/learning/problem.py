"""The embryos as learning sees them: scaled, on one grid of even steps, with the training span as the unit of time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
import torch
from torch import Tensor

from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.learning.evaluation import CPU, Evaluator
from morphomodes.matrix.learning.propagation import doublings, exponential, roll_out
from morphomodes.matrix.learning.shooting import Shots
from morphomodes.matrix.system import continuity_matrix
from morphomodes.parameters.learning import LearnParameters

_SERIES_STEPS, _MOST_STEPS = 63, 255
"""Steps over the training span: for a Chebyshev series of the usual degree, and at most."""
_HESSIAN_ENTRIES = 6e6


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method fits. Its matrices act on modes over `scales`, per `span`."""

    layout: Layout
    scales: Floats
    span: float
    steps: int
    """The number of steps in the longest embryo's training frames."""
    data: Tensor
    """(nodes, embryos, modes). Node 0 is each embryo's first training frame."""
    training: Tensor
    """(nodes, embryos): 1 where a node trains, and 0 elsewhere."""
    validation: Tensor
    relative: Tensor
    """(fields, modes): what turns squared distances, summed over the training nodes, into each field's error²."""
    conserving: Tensor
    """(modes, modes): mass conservation."""
    free: Tensor
    """(modes, modes): True where an entry may be learned. Elsewhere the matrix is `fixed`."""
    sampling: Tensor | None
    """(modes,): the variance of the start between halves of the cells, if that is known."""
    evaluate: Evaluator

    @cached_property
    def fixed(self) -> Tensor:
        return self.conserving * ~self.free.any(1, keepdim=True)

    @cached_property
    def rows(self) -> Tensor:
        """The rows that have free entries."""
        return self.free.any(1).nonzero()[:, 0]

    @cached_property
    def shots(self) -> Shots:
        return Shots.of(self.data, self.training)

    @cached_property
    def jitter(self) -> Tensor:
        """(modes,): the variance of white noise on the training nodes, from their sixth differences."""
        order = min(6, self.steps)
        complete = self.training[order:, :, None]
        squares = self.data.diff(n=order, dim=0).square() * complete
        return squares.sum((0, 1)) / complete.sum() / comb(2 * order, order) * (order == 6)

    @cached_property
    def intervals(self) -> int:
        """How many intervals of the span resolve the data's motion well enough for the Hessian."""
        weights, both = self.relative.sum(0), self.training[1:]
        change = (self.data.diff(dim=0).square() @ weights * both).sum() - 2 * self.jitter @ weights * both.sum()
        radians = self.steps * float((change / self.relative.any(1).sum()).clamp(min=0).sqrt())
        memory = _HESSIAN_ENTRIES**0.5 / self.layout.size
        return max(min(int(min(max(1.5 * radians, 16), memory)), self.steps), 2)

    def entries(self, matrix: Tensor) -> Tensor:
        """The free non-zero entries, numbered along `rows`."""
        return (matrix * self.free)[self.rows].flatten().nonzero()[:, 0]

    def values(self, matrix: Tensor, entries: Tensor) -> Tensor:
        return matrix[self.rows].flatten()[entries]

    def builder(self, entries: Tensor) -> Callable[[Tensor], Tensor]:
        """The function from the values of these entries to the matrix."""
        size = self.layout.size
        places = self.rows[entries // size] * size + entries % size
        return lambda values: self.fixed.flatten().scatter(0, places, values).view(size, size)

    def tensor(self, array: Floats) -> Tensor:
        return _rounded(array)

    def powers(self, matrix: Tensor, nodes: int) -> list[Tensor]:
        """The powers of one step's propagator that reach this many nodes."""
        return doublings(exponential(matrix / self.steps), nodes)

    def path(self, matrix: Tensor, starts: Tensor | None = None) -> Tensor:
        """The model's trajectories at every node, from the data's own first node unless `starts` is given."""
        return roll_out(self.powers(matrix, len(self.data)), self.data[0] if starts is None else starts, len(self.data))

    def errors(self, path: Tensor) -> Iterator[float | None]:
        """The root mean square over the fields of the training error, and then of the validation error."""
        for nodes in (self.training, self.validation):
            sizes = self.misfits(torch.zeros_like(path), nodes)
            error = float((self.misfits(path, nodes) / sizes)[sizes > 0].mean().sqrt())
            yield error if np.isfinite(error) else None

    def misfits(self, path: Tensor, nodes: Tensor) -> Tensor:
        """Each field's squared distance from the data on these nodes, relative to its size on the training nodes."""
        distances = torch.einsum("te,tem->m", nodes[: len(path)], (path - self.data[: len(path)]).square())
        return self.relative @ distances

    def shot_misfits(self, matrix: Tensor) -> Tensor:
        """The same of the trajectories that start at later nodes."""
        return self.relative @ self.shots.distances(self.shots.path(self.powers(matrix, self.steps + 1)))


def pose(
    embryos: Sequence[Modes], splits: Sequence[FrameSplit], scales: Floats, chosen: LearnParameters, evaluate: Evaluator
) -> Problem:
    """The problem for embryos that share their degrees and their radius."""
    layout = embryos[0].layout
    spans = [float(np.ptp(modes.times[own.training])) for modes, own in zip(embryos, splits, strict=True)]
    span, steps = max(spans), _steps(embryos, splits, spans)
    data, training, validation = _on_grid(embryos, splits, span / steps, 2 * steps + 1)
    fields = [layout.names.index(name) for modes in embryos for name in modes.present]
    present = np.where(layout.degrees > 0, np.isin(layout.fields, fields), layout.fields == 0)
    data *= present
    powers = np.einsum("te,tem->m", training, data**2)
    relative = np.zeros((len(layout.names), layout.size))
    for weights, part in zip(relative, map(layout.varying, layout.names), strict=True):
        weights[part] = scales[part] ** 2 / (powers[part].sum() or np.inf)
    free = np.outer(present & (layout.degrees > 0), present & ((layout.degrees > 0) | chosen.constant_forcing))
    free[layout.rho] &= chosen.mass_conservation == "learned"
    conserving = continuity_matrix(embryos[0]) * span * scales / scales[:, None]
    sampling = _sampling_variance(embryos, splits)
    return Problem(
        layout,
        scales,
        span,
        steps,
        _rounded(np.round(data / scales, 7)),
        _rounded(training),
        _rounded(validation),
        _rounded(relative),
        _rounded(conserving),
        torch.from_numpy(free),
        None if sampling is None else _rounded(np.round(sampling * present / scales**2, 9)),
        evaluate,
    )


def _rounded(array: Floats) -> Tensor:
    """A float64 tensor of the values to seven digits.

    Choosing entries is chaotic: the last bit of the data can change the choice. A change of units changes only such
    bits of the scaled data, so after this rounding it changes nothing.
    """
    return torch.tensor(array.astype(np.float32), dtype=torch.float64, device=CPU)


def _steps(embryos: Sequence[Modes], splits: Sequence[FrameSplit], spans: Sequence[float]) -> int:
    """One step per frame of the most finely recorded embryo, or fewer where its series has no such detail."""
    wanted = []
    for modes, own, span in zip(embryos, splits, spans, strict=True):
        detail = _MOST_STEPS if modes.n_max is None else max(_SERIES_STEPS, 2 * modes.n_max)
        wanted.append(min(own.middle - own.first - 1, detail) * max(spans) / span)
    return min(round(max(wanted) + 1e-6), _MOST_STEPS)


def _on_grid(
    embryos: Sequence[Modes], splits: Sequence[FrameSplit], step: float, most: int
) -> tuple[Floats, Floats, Floats]:
    """The values at up to `most` nodes, and the masks of the training and the validation nodes."""
    data = np.zeros((most, len(embryos), embryos[0].layout.size))
    training, validation = np.zeros((2, most, len(embryos)))
    for index, (modes, own) in enumerate(zip(embryos, splits, strict=True)):
        begin = modes.times[own.first]
        middle, end = (min(int((modes.times[frame - 1] - begin) / step + 1e-6) + 1, most) for frame in own[1:])
        times = np.minimum(begin + step * np.arange(end), modes.times[-1])
        data[:end, index] = modes.replace(replicates=None).at(times).values
        training[:middle, index], validation[middle:end, index] = 1, 1
    used = (training + validation).any(axis=1)
    return data[used], training[used], validation[used]


def _sampling_variance(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Floats | None:
    """Each mode's variance over the first tenth of the training frames."""
    known = [
        np.mean(modes.errors[own.first : own.first + (own.middle - own.first) // 10 + 1] ** 2, axis=0)
        for modes, own in zip(embryos, splits, strict=True)
        if modes.errors is not None
    ]
    return np.mean(known, axis=0) if known else None
