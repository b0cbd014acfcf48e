"""Choosing terms on a quadratic model of the loss: which to add, and which to prune.

Both directions allow for the refit of all other terms. A term is thus judged by what it alone contributes, not by
its magnitude, which depends on the scaling and says little when terms are nearly redundant.

The loops keep their books in NumPy, whose small operations cost a fraction of torch's.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from morphomodes.core.arrays import Floats

_HUGE, _UNRECOVERED = 1e300, 0.3


class Hessian(Protocol):
    def diagonal(self) -> Tensor: ...
    def columns(self, entries: Sequence[int]) -> list[Floats]: ...


def block(hessian: Hessian, entries: Tensor) -> Tensor:
    """(entries, entries)"""
    index = entries.numpy()
    stacked = np.array([column[index] for column in hessian.columns(entries.tolist())])
    return torch.from_numpy(stacked.reshape(len(index), len(index))).clone()


@np.errstate(all="ignore")
def factor(hessian: Floats) -> Tensor:
    """The Cholesky factor, with just enough added to the diagonal where rounding has made it indefinite."""
    diagonal = np.where(hessian.diagonal() < np.inf, np.maximum(hessian.diagonal(), 1e-300), 1.0)
    for jitter in (1e-12, 1e-9, 1e-6, 1e-3):
        lower, failed = torch.linalg.cholesky_ex(torch.from_numpy(hessian + np.diag(jitter * diagonal)))
        if not failed.numpy() and np.isfinite(lower.numpy()).all():
            return lower  # type: ignore[no-any-return]
    return torch.from_numpy(np.diag(np.sqrt(diagonal)))


def inverse(hessian: Floats) -> Tensor:
    return torch.cholesky_inverse(factor(hessian))


def solver(hessian: Tensor) -> Callable[[Tensor], Tensor]:
    """Multiplication by the inverse."""
    return inverse(hessian.numpy()).mv


@np.errstate(all="ignore")
def grow(hessian: Hessian, gradient: Tensor, chosen: Tensor, allowed: Tensor, count: int, price: float) -> Tensor:
    """`chosen` and up to `count` more of the `allowed` terms: each time the one that gains most, if above `price`.

    This is orthogonal least squares, by a Cholesky factorisation that is extended one row at a time.
    """
    diagonal, size = hessian.diagonal().numpy(), len(chosen)
    known = np.array(hessian.columns(chosen.tolist())).reshape(size, len(diagonal))
    lower, explained = factor(known[:, chosen.numpy()]), gradient.new_empty(size + count, len(gradient))
    explained[:size] = torch.linalg.solve_triangular(lower, torch.from_numpy(known), upper=False)
    slopes = torch.linalg.solve_triangular(lower, gradient[chosen, None], upper=False)[:, 0]
    left = (gradient - slopes @ explained[:size]).numpy()
    remaining = diagonal - explained[:size].square().sum(0).numpy()
    rows, free, added = explained.numpy(), allowed.index_fill(0, chosen, False).numpy(), []
    for row in range(size, size + count):
        gains = np.where(free & (remaining > 1e-10 * diagonal), left**2 / (2 * remaining), 0.0)
        best = int(gains.argmax())
        if not gains[best] > price:
            break
        pivot = np.sqrt(remaining[best])
        rows[row] = (hessian.columns([best])[0] - (explained[:row, best] @ explained[:row]).numpy()) / pivot
        left = left - rows[row] * (left[best] / pivot)
        remaining = remaining - rows[row] ** 2
        free[best] = False
        added.append(best)
    return torch.cat([chosen, chosen.new_tensor(added)])


@np.errstate(all="ignore")
def prune(
    hessian: Tensor,
    values: Tensor,
    most: int,
    price: float,
    loss: Callable[[Tensor], Tensor] | None = None,
    spared: Tensor | None = None,
) -> Tensor:
    """`values` with the cheapest set to zero in turn, until at most `most` are left and each is worth `price`.

    This is the optimal brain surgeon: the others move to make up for each removal. A quadratic model cannot see that
    a damping term is all that keeps a solution finite, so each removal is first tried on the true `loss`, if given.
    The `spared` terms go last of all.
    """
    covariance, left = inverse(hessian.numpy()), values.numpy()
    seen, kept, tried = covariance.numpy(), np.ones(len(left), bool), np.zeros(len(left))
    if spared is not None:
        tried[spared.numpy()] = _HUGE
    current = float(loss(values)) if loss else 0.0
    while size := int(kept.sum()):
        predicted = left**2 / (2 * np.maximum(seen.diagonal(), 1e-300))
        costs = np.where(kept, np.fmin(np.maximum(predicted, tried), _HUGE), np.inf)
        cheapest = int(costs.argmin())
        if size <= most and costs[cheapest] >= price:
            break
        column = seen[cheapest].copy()
        shift = column / column[cheapest] if column[cheapest] > 0 else np.zeros_like(column)
        trial = (left - shift * left[cheapest]) * kept
        trial[cheapest] = 0
        if loss:
            reached = float(loss(torch.from_numpy(trial)).nan_to_num(_HUGE, _HUGE))
            # A refit wins back much of what the trial loses, so only a part of that counts against the removal.
            if not tried[cheapest] and _UNRECOVERED * (reached - current) > costs[cheapest]:
                tried[cheapest] = _UNRECOVERED * (reached - current)
                continue
            current = reached
        left, kept[cheapest] = trial, False
        covariance.addr_(torch.from_numpy(column), torch.from_numpy(shift), alpha=-1)
    return values.new_tensor(left)
