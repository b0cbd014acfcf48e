"""Fields with known zeros, and a second way to evaluate and search any field that shares no code with the product."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import sph_harm_y

from morphomodes import Modes
from morphomodes.data.layout import Layout


def mode_vector(amplitudes, l_max=4):
    """A uniform density, plus amplitudes by label."""
    layout = Layout(l_max)
    values = np.zeros(layout.size)
    values[0] = 1 / np.sqrt(4 * np.pi)
    for label, amplitude in amplitudes.items():
        values[layout.labels.index(label)] = amplitude
    return values


def frames_of(*amplitudes, l_max=4, radius=1.0):
    """Modes with one frame per dictionary of amplitudes, at times 0, 1, 2, ..."""
    return Modes(np.arange(len(amplitudes)), [mode_vector(frame, l_max) for frame in amplitudes], radius)


def random_points(count, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def scipy_harmonics(points, l_max):
    """Real orthonormal harmonics without the Condon-Shortley phase, as (points, harmonics)."""
    polar, azimuth = np.arccos(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])
    columns = []
    for l in range(l_max + 1):
        for m in range(-l, l + 1):
            y = sph_harm_y(l, abs(m), polar, azimuth) * (-1) ** m * (np.sqrt(2) if m else 1)
            columns.append(y.imag if m < 0 else y.real)
    return np.stack(columns, axis=1)


def gradient_of(potential, l_max=6):
    """The modes of one frame whose flux is the gradient of a polynomial `potential(x, y, z)`."""
    points, layout = random_points(20 * (l_max + 1) ** 2), Layout(l_max)
    values = mode_vector({}, l_max)
    values[layout.j1] = np.linalg.lstsq(scipy_harmonics(points, l_max), potential(*points.T))[0][1:]
    return Modes([0.0], [values])


@cache
def _polynomials(l_max):
    """The exponents of monomials in x, y, z, and the harmonics' coefficients in them, fitted to SciPy's."""
    exponents = np.array([e for e in product(range(l_max + 1), repeat=3) if sum(e) in (l_max - 1, l_max)])
    points = random_points(50 * len(exponents))
    return exponents, np.linalg.lstsq((points[:, None] ** exponents).prod(axis=-1), scipy_harmonics(points, l_max))[0]


def flux_basis(points, l_max):
    """Psi, then Phi, as (points, 3, flux modes), by differentiating monomials."""
    exponents, coefficients = _polynomials(l_max)
    x, y, z = (np.vander(axis, l_max + 1, increasing=True) for axis in points.T)
    slopes = []
    for axis in range(3):
        i, j, k = np.maximum(exponents - np.eye(3, dtype=int)[axis], 0).T
        slopes.append((exponents[:, axis] * x[:, i] * y[:, j] * z[:, k]) @ coefficients[:, 1:])
    psi = np.stack(slopes, axis=1)
    psi -= points[:, :, None] * np.einsum("pi,pia->pa", points, psi)[:, None]
    return np.concatenate([psi, np.cross(points[:, :, None], psi, axis=1)], axis=-1)


def polish(values, points, steps=12):
    """Newton's method by finite differences, each point in its own row of `values`. Also the Jacobians and |J|."""
    layout = Layout.of_size(values.shape[1])

    def flux(at):
        at = at / np.linalg.norm(at, axis=1, keepdims=True)
        return np.einsum("pia,pa->pi", flux_basis(at, layout.l_max), values[:, layout.harmonics :])

    for _ in range(steps):
        first = np.cross(points, np.eye(3)[np.abs(points).argmin(axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        axes, here = np.stack([first, np.cross(points, first)], axis=1), flux(points)
        jacobians = axes @ np.stack([flux(points + 1e-7 * axes[:, a]) - here for a in range(2)], axis=-1) / 1e-7
        step = np.linalg.solve(jacobians, axes @ here[..., None])
        points = points - (np.clip(step, -0.02, 0.02) * axes).sum(axis=1)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, jacobians, np.linalg.norm(flux(points), axis=1)


def dense_search(values, rings=180):
    """Frames and zeros, with repeats: from the poles, and from each grid cell in which both components change sign."""
    layout = Layout.of_size(values.shape[1])
    polar, azimuth = np.meshgrid(np.linspace(0.005, np.pi - 0.005, rings), np.linspace(0, 2 * np.pi, 2 * rings + 1))
    grid = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
    points = grid.reshape(-1, 3)
    east = np.cross([0, 0, 1], points)
    basis = np.einsum("cpi,pia->acp", [east, np.cross(points, east)], flux_basis(points, layout.l_max))
    frames, starts = [], []
    for first in range(0, len(values), 50):
        signs = np.tensordot(values[first : first + 50, layout.harmonics :], basis, 1).reshape(-1, 2, *polar.shape) > 0
        corner = signs[..., :-1, :-1]
        changes = (corner ^ signs[..., 1:, :-1]) | (corner ^ signs[..., :-1, 1:]) | (corner ^ signs[..., 1:, 1:])
        frame, i, j = np.nonzero(changes[:, 0] & changes[:, 1])
        frames.append(first + frame)
        starts.append(grid[i, j])
    frame = np.concatenate([*frames, np.repeat(np.arange(len(values)), 2)])
    zeros, _, residual = polish(values[frame], np.vstack([*starts, [[0, 0, 1], [0, 0, -1]] * len(values)]), steps=7)
    return frame[residual < 1e-11], zeros[residual < 1e-11]
