"""The losses that take a fit's time, as tuples of tensors.

They read no tensor's value and make none on the host, so a GPU can evaluate them without waiting, and several at once.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from morphomodes.matrix.learning.propagation import doublings, exponential, roll_out, summed_covariance
from morphomodes.matrix.learning.shooting import Shots

_INSTABILITY_WEIGHT, _HARMLESS_GAIN = 0.01, 10.0


class PenalisedLoss(NamedTuple):
    """That of an `Objective`, which explains the parts."""

    steps: int
    data: Tensor
    """(steps + 1, embryos, modes)"""
    training: Tensor
    weights: Tensor
    starts: Tensor
    disturbance: Tensor
    """(modes, modes): the covariance of the error in the start."""
    free: Tensor
    ridge: Tensor
    gain: float | None
    """The growth over half a span that the margin of stability stands for."""
    shots: Shots | None
    shooting: Tensor

    def __call__(self, matrix: Tensor, squarings: int | None = None) -> Tensor:
        powers = doublings(exponential(matrix / self.steps, squarings), len(self.data))
        loss = self.misfit(roll_out(powers, self.starts, len(self.data))) + self.penalty(matrix, powers)
        return loss if self.shots is None else loss + self.shot_misfit(self.shots.path(powers))

    def misfit(self, path: Tensor) -> Tensor:
        return ((path - self.data).square() @ self.weights * self.training).sum()

    def shot_misfit(self, path: Tensor) -> Tensor | float:
        return 0.0 if self.shots is None else self.shooting * self.shots.distances(path) @ self.weights

    def penalty(self, matrix: Tensor, powers: list[Tensor]) -> Tensor:
        spread = summed_covariance(powers, self.disturbance).diagonal() @ self.weights
        penalty: Tensor = spread * (len(self.data) / 2 ** len(powers))
        if self.gain is not None:
            penalty = penalty + _INSTABILITY_WEIGHT * _instability(powers[-1][1:, 1:] * self.gain)
        return penalty + (self.ridge * (matrix * self.free).square()).sum()


class PlainLoss(NamedTuple):
    """The paper's: the mean squared distance on some nodes, of the solution from the first node."""

    steps: int
    data: Tensor
    nodes: Tensor
    """(nodes, embryos): 1 where a node counts."""
    weights: Tensor

    def __call__(self, matrix: Tensor, squarings: int | None = None) -> Tensor:
        powers = doublings(exponential(matrix / self.steps, squarings), len(self.data))
        path = roll_out(powers, self.data[0], len(self.data))
        return ((path - self.data).square() @ self.weights * self.nodes).sum() / self.nodes.sum()


MatrixLoss = PenalisedLoss | PlainLoss


def _instability(half_span: Tensor) -> Tensor:
    """A smooth penalty on the propagator's size after 4 to 64 spans. Eigenvectors would not survive pruning."""
    propagator, norms = half_span, []
    for doubling in range(7):
        propagator = propagator @ propagator
        if doubling >= 2:
            norms.append(propagator.square().sum())
    return torch.log1p(torch.stack(norms) / (_HARMLESS_GAIN**2 * len(propagator))).square().sum()
