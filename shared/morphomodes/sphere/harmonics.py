"""`Y`, `Psi = grad Y` and `Phi = r x Psi` at any points, by recurrences in x, y, z that are regular at the poles.

For m >= 0, `Y_l,m + i Y_l,-m = Q_lm(z) (x + i y)^m`, where the polynomials Q obey

    Q_mm = start[m],    Q_lm = a[l, m] z Q_(l-1)m - b[l, m] Q_(l-2)m,    dQ_lm/dz = slope[l, m] Q_l(m+1).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats


class Recurrence(NamedTuple):
    start: Floats
    a: Floats
    b: Floats
    slope: Floats


@cache
def recurrence(l_max: int) -> Recurrence:
    """The coefficients above, up to degree `l_max`."""
    start = np.full(l_max + 1, np.sqrt(1 / (4 * np.pi)))
    a, b, slope = np.zeros((3, l_max + 1, l_max + 1))
    for m in range(l_max + 1):
        if m:
            start[m] = start[m - 1] * np.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1))
        for l in range(m + 1, l_max + 1):
            a[l, m] = np.sqrt((4 * l * l - 1) / (l * l - m * m))
            b[l, m] = a[l, m] / a[l - 1, m] if l > m + 1 else 0.0
            slope[l, m] = np.sqrt((l - m) * (l + m + 1) / (1 if m else 2))
    return Recurrence(start, a, b, slope)


def _polynomials(z: Floats, l_max: int) -> Floats:
    """Q, of shape (l, m, points), with a column of zeros for m = l_max + 1."""
    start, a, b, _ = recurrence(l_max)
    q = np.zeros((l_max + 1, l_max + 2, len(z)))
    for l in range(l_max + 1):
        q[l, l] = start[l]
        if l:
            q[l, :l] = a[l, :l, None] * z * q[l - 1, :l] - b[l, :l, None] * q[l - 2, :l]
    return q


def _powers(points: Floats, l_max: int) -> np.ndarray:
    """`(x + i y)^m`, of shape (m, points)."""
    powers = np.ones((l_max + 1, len(points)), complex)
    powers[1:] = points[:, 0] + 1j * points[:, 1]
    return np.cumprod(powers, axis=0)


def _real_orders(degree: np.ndarray) -> Floats:
    """From complex rows for m = 0..l to real rows for m = -l..l."""
    return np.concatenate([degree.imag[:0:-1], degree.real])


def scalar_harmonics(points: Floats, l_max: int) -> Floats:
    """`Y` at unit vectors (points, 3), as (harmonics, points), from l = 0."""
    q, powers = _polynomials(points[:, 2], l_max), _powers(points, l_max)
    return np.concatenate([_real_orders(q[l, : l + 1] * powers[: l + 1]) for l in range(l_max + 1)])


def vector_harmonics(points: Floats, l_max: int) -> tuple[Floats, Floats]:
    """`Psi` and `Phi` at unit vectors (points, 3), each as (harmonics - 1, points, 3), from l = 1."""
    q, powers = _polynomials(points[:, 2], l_max), _powers(points, l_max)
    slope = recurrence(l_max).slope
    along_x = np.arange(l_max + 1)[:, None] * np.roll(powers, 1, axis=0)
    degrees = []
    for l in range(1, l_max + 1):
        dx = q[l, : l + 1] * along_x[: l + 1]
        dz = slope[l, : l + 1, None] * q[l, 1 : l + 2] * powers[: l + 1]
        degrees.append(_real_orders(np.stack([dx, 1j * dx, dz], axis=-1)))
    psi = np.concatenate(degrees)
    psi -= np.einsum("apk,pk->ap", psi, points)[..., None] * points
    return psi, np.cross(points, psi)


def quadrature(degree: int) -> tuple[Floats, Floats]:
    """Points and weights on the unit sphere that integrate polynomials up to this degree exactly."""
    z, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    azimuth = (np.arange(degree + 1) + 0.5) * 2 * np.pi / (degree + 1)
    ring = np.sqrt(1 - z * z)[:, None]
    points = np.stack(np.broadcast_arrays(ring * np.cos(azimuth), ring * np.sin(azimuth), z[:, None]), axis=-1)
    return points.reshape(-1, 3), np.repeat(weights, len(azimuth)) * 2 * np.pi / len(azimuth)


def laplacian(degree: int) -> Floats:
    """`l(l+1)` of each harmonic from l = 0."""
    l = np.sqrt(np.arange((degree + 1) ** 2)).astype(np.int64)
    return l * (l + 1.0)


def padded(coefficients: Floats, harmonics: int) -> Floats:
    """With zeros for the higher degrees."""
    return np.pad(coefficients, [(0, 0)] * (coefficients.ndim - 1) + [(0, harmonics - coefficients.shape[-1])])
