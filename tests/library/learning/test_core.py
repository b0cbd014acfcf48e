"""Propagation, curvature, descent and selection, against independent references."""

from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.linalg import expm

from morphomodes.matrix.learning import pruning
from morphomodes.matrix.learning.curvature import Curvature
from morphomodes.matrix.learning.descent import adam, bfgs, last
from morphomodes.matrix.learning.propagation import doublings, exponential, roll_out, summed_covariance
from morphomodes.matrix.learning.regression import Gram
from validation.numerics import adjoint_gradient, loss_and_gradient


def normal(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("size", [0, 1e-9, 0.02, 0.3, 8])
def test_the_exponential_equals_scipys(size):
    matrix = size * normal(12, 12)
    expected = expm(matrix.numpy())
    np.testing.assert_allclose(exponential(matrix), expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("frames", [2, 3, 8, 9, 37])
def test_doubling_gives_every_power(frames):
    propagator, starts = 0.4 * normal(5, 5), normal(3, 5, seed=1)
    expected = torch.stack([starts @ propagator.matrix_power(t).T for t in range(frames)])
    torch.testing.assert_close(roll_out(doublings(propagator, frames), starts, frames), expected)


def test_the_summed_covariance_is_the_sum_over_all_frames():
    propagator, covariance = 0.4 * normal(5, 5), torch.diag(normal(5).square())
    expected = sum(propagator.matrix_power(t) @ covariance @ propagator.matrix_power(t).T for t in range(16))
    torch.testing.assert_close(summed_covariance(doublings(propagator, 16), covariance), expected)


@pytest.mark.parametrize(
    "matrix", [0.3 * normal(9, 9) - torch.eye(9), normal(9, 9).triu(1)], ids=["random", "defective"]
)
def test_the_fast_gradient_equals_the_adjoint_of_torchdiffeq(matrix):
    data = normal(25, 2, 9, seed=1)
    (loss, gradient), (expected_loss, expected) = (f(matrix, data, 0.1) for f in (loss_and_gradient, adjoint_gradient))
    assert loss == pytest.approx(expected_loss, rel=1e-7)
    assert (gradient - expected).norm() < 1e-5 * expected.norm()


def test_the_curvature_is_the_gauss_newton_hessian_of_the_trajectory():
    matrix, starts, weights, rows = (
        normal(4, 4) - torch.eye(4),
        normal(2, 4, seed=1),
        normal(4).abs(),
        torch.tensor([1, 3]),
    )
    times = torch.arange(1, 41)[:, None, None] / 40
    jacobian = torch.autograd.functional.jacobian(
        lambda m: (starts @ torch.linalg.matrix_exp(m * times).mT * weights.sqrt()).flatten(), matrix, vectorize=True
    )[:, rows].flatten(1)
    expected = 2 * jacobian.T @ jacobian / 40
    curvature = Curvature(matrix, rows, starts, torch.ones(2), weights, 40, 0.0)
    assert (pruning.block(curvature, torch.arange(8)) - expected).norm() < 2e-3 * expected.norm()
    torch.testing.assert_close(curvature.diagonal(), expected.diagonal(), rtol=5e-3, atol=0)


def least_squares(design, target, chosen):
    values = torch.linalg.lstsq(design[:, list(chosen)], target[:, None]).solution[:, 0]
    return float((design[:, list(chosen)] @ values - target).square().sum()), values


def test_growing_adds_the_terms_that_trying_every_refit_would():
    design, target, expected = normal(30, 12) @ normal(12, 12, seed=2), normal(30, seed=1), [4]
    for _ in range(4):
        left = set(range(1, 12)) - set(expected)
        expected.append(min(left, key=lambda term: least_squares(design, target, [*expected, term])[0]))
    grown = pruning.grow(Gram(design), -2 * target @ design, torch.tensor([4]), torch.arange(12) > 0, 4, 0.0)
    assert grown.tolist() == expected


def test_pruning_removes_the_term_that_trying_every_refit_would_and_refits_the_others():
    design, target = normal(30, 8) @ normal(8, 8, seed=2), normal(30, seed=1)
    best = min(combinations(range(8), 7), key=lambda kept: least_squares(design, target, kept)[0])
    pruned = pruning.prune(2 * design.T @ design, least_squares(design, target, range(8))[1], 7, 0.0)
    assert tuple(pruned.nonzero()[:, 0].tolist()) == best
    torch.testing.assert_close(pruned[list(best)], least_squares(design, target, best)[1])


def test_pruning_keeps_a_term_that_only_the_true_loss_values():
    values, hessian = torch.tensor([1e-3, 1.0], dtype=torch.float64), torch.eye(2, dtype=torch.float64)
    assert pruning.prune(hessian, values, 1, 0.0).tolist() == [0, 1]
    assert pruning.prune(hessian, values, 1, 0.0, lambda trial: 1 / trial[0]).tolist() == [1e-3, 0]


def rosenbrock(point):
    return (1 - point[0]) ** 2 + 100 * (point[1] - point[0] ** 2) ** 2


def test_bfgs_finds_the_minimum_of_rosenbrocks_valley():
    start = torch.tensor([-1.2, 1.0], dtype=torch.float64)
    np.testing.assert_allclose(last(bfgs(rosenbrock, start, tolerance=1e-12), start, 200), [1, 1], atol=1e-4)


def test_bfgs_backs_away_from_overflow():
    start = torch.tensor([-5.0], dtype=torch.float64)
    descent = bfgs(lambda x: (x.exp() - x).sum(), start, lambda gradient: 1e4 * gradient, 1e-10)
    assert abs(last(descent, start, 100)) < 1e-3


def test_adam_takes_the_steps_of_torchs_own():
    start = torch.tensor([-1.2, 1.0], dtype=torch.float64)
    reference = start.clone().requires_grad_()
    optimiser = torch.optim.Adam([reference], lr=0.05, eps=1e-12)
    for _ in range(20):
        optimiser.zero_grad()
        rosenbrock(reference).backward()
        optimiser.step()
    torch.testing.assert_close(last(adam(rosenbrock, start, 0.05), start, 20), reference.detach())
