"""The loss and its gradient, at 72 modes and 360 frames, beside differentiating through an ODE solver."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor
from torchdiffeq import odeint, odeint_adjoint

import morphomodes as mm
from benchmarks import embryo
from benchmarks.timing import agree, faster, side_by_side
from validation.numerics import loss_and_gradient


def measure() -> Iterator[str]:
    modes = mm.coarsen(embryo.cells())
    model = mm.learn(modes)
    # A learned matrix, on the frames that it was learned from, in the scaled units in which learning works.
    matrix = torch.tensor(model.scaled_matrix[1:, 1:])
    data = torch.tensor((modes.values / model.scales)[10:370, None, 1:])
    step = float(modes.times[1] - modes.times[0])
    ours = partial(loss_and_gradient, matrix, data, step)
    for solver, target in ((odeint, 30), (odeint_adjoint, 500)):
        theirs = partial(_through, solver, matrix, data, step)
        agreement = agree(ours()[1], theirs(), 1e-4, solver.__name__)
        many, once = side_by_side(lambda: [ours() for _ in range(20)], theirs, rounds=3)
        yield faster(f"loss and gradient, beside `torchdiffeq.{solver.__name__}`", many / 20, once, target, agreement)


def _through(solver: Callable[..., Tensor], matrix: Tensor, data: Tensor, step: float) -> Tensor:
    """With the solver's default method and tolerances."""
    matrix = matrix.clone().requires_grad_()
    options = {"adjoint_params": (matrix,)} if solver is odeint_adjoint else {}
    path = solver(lambda _, a: a @ matrix.T, data[0], step * torch.arange(len(data), dtype=data.dtype), **options)
    return torch.autograd.grad((path - data).square().sum() / len(data), matrix)[0]
