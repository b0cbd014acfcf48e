from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial import Legendre

import morphomodes as mm
from morphomodes import analysis
from morphomodes.data.layout import Layout
from morphomodes.sphere.harmonics import quadrature
from morphomodes.synthetic.particle_theory import mean_field_matrix
from tests.support.vector_fields import flux_basis, random_points, scipy_harmonics


def model_of(matrix, radius=1.0):
    return SimpleNamespace(matrix=matrix, layout=Layout.of_size(len(matrix)), radius=radius)


@pytest.mark.parametrize("l_max", [1, 4, 6])
def test_the_kernel_integral_reproduces_the_matrix_times_the_modes(l_max):
    rng, layout = np.random.default_rng(l_max), Layout(l_max)
    matrix, modes = rng.normal(size=(layout.size, layout.size)), rng.normal(size=layout.size)
    sources, weights = quadrature(2 * l_max + 2)
    density = scipy_harmonics(sources, l_max) @ modes[layout.rho]
    flux = flux_basis(sources, l_max) @ modes[layout.harmonics :]
    for target in [*random_points(5), np.array([0, 0, 1.0])]:
        m_rho, m_j = analysis.kernel_values(matrix, target, sources)
        integral = weights @ (m_rho * density[:, None] + np.einsum("pij,pj->pi", m_j, flux))
        expected = flux_basis(target[None], l_max)[0] @ (matrix @ modes)[layout.harmonics :]
        assert np.abs(integral - expected).max() < 1e-10


def test_the_table_gives_both_eigenvalues_even_when_they_are_complex():
    model = model_of(np.random.default_rng(0).normal(size=(46, 46)))
    table = analysis.kernels_at(model, targets=random_points(50, 1), sources=random_points(50, 2))
    eigenvalues = np.linalg.eigvals(table.select("^m_j_..$").to_numpy().reshape(-1, 3, 3))
    pairs = np.take_along_axis(eigenvalues, np.abs(eigenvalues).argsort(axis=1)[:, 1:], axis=1)
    np.testing.assert_allclose(table.select("eigenvalue_low", "eigenvalue_high"), np.sort(pairs.real), atol=1e-9)
    np.testing.assert_allclose(table["eigenvalue_imaginary"], pairs.imag.max(axis=1), atol=1e-9)
    assert 0 < np.count_nonzero(table["eigenvalue_imaginary"]) < 50
    with pytest.raises(mm.ParameterError, match="2 targets and 3 sources"):
        analysis.kernels_at(model, targets=random_points(2), sources=random_points(3))


def test_particle_kernels_follow_the_addition_theorem_and_depend_on_distance_alone():
    speed, diffusion, radius = 3.0, 0.5, 2.0
    table = analysis.kernel_profiles(model_of(mean_field_matrix(4, speed, diffusion, radius), radius), angles=13)
    x, l = np.cos(np.radians(table["angle"].to_numpy())), np.arange(1, 5)
    delta = Legendre(np.r_[0, (2 * l + 1) / (4 * np.pi)])
    potential = Legendre(np.r_[0, (2 * l + 1) / (4 * np.pi * l * (l + 1))])
    across = -diffusion * ((1 + x) * potential.deriv()(x) - (1 - x**2) * potential.deriv(2)(x))
    expected = {
        "trace": across * (1 + x),
        "eigenvalue_low": np.minimum(across, across * x),
        "eigenvalue_high": np.maximum(across, across * x),
        "eigenvalue_imaginary": 0 * x,
        "m_rho_magnitude": speed**2 / (2 * radius) * np.abs(delta.deriv()(x)) * np.sqrt(1 - x**2),
    }
    for name, profile in expected.items():
        np.testing.assert_allclose(table.select(f"{name}_mean", f"{name}_theory"), np.c_[profile, profile], atol=1e-10)
        assert table[f"{name}_spread"].max() < 1e-10
    assert table.select("eigenvalue_low_mean", "eigenvalue_high_mean").row(0) == pytest.approx([-0.955] * 2, abs=1e-3)
    assert table.select("speed", "rotational_diffusion").row(0) == pytest.approx((speed, diffusion))


def test_the_theory_can_be_given_its_own_particles():
    table = analysis.kernel_profiles(
        model_of(mean_field_matrix(2, 1, 0.5)), angles=3, speed=2, rotational_diffusion=1.5
    )
    np.testing.assert_allclose(table["trace_theory"], 3 * table["trace_mean"], atol=1e-12)
    np.testing.assert_allclose(table["m_rho_magnitude_theory"], 4 * table["m_rho_magnitude_mean"], atol=1e-12)


def test_profiles_are_the_mean_and_spread_over_random_pairs():
    matrix, targets = np.random.default_rng(1).normal(size=(73, 73)), random_points(40_000, 3)
    sideways = np.cross(targets, random_points(40_000, 4))
    sources = targets / 2 + np.sqrt(0.75) * sideways / np.linalg.norm(sideways, axis=1, keepdims=True)
    m_rho, m_j = analysis.kernel_values(matrix, targets, sources)
    samples = {"trace": np.einsum("pii->p", m_j), "m_rho_magnitude": np.linalg.norm(m_rho, axis=1)}
    row = analysis.kernel_profiles(model_of(matrix), angles=4).row(1, named=True)
    for name, sample in samples.items():
        assert row[f"{name}_mean"] == pytest.approx(sample.mean(), abs=0.02 * sample.std())
        assert row[f"{name}_spread"] == pytest.approx(sample.std(), rel=0.02)
