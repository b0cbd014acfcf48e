"""The Gauss-Newton Hessian of the trajectory loss with respect to the entries of the matrix.

A change `dM` moves the trajectory by `integral exp(M (t - s)) dM a(s) ds`. The Hessian therefore factors as

    H[(i, j), (k, l)] = 2 sum_(s, s') G(s, s')[i, k] C(s, s')[j, l],

where C is the product of the states at two times and G the overlap of the responses to a kick at each. Its cost does
not depend on the number of trajectories. A coarse grid is enough, since it only guides steps that the exact loss
then judges, and the sum is positive semi-definite on any grid.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from morphomodes.core.arrays import Floats
from morphomodes.matrix.learning.evaluation import CPU
from morphomodes.matrix.learning.propagation import doublings, exponential, identity, roll_out, squarings_for


class Curvature:
    """The Hessian of `integral_0^1 sum_r |sqrt(weights) (a_r(t) - data)|^2 dt` over the entries in `rows`.

    Trajectory r runs from `starts[r]` for the time `lengths[r]`. Entries are numbered `row * modes + column`, with
    `row` a position in `rows`. `ridge` is added to the diagonal. The factors stay on `device`, and all that goes
    in or comes out is on the CPU.
    """

    def __init__(
        self,
        matrix: Tensor,
        rows: Tensor,
        starts: Tensor,
        lengths: Tensor,
        weights: Tensor,
        intervals: int,
        ridge: float,
        device: torch.device = CPU,
    ) -> None:
        squarings = squarings_for(matrix / intervals / 16)
        matrix, rows, starts, lengths, weights = (each.to(device) for each in (matrix, rows, starts, lengths, weights))
        propagator, mean = _interval_propagators(matrix / intervals, squarings)
        powers = doublings(propagator, intervals)
        begins = torch.arange(intervals, device=matrix.device) / intervals
        states = roll_out(powers, starts @ mean.T, intervals) * (begins[:, None] < lengths)[..., None]
        size = len(matrix)
        products = states.permute(2, 0, 1).flatten(0, 1) @ states.transpose(0, 1).flatten(1)
        self._products = products.view(size, intervals**2, size)
        kicks = roll_out(powers, mean.T[rows].contiguous(), intervals)
        self._overlaps = _overlaps(propagator, kicks, 2 * weights / intervals**3)
        self._ridge = ridge
        self._columns: dict[int, Floats] = {}

    def diagonal(self) -> Tensor:
        overlaps, products = self._overlaps.diagonal(dim1=0, dim2=2), self._products.diagonal(dim1=0, dim2=2)
        return (overlaps.T @ products).flatten().cpu() + self._ridge

    def columns(self, entries: Sequence[int]) -> list[Floats]:
        """The second derivatives between each of these entries and all entries."""
        if new := [entry for entry in entries if entry not in self._columns]:
            places = (divmod(entry, len(self._products)) for entry in new)
            made = torch.stack([self._overlaps[row].T @ self._products[column] for row, column in places])
            for entry, column in zip(new, made.flatten(1).cpu().numpy(), strict=True):
                column[entry] += self._ridge
                self._columns[entry] = column
        return [self._columns[entry] for entry in entries]


def _interval_propagators(matrix: Tensor, squarings: int) -> tuple[Tensor, Tensor]:
    """`exp(matrix)`, and the mean of `exp(s matrix)` for s from 0 to 1, which keeps fast decays in proportion."""
    mean = exponential(matrix / 16, squarings)
    power = mean @ mean
    for _ in range(3):
        mean, power = mean @ (identity(matrix) + power) / 2, power @ power
    return power, mean


def _overlaps(propagator: Tensor, kicks: Tensor, weights: Tensor) -> Tensor:
    """G as (rows, intervals², rows), from the responses (delay, rows, modes) to a kick of each row."""
    intervals, rows, _ = kicks.shape
    overlaps = kicks.new_zeros(rows, intervals, intervals, rows)
    remaining = torch.diag(weights)
    for later in reversed(range(intervals)):
        by_delay = (kicks[0] @ remaining @ kicks[: later + 1].flatten(0, 1).T).view(rows, later + 1, rows).flip(1)
        overlaps[:, later, : later + 1] = by_delay
        overlaps[:, : later + 1, later] = by_delay.permute(2, 1, 0)
        remaining = torch.diag(weights) + propagator.T @ remaining @ propagator
    return overlaps.flatten(1, 2)
