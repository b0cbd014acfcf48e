import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre

import morphomodes as mm
from morphomodes.coarsening.sums import mode_gains
from morphomodes.data.layout import Layout
from morphomodes.sphere.harmonics import quadrature, scalar_harmonics, vector_harmonics
from morphomodes.sphere.smoothing import degree_gains, kernel_profile
from tests.support import grid_reference


def random_cells(count, seed=0):
    """Random moving cells, the first two on the poles."""
    rng = np.random.default_rng(seed)
    r = rng.normal(size=(count, 3))
    r[:2] = [[0, 0, 1], [0, 0, -1]]
    r /= np.linalg.norm(r, axis=1, keepdims=True)
    return r, np.cross(r, rng.normal(size=(count, 3)))


def one_frame(r, v, **options):
    return mm.cell_modes(r, v, np.zeros(len(r), int), **options)[0]


@pytest.mark.parametrize(("k", "l_max"), [(6, 4), (7.5, 6), (20, 8)])
def test_cell_modes_match_the_grid_method_with_cells_on_the_poles(k, l_max):
    r, v = random_cells(300)
    expected = grid_reference.GridMethod(l_max, k, rings=96)(r, v)
    np.testing.assert_allclose(one_frame(r, v, k=k, l_max=l_max), expected, rtol=0, atol=1e-10)


def test_labels_match_the_grid_method():
    assert list(Layout(4).labels) == grid_reference.labels(4)


def test_the_basis_matches_scipy_at_degree_32():
    points = random_cells(40)[0][2:]
    y, psi, phi = grid_reference.basis(points, 32)
    np.testing.assert_allclose(scalar_harmonics(points, 32), y, atol=1e-11)
    np.testing.assert_allclose(vector_harmonics(points, 32), [psi[1:], phi[1:]], atol=1e-9)


def test_the_basis_matches_pyshtools():
    from pyshtools.expand import spharm

    theta, azimuth = 0.7, 2.1
    point = np.array([[np.sin(theta) * np.cos(azimuth), np.sin(theta) * np.sin(azimuth), np.cos(theta)]])
    theirs = spharm(6, theta, azimuth, normalization="ortho", csphase=1, degrees=False)
    expected = [theirs[int(m < 0), l, abs(m)] for l in range(7) for m in range(-l, l + 1)]
    np.testing.assert_allclose(scalar_harmonics(point, 6)[:, 0], expected, atol=1e-13)


def test_the_basis_is_orthogonal_with_the_stated_norms():
    points, weights = quadrature(14)
    y, vectors = scalar_harmonics(points, 6), np.concatenate(vector_harmonics(points, 6))
    l = Layout(6).degrees[49:]
    np.testing.assert_allclose((y * weights) @ y.T, np.eye(49), atol=1e-13)
    np.testing.assert_allclose(np.einsum("apk,bpk,p->ab", vectors, vectors, weights), np.diag(l * (l + 1)), atol=1e-12)


@pytest.mark.parametrize("l_max", [1, 32, 64])
def test_the_compiled_sums_equal_the_basis_at_any_degree(l_max):
    r, v = random_cells(300)
    psi, phi = vector_harmonics(r, l_max)
    means = np.r_[scalar_harmonics(r, l_max).mean(1), (psi * v).sum(2).mean(1), (phi * v).sum(2).mean(1)]
    np.testing.assert_allclose(one_frame(r, v, k=900, l_max=l_max), means * mode_gains(900, Layout(l_max)), atol=1e-12)


@pytest.mark.parametrize("k", [1, 2, 2.5, 6, 60])
def test_gains_are_the_funk_hecke_integrals(k):
    def integrand(x, l):
        return 2 * np.pi * kernel_profile(x, k) * eval_legendre(l, x)

    np.testing.assert_allclose(degree_gains(k, 12), [quad(integrand, 0, 1, (l,))[0] for l in range(13)], atol=1e-9)


@pytest.mark.parametrize("k", [2, 6])
def test_the_sums_obey_continuity(k):
    r, v = random_cells(500)
    layout, step = Layout(8), 1e-5
    after, before = (one_frame(r + sign * step * v, v, k=k, l_max=8) for sign in (1, -1))
    l = layout.degrees[layout.j1]
    change = (after - before)[layout.varying("rho")] / (2 * step)
    np.testing.assert_allclose(change, l * (l + 1) * one_frame(r, v, k=k, l_max=8)[layout.j1], atol=1e-8)


def test_the_sums_turn_with_the_embryo():
    r, v = random_cells(200)
    turn = Rotation.from_rotvec([0.4, -1.1, 0.7])
    turned = one_frame(turn.apply(r), turn.apply(v), l_max=7)
    np.testing.assert_allclose(turned, Layout(7).rotated(one_frame(r, v, l_max=7), turn.as_matrix()), atol=1e-13)


def test_a_rigid_spin_is_one_rotational_mode():
    golden = (1 + 5**0.5) / 2
    r = np.array([np.roll([0, a, b * golden], turn) for a in (1, -1) for b in (1, -1) for turn in range(3)])
    r /= np.linalg.norm(r, axis=1, keepdims=True)
    modes = dict(zip(Layout(2).labels, one_frame(r, np.cross([0, 0, 1], r), l_max=2), strict=True))
    assert modes.pop("rho_0_0") == pytest.approx(1 / np.sqrt(4 * np.pi))
    assert modes.pop("j2_1_0") == pytest.approx(-6 / 7 / np.sqrt(12 * np.pi))
    assert max(map(abs, modes.values())) < 1e-14


def test_frames_may_come_in_any_order_and_an_empty_one_is_nan():
    r, v = random_cells(1000)
    frame = np.random.default_rng(1).choice([0, 1, 3], 1000)
    modes = mm.cell_modes(r, v, frame)
    assert np.isnan(modes[2]).all()
    for index in (0, 1, 3):
        np.testing.assert_allclose(modes[index], one_frame(r[frame == index], v[frame == index]), atol=1e-14)


def test_cells_without_a_velocity_count_for_density_and_do_not_dilute_the_flux():
    r, v = random_cells(300)
    unknown = v.copy()
    unknown[200:] = np.nan
    modes = one_frame(r, unknown)
    np.testing.assert_allclose(modes[:25], one_frame(r, v)[:25], atol=1e-14)
    np.testing.assert_allclose(modes[25:], one_frame(r[:200], v[:200])[25:], atol=1e-14)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"k": 1}, "`k` is 1"),
        ({"l_max": 10000}, "`l_max` is 10000"),
        ({"frame": [0, 0, -1]}, "negative"),
        ({"frame": [0, 0.5, 1]}, "not whole"),
        ({"frame": [0, 1, 10**12]}, "limit"),
        ({"frame": [0, 0]}, "shape"),
        ({"directions": np.zeros((3, 3))}, "zero or not finite"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(change, cause):
    r, v = random_cells(3)
    with pytest.raises(mm.MorphomodesError, match=cause):
        mm.cell_modes(**{"directions": r, "angular_velocities": v, "frame": [0, 0, 0]} | change)
