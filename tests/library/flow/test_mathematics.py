"""The flow's parts against direct sums and closed forms. Nothing here is learned."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from morphomodes.coarsening.halves import GROUPS
from morphomodes.data.splines import Splines
from morphomodes.flow.coverage import PATCHES, patch_centres, patch_of
from morphomodes.flow.density import DEGREE, density_matrices, evolve
from morphomodes.flow.drift import Drift
from morphomodes.flow.learning.equations import Equations, Smoothness, Sums, on_splines, spline_products
from morphomodes.flow.learning.steps import FOLD_OF_GROUP, Steps
from morphomodes.flow.paths import arrive, follow
from morphomodes.flow.wandering import Wandering
from morphomodes.sphere.harmonics import laplacian, quadrature, scalar_harmonics, vector_harmonics
from tests.support.embryos import cap
from tests.support.known_flow import KnownFlow

KNOWN = KnownFlow(gathering=0.7, spin=1.1)


def steady(known):
    """`-g z grad z = grad(-g z^2 / 2)`, and the spin is `r x grad(-w z)`."""
    coefficients = np.zeros((1, 5, 3, 9))
    coefficients[..., 0, 6] = -known.gathering / 3 * np.sqrt(4 * np.pi / 5)
    coefficients[..., 1, 2] = -known.spin * np.sqrt(4 * np.pi / 3)
    return Drift(Splines(0.0, 2.0, 5), coefficients)


def diffusing(dispersal):
    return Wandering(np.array([dispersal]), np.array([1e-9]), np.ones(1), np.ones((1, 1)), np.zeros(1), np.ones(1))


@pytest.mark.parametrize("degree", [1, 2, 7, 20])
def test_the_compiled_drift_is_the_series_of_harmonics_on_the_poles_too(degree):
    rng, x = np.random.default_rng(degree), np.vstack([cap(300), [[0, 0, 1.0], [0, 0, -1.0]]])
    drift = Drift(Splines(0.0, 1.0, 4), np.repeat(rng.normal(size=(2, 1, 3, (degree + 1) ** 2)), 4, axis=1))
    (a, b, s), (psi, phi) = drift.coefficients[1, 0], vector_harmonics(x, degree)
    expected = np.column_stack(
        [np.tensordot(a[1:], psi, 1) + np.tensordot(b[1:], phi, 1), s @ scalar_harmonics(x, degree)]
    )
    np.testing.assert_allclose(drift.at(x, 0.3)[1], expected, atol=1e-10)


@pytest.mark.parametrize(("start", "end"), [(0, 2), (2, 0.5), (1, 3)])
def test_paths_follow_the_closed_form_forward_backward_and_past_the_end(start, end):
    x = cap(200)
    np.testing.assert_allclose(steady(KNOWN).at(x, 1.0)[0, :, :3], KNOWN.velocity(x), atol=1e-12)
    ends = arrive(follow(steady(KNOWN), x, start, end)).directions[0]
    np.testing.assert_allclose(ends, KNOWN.fates(x, end - start), atol=2e-4)


def test_paths_in_a_changing_flow_agree_with_an_adaptive_solver():
    drift = Drift(Splines(0.0, 1.0, 8), 0.2 * np.random.default_rng(0).normal(size=(1, 8, 3, 16)))

    def rate(t, state):
        return drift.at(state[None, :3] / np.linalg.norm(state[:3]), t)[0, 0]

    expected = solve_ivp(rate, (0, 1), [0.6, 0, 0.8, 0], rtol=1e-9, atol=1e-11).y[:, -1]
    _, x, sunk = arrive(follow(drift, np.array([[0.6, 0, 0.8]]), 0, 1))
    np.testing.assert_allclose([*x[0, 0], sunk[0, 0]], expected, atol=1e-3)


def test_wandering_points_forget_their_start_as_diffusion_on_a_sphere_does():
    start, rng = np.tile([0.0, 0.0, 1.0], (20_000, 1)), np.random.default_rng(0)
    ends = arrive(follow(steady(KnownFlow(0, 1)), start, 0, 2, diffusing(0.02), rng)).directions[0]
    assert 1 - ends[:, 2].mean() == pytest.approx(1 - np.exp(-2 * 0.02 * 2), rel=0.03)


def test_the_normal_equations_are_those_of_the_design_matrix_over_cells():
    rng, count, degree, splines = np.random.default_rng(0), 900, 3, Splines(0.0, 1.0, 6)
    x, times, period = cap(count, lowest=-0.3), np.linspace(0.05, 0.95, 10), np.arange(count) * 10 // count
    v, group = np.cross(x, rng.normal(size=x.shape)), rng.integers(GROUPS, size=count)
    steps = Steps(
        times, np.full(10, 0.1), period, group, x, 0 * period, np.pad(v, ((0, 0), (0, 1))), -1 + 0 * period, False
    )
    sums, smoothness = Sums.of(steps, degree), Smoothness(1e-4, 0.2)
    equations = Equations.of(spline_products(splines, [sums]), degree, 99)
    right = equations.project(on_splines(splines, [times], [sums.flow]))
    hidden = equations.hide_each(right, smoothness)

    design = np.einsum("pn,wapk->pknwa", splines.at(times)[period], np.array(vector_harmonics(x, degree))).reshape(
        count, 3, -1
    )
    bends = np.diff(np.eye(6), 2, axis=0) * (0.2 * 3) ** 2
    penalty = 1e-4 * count / 6 * np.kron(np.eye(6) + bends.T @ bends, np.diag(np.tile(laplacian(degree)[1:] ** 2.5, 2)))
    seen = FOLD_OF_GROUP[group] != 2
    rows = design[seen].reshape(-1, design.shape[-1])
    direct = np.linalg.solve(rows.T @ rows + penalty, rows.T @ v[seen].ravel())
    np.testing.assert_allclose(equations.coefficients(hidden[2])[:, :2, 1:].ravel(), direct, atol=1e-9)
    gains = np.bincount(group, np.sum(v**2 - (v - design @ direct) ** 2, axis=1))
    np.testing.assert_allclose(equations.gains(right, hidden)[FOLD_OF_GROUP == 2], gains[FOLD_OF_GROUP == 2], atol=1e-9)


def test_the_density_and_its_flux_go_where_the_closed_form_takes_the_cells():
    known, (nodes, weights) = KnownFlow(0.3, 1.1), quadrature(80)
    masses = weights * (1 + nodes[:, 0] + nodes[:, 1] * nodes[:, 2]) / (4 * np.pi)
    series = evolve(steady(known), diffusing(0.0), 0.0, scalar_harmonics(nodes, DEGREE) @ masses, 0.0, 2.0)[1][-1, 0]
    moved, size = known.fates(nodes, 2.0), (DEGREE + 1) ** 2
    psi, phi = (np.einsum("apk,pk,p->a", each, known.velocity(moved), masses) for each in vector_harmonics(moved, 4))
    np.testing.assert_allclose(series[:25], scalar_harmonics(moved, 4) @ masses, atol=1e-5)
    np.testing.assert_allclose([series[size : size + 24], series[2 * size - 1 : 2 * size + 23]], [psi, phi], atol=1e-4)


def test_dispersal_damps_each_degree_at_its_rate():
    start = np.random.default_rng(0).normal(size=(DEGREE + 1) ** 2)
    series = evolve(steady(KnownFlow(0, 0)), diffusing(0.05), 0.0, start, -1e-6, 2.0)[1][-1, 0]
    np.testing.assert_allclose(series[:25], (start * np.exp(-0.05 * 2 * laplacian(DEGREE)))[:25], rtol=0.03)


def test_the_matrix_of_a_spin_turns_each_order_at_its_own_rate():
    [matrix] = density_matrices(steady(KnownFlow(0, 1.1)), Wandering(np.array([0.05]), *np.ones((5, 1))), 1.0, 3)
    expected = -0.05 * np.diag(laplacian(3))
    for l, m in zip(*np.tril_indices(4), strict=True):
        expected[l * l + l - m, l * l + l + m] += 1.1 * m
        expected[l * l + l + m, l * l + l - m] -= 1.1 * m
    np.testing.assert_allclose(matrix, expected, atol=1e-12)


def test_every_direction_lies_in_the_patch_around_it():
    x = cap(5000)
    assert (patch_of(patch_centres()) == np.arange(PATCHES)).all()
    assert np.degrees(np.arccos(np.sum(patch_centres()[patch_of(x)] * x, axis=1))).max() < 4
