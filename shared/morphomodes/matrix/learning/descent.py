"""Adam and limited-memory BFGS, as streams of iterates, so that the caller decides when to stop and which to keep.

torch's own optimisers take a second or more to import, accept no preconditioner, and cannot back away from a step
on which the model overflows.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice
from math import isfinite

import torch
from torch import Tensor

Loss = Callable[[Tensor], Tensor]
_MEMORY = 20


def value_and_gradient(loss: Loss, point: Tensor) -> tuple[float, Tensor]:
    point = point.detach().requires_grad_()
    value = loss(point)
    return value.item(), torch.autograd.grad(value, point)[0]


def last(iterates: Iterator[Tensor], start: Tensor, most: int) -> Tensor:
    """Where a descent from `start` stands after at most this many steps."""
    return [start, *islice(iterates, most)][-1]


def adam(loss: Loss, point: Tensor, rate: float) -> Iterator[Tensor]:
    """Kingma and Ba's method with its usual decay rates. It ends if the loss overflows."""
    mean, square = torch.zeros_like(point), torch.zeros_like(point)
    for step in count(1):
        _, gradient = value_and_gradient(loss, point)
        if not gradient.isfinite().all():
            return
        mean, square = mean.lerp(gradient, 0.1), square.lerp(gradient.square(), 0.001)
        point = point - rate * mean / (1 - 0.9**step) / ((square / (1 - 0.999**step)).sqrt() + 1e-12)
        yield point


def bfgs(
    loss: Loss, point: Tensor, precondition: Callable[[Tensor], Tensor] | None = None, tolerance: float = 1e-4
) -> Iterator[Tensor]:
    """Iterates of falling loss, until three full steps in a row gain less than the share `tolerance` of it.

    `precondition` multiplies a vector by an estimate of the inverse Hessian.
    """
    value, gradient = value_and_gradient(loss, point)
    history: deque[tuple[Tensor, Tensor, float]] = deque(maxlen=_MEMORY)
    stalled, length = 0, 1.0
    while stalled < 3 and gradient.isfinite().all():
        direction = _direction(gradient, value, history, precondition)
        found = _backtrack(loss, point, value, direction * min(1.0, 4 * length), gradient)
        if found is None:
            return
        new_point, new_value, new_gradient, share = found
        moved, changed = new_point - point, new_gradient - gradient
        if (bend := float(moved @ changed)) > 1e-12 * abs(value):
            history.append((moved, changed, bend))
        length = share * min(1.0, 4 * length)
        # A step that was cut short has met a wall, whose curvature the next steps learn. That is no convergence.
        stalled = stalled + 1 if value - new_value < tolerance * abs(value) and length > 0.1 else 0
        point, value, gradient = new_point, new_value, new_gradient
        yield point


def _direction(
    gradient: Tensor,
    value: float,
    history: deque[tuple[Tensor, Tensor, float]],
    precondition: Callable[[Tensor], Tensor] | None,
) -> Tensor:
    """The two-loop recursion."""
    direction, shares = -gradient, []
    for moved, changed, bend in reversed(history):
        shares.append(float(moved @ direction) / bend)
        direction.sub_(changed, alpha=shares[-1])
    if precondition is not None:
        direction = precondition(direction)
    elif history:
        direction *= history[-1][2] / float(history[-1][1] @ history[-1][1])
    else:
        direction *= value / (float(gradient @ gradient) or 1.0)
    for (moved, changed, bend), share in zip(history, reversed(shares), strict=True):
        direction.add_(moved, alpha=share - float(changed @ direction) / bend)
    return direction


def _backtrack(
    loss: Loss, point: Tensor, value: float, step: Tensor, gradient: Tensor
) -> tuple[Tensor, float, Tensor, float] | None:
    """The first of ever shorter steps that lowers the loss enough: its end, loss, gradient and share of `step`."""
    slope, share = float(gradient @ step), 1.0
    for _ in range(20 if slope < 0 else 0):
        trial = point.add(step, alpha=share).requires_grad_()
        reached = loss(trial)
        rise = reached.item() - value
        if rise <= 1e-4 * share * slope:
            return trial.detach(), reached.item(), torch.autograd.grad(reached, trial)[0], share
        parabola = -0.5 * share * slope / (rise - share * slope) if isfinite(rise) else 0.0
        share *= min(max(parabola, 0.2), 0.5)
    return None
