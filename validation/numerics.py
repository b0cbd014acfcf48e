"""The fast gradient against torchdiffeq's adjoint, and whether a model repeats."""

import numpy as np
import torch
from torchdiffeq import odeint_adjoint

import morphomodes as mm
from morphomodes.matrix.learning.propagation import doublings, exponential, roll_out
from validation import page
from validation.planted import linear_system


def loss_and_gradient(matrix: torch.Tensor, data: torch.Tensor, step: float) -> tuple[float, torch.Tensor]:
    """The paper's loss, and its gradient with respect to the matrix.

    The loss is the mean over the frames of the squared distance between `data` (frames, embryos, modes), `step`
    apart, and the model's own trajectory from `data[0]`.
    """
    matrix = matrix.detach().requires_grad_()
    with torch.enable_grad():
        path = roll_out(doublings(exponential(matrix * step), len(data)), data[0], len(data))
        loss = (path - data).square().sum() / len(data)
    return loss.item(), torch.autograd.grad(loss, matrix)[0]


def adjoint_gradient(matrix: torch.Tensor, data: torch.Tensor, step: float) -> tuple[float, torch.Tensor]:
    """The loss of `loss_and_gradient` and its gradient, by adaptive integration forward and backward."""
    matrix, times = matrix.clone().requires_grad_(), step * torch.arange(len(data), dtype=torch.float64)
    path = odeint_adjoint(lambda _, a: a @ matrix.T, data[0], times, rtol=1e-9, atol=1e-11, adjoint_params=(matrix,))
    loss = (path - data).square().sum() / len(data)
    return loss.item(), torch.autograd.grad(loss, matrix)[0]


def numerics() -> None:
    system = linear_system(1, embryos=1, frames=360)
    data, step = torch.tensor(system.embryos[0].values[:, None, 1:]), float(system.embryos[0].times[1])
    matrix = torch.tensor(linear_system(2, embryos=1).matrix[1:, 1:])
    (_, fast), (_, adjoint) = (method(matrix, data, step) for method in (loss_and_gradient, adjoint_gradient))
    gap = float((fast - adjoint).norm() / adjoint.norm())

    modes = mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=500, frames=80, seed=1)), l_max=3)
    first, threads = mm.learn(modes, seed=1), torch.get_num_threads()
    torch.set_num_threads(threads + 1)
    again = float(np.abs(mm.learn(modes, seed=1).matrix - first.matrix).max())
    torch.set_num_threads(threads)
    units = float(np.abs(mm.learn(in_other_units(modes, 1e-3, 60.0)).scaled_matrix * 60 - first.scaled_matrix).max())
    units /= np.abs(first.scaled_matrix).max()
    rows = [
        ["gradient against the adjoint, 72 modes and 360 frames", f"{gap:.1e}"],
        ["the same seed, on another number of threads", f"{again:g}"],
        ["mm and s in place of µm and min, rescaled", f"{units:.1e}"],
    ]
    page.write("numerics", page.table(["check", "relative difference"], rows))


def in_other_units(modes: mm.Modes, length: float, time: float) -> mm.Modes:
    """The same modes after every length and every time has been multiplied by these factors."""
    factors = np.where(modes.layout.fields == 0, length**-2, 1 / (length * time))
    return modes.mapped(lambda series: series * factors, times=modes.times * time, radius=modes.radius * length)
