"""Choosing terms on a quadratic model of the loss: which to add, and which to prune.

Both directions allow for the refit of all other terms. A term is thus judged by what it alone contributes, not by
its magnitude, which depends on the scaling and says little when terms are nearly redundant.
"""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

_HUGE, _UNRECOVERED = 1e300, 0.3


class Hessian(Protocol):
    def diagonal(self) -> Tensor: ...
    def column(self, entry: int) -> Tensor: ...


def block(hessian: Hessian, entries: Tensor) -> Tensor:
    """(entries, entries)"""
    stacked = [hessian.column(entry)[entries] for entry in entries.tolist()]
    return torch.stack(stacked) if stacked else hessian.diagonal().new_zeros(0, 0)


def factor(hessian: Tensor) -> Tensor:
    """The Cholesky factor, with just enough added to the diagonal where rounding has made it indefinite."""
    diagonal = hessian.diagonal().nan_to_num(1.0, 1.0).clamp(min=1e-300)
    for jitter in (1e-12, 1e-9, 1e-6, 1e-3):
        lower, failed = torch.linalg.cholesky_ex(hessian + torch.diag(jitter * diagonal))
        if not failed and lower.isfinite().all():
            return lower  # type: ignore[no-any-return]
    return torch.diag(diagonal.sqrt())


def solver(hessian: Tensor) -> Callable[[Tensor], Tensor]:
    """Multiplication by the inverse."""
    return torch.cholesky_inverse(factor(hessian)).mv


def grow(hessian: Hessian, gradient: Tensor, chosen: Tensor, allowed: Tensor, count: int, price: float) -> Tensor:
    """`chosen` and up to `count` more of the `allowed` terms: each time the one that gains most, if above `price`.

    This is orthogonal least squares, by a Cholesky factorisation that is extended one row at a time.
    """
    diagonal = hessian.diagonal()
    known = torch.stack([hessian.column(entry) for entry in chosen.tolist()]) if len(chosen) else diagonal.expand(0, -1)
    lower, size = factor(known[:, chosen]), len(chosen)
    explained = gradient.new_empty(size + count, len(gradient))
    explained[:size] = torch.linalg.solve_triangular(lower, known, upper=False)
    slopes = torch.linalg.solve_triangular(lower, gradient[chosen, None], upper=False)[:, 0]
    gradient = gradient - slopes @ explained[:size]
    remaining = diagonal - explained[:size].square().sum(0)
    allowed, added = allowed.index_fill(0, chosen, False), []
    for row in range(size, size + count):
        gains = torch.where(allowed & (remaining > 1e-10 * diagonal), gradient.square() / (2 * remaining), 0.0)
        best = int(gains.argmax())
        if not gains[best] > price:
            break
        pivot = remaining[best].sqrt()
        explained[row] = (hessian.column(best) - explained[:row, best] @ explained[:row]) / pivot
        gradient = gradient - explained[row] * (gradient[best] / pivot)
        remaining = remaining - explained[row].square()
        allowed[best] = False
        added.append(best)
    return torch.cat([chosen, chosen.new_tensor(added)])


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
    inverse = torch.cholesky_inverse(factor(hessian))
    kept, tried = torch.ones_like(values, dtype=torch.bool), torch.zeros_like(values)
    if spared is not None:
        tried[spared] = _HUGE
    current = float(loss(values)) if loss else 0.0
    while size := int(kept.sum()):
        predicted = values.square() / (2 * inverse.diagonal().clamp(min=1e-300))
        costs = torch.where(kept, torch.maximum(predicted, tried).nan_to_num(_HUGE).clamp(max=_HUGE), torch.inf)
        cheapest = int(costs.argmin())
        if size <= most and costs[cheapest] >= price:
            break
        column = inverse[cheapest].clone()
        shift = column / column[cheapest] if column[cheapest] > 0 else torch.zeros_like(column)
        trial = (values - shift * values[cheapest]) * kept
        trial[cheapest] = 0
        if loss:
            reached = float(loss(trial).nan_to_num(_HUGE, _HUGE))
            # A refit wins back much of what the trial loses, so only a part of that counts against the removal.
            if not tried[cheapest] and _UNRECOVERED * (reached - current) > costs[cheapest]:
                tried[cheapest] = _UNRECOVERED * (reached - current)
                continue
            current = reached
        values, kept[cheapest] = trial, False
        inverse.addr_(column, shift, alpha=-1)
    return values
