"""Solutions of `da/dt = M a` on even steps: one matrix exponential, and its powers by doubling."""

from functools import cache
from math import ceil, factorial, isfinite, log2

import torch
from torch import Tensor


@cache
def _taylor(device: torch.device) -> Tensor:
    coefficients = [[1 / factorial(4 * block + power) for power in range(4)] for block in range(3)]
    return torch.tensor(coefficients, dtype=torch.float64, device=device)


def squarings_for(matrix: Tensor) -> int:
    """How often the matrix must be halved for its Taylor polynomial to be exact."""
    norm = float(matrix.detach().abs().sum(0).max())
    return min(ceil(log2(norm / 0.4)), 60) if isfinite(norm) and norm > 0.4 else 0


def exponential(matrix: Tensor, squarings: int | None = None) -> Tensor:
    """`exp(matrix)` to rounding error: a Taylor polynomial of degree 12 in five products, then squaring.

    The gradient of `torch.linalg.matrix_exp` exponentiates a matrix of twice the size, and costs several times this.
    Given the `squarings`, it need not wait for a GPU to tell the matrix's size.
    """
    squarings = squarings_for(matrix) if squarings is None else squarings
    first = matrix * 0.5**squarings if squarings else matrix
    second = first @ first
    fourth = second @ second
    powers = torch.stack([identity(matrix), first, second, second @ first])
    low, middle, high = (_taylor(matrix.device) @ powers.flatten(1)).view(3, *matrix.shape)
    result = torch.addmm(low, fourth, torch.addmm(middle, fourth, high.add(fourth, alpha=1 / factorial(12))))
    for _ in range(squarings):
        result = result @ result
    return result


def identity(matrix: Tensor) -> Tensor:
    return torch.eye(len(matrix), dtype=matrix.dtype, device=matrix.device)


def doublings(propagator: Tensor, frames: int) -> list[Tensor]:
    """The propagator to the powers 1, 2, 4, ..., as many as it takes to fill this many frames."""
    powers = [propagator]
    while 2 ** len(powers) < frames:
        powers.append(powers[-1] @ powers[-1])
    return powers


def roll_out(powers: list[Tensor], starts: Tensor, frames: int) -> Tensor:
    """The trajectories (frames, embryos, modes) from `starts` (embryos, modes). Each power doubles the frames."""
    states, wanted = starts, frames * len(starts)
    for power in powers:
        if len(states) < wanted:
            states = torch.cat([states, states[: wanted - len(states)] @ power.T])
    return states.view(frames, *starts.shape)


def summed_covariance(powers: list[Tensor], covariance: Tensor) -> Tensor:
    """`sum_t E^t covariance E^t'` over the `2 ** len(powers)` frames that the powers of E reach."""
    for power in powers:
        covariance = torch.addmm(covariance, power @ covariance, power.T)
    return covariance
