"""How much detail each kernel leaves: the spectral entropy of the fields, summed on a regular grid.

S(X) = -sum of P log2 P / log2(grid points),    with P the normalised power of the 2D Fourier transform of X
"""

import numpy as np
import polars as pl

from morphomodes.analysis.error_bars import ratio
from morphomodes.analysis.tables import tidy
from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import compiled, in_threads
from morphomodes.core.progress import Progress, silent
from morphomodes.data.cells import Cells
from morphomodes.sphere.points import from_angles
from morphomodes.sphere.smoothing import half_width

KERNELS = (2, 3, 4, 6, 8, 12, 20, 30, 60, 150, 500, 1500, 5000)  # the last, nearly single cells, is the reference
_NEGLIGIBLE = 1e-12  # of the kernel's peak


def entropy_table(cells: Cells, frame: int, rings: int, progress: Progress = silent) -> pl.DataFrame:
    """For each kernel, the entropies of one frame's fields over those for k = 5000."""
    rows = slice(*np.searchsorted(cells.frame, [frame, frame + 1]))
    found = []
    for index, k in enumerate(KERNELS):
        progress("measuring the spectral entropy", index / len(KERNELS))
        density, flux = fields_on_grid(cells.directions[rows], cells.angular_velocities[rows], k, rings)
        entropies = [spectral_entropy(field) for field in (density, *np.moveaxis(flux, -1, 0))]
        found.append([*entropies, sum(entropies[1:])])
    relative, angles = ratio(np.array(found), np.array(found[-1])), np.array([half_width(k) for k in KERNELS])
    names = ("density", "flux_x", "flux_y", "flux_z", "flux")
    return tidy(
        {"k": np.array(KERNELS, float), "half_width": cells.radius * angles, "half_width_angle": np.degrees(angles)}
        | {f"{name}_entropy": column for name, column in zip(names, relative.T, strict=True)}
    )


def spectral_entropy(field: Floats) -> float:
    """From 0, for a constant, to 1, for a single point."""
    power = np.abs(np.fft.fft2(field)) ** 2
    shares = power[power > 0] / power.sum()
    return float(-(shares * np.log2(shares)).sum() / np.log2(field.size))


def fields_on_grid(directions: Floats, velocities: Floats, k: int, rings: int) -> tuple[Floats, Floats]:
    """Density (rings, 2 rings) and flux (rings, 2 rings, 3) on the unit sphere, with no truncation in degree."""
    latitudes = np.pi / 2 - (np.arange(rings) + 0.5) * np.pi / rings
    points = from_angles(latitudes[:, None], np.arange(2 * rings) * np.pi / rings)
    r, known = np.ascontiguousarray(directions, np.float64), np.isfinite(velocities.sum(axis=1))
    v = np.ascontiguousarray(np.where(known[:, None], velocities, 0), np.float64)
    sums = np.array(in_threads(lambda ring: _sum_ring(np.ascontiguousarray(ring.T), r, v, k), points))
    flux = sums[:, 1:].swapaxes(1, 2) * k / (2 * np.pi * max(1, known.sum()))
    return sums[:, 0] * (k + 1) / (2 * np.pi * len(r)), flux - (flux * points).sum(axis=-1, keepdims=True) * points


@compiled
def _sum_ring(ring: Floats, directions: Floats, velocities: Floats, k: int) -> Floats:
    """For points (3, n) at one latitude: the cells' sum of `cos^k`, then of `cos^(k-1) v`, as (4, n)."""
    n, least = ring.shape[1], _NEGLIGIBLE ** (1 / (k - 1))
    sums, cosine, square, power = np.zeros((4, n)), np.empty(n), np.empty(n), np.empty(n)
    width, height = np.hypot(ring[0, 0], ring[1, 0]), ring[2, 0]
    for cell in range(len(directions)):
        x, y, z = directions[cell, 0], directions[cell, 1], directions[cell, 2]
        if width * np.hypot(x, y) + height * z <= least:
            continue
        for i in range(n):
            dot = x * ring[0, i] + y * ring[1, i] + z * height
            cosine[i] = dot if dot > least else 0.0
        for i in range(n):
            square[i], power[i] = cosine[i], 1.0
        exponent = k - 1
        while exponent:  # by repeated squaring, which vectorises
            if exponent & 1:
                for i in range(n):
                    power[i] *= square[i]
            for i in range(n):
                square[i] *= square[i]
            exponent >>= 1
        for i in range(n):
            sums[0, i] += power[i] * cosine[i]
        for axis in range(3):
            speed = velocities[cell, axis]
            for i in range(n):
                sums[1 + axis, i] += power[i] * speed
    return sums
