"""Measures of the shell of cells, for the quality report."""

from dataclasses import replace
from math import isqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.quality import Quality
from morphomodes.preprocessing.rows import lengths, spread_over

THICK = 0.15
"""A radial spread above this share of the radius is a thick shell."""

_MEASURED = 20_000  # cells


def covered_share(directions: Floats) -> float:
    """The share of equal-area patches that hold a cell. There is one patch per five cells, and from 8 to 512."""
    bands = min(max(isqrt(len(directions) // 10), 2), 16)
    x, y, z = directions.T.astype(np.float32)
    band = np.minimum(((z + 1) * (bands / 2)).astype(np.intp), bands - 1)
    sector = np.minimum(((np.arctan2(y, x) / np.pi + 1) * bands).astype(np.intp), 2 * bands - 1)
    return np.count_nonzero(np.bincount(band * 2 * bands + sector)) / (2 * bands**2)


def on_surface(
    quality: Quality, times: Floats, directions: Floats, velocities: Floats, depths: Floats, layer: Ints | None
) -> Quality:
    """With the residual and, unless the surface is a sphere, with the speeds in its true lengths."""
    some, surface = spread_over(len(depths), _MEASURED), quality.surface_at(times)
    frame = np.searchsorted(np.cumsum(quality.counts), some, side="right")
    across, speeds = depths[some].astype(float), quality.speeds
    if quality.stretch is not None:
        at, jacobians = directions[some], surface.jacobians(directions[some], times[frame])
        normals = np.linalg.solve(jacobians.swapaxes(1, 2), at[..., None])
        across /= lengths(normals[..., 0]) * lengths(np.einsum("nij,nj->ni", jacobians, at))
        true, charted = lengths(np.einsum("nij,nj->ni", jacobians, velocities[some])), lengths(velocities[some])
        ratios = np.divide(true, charted * quality.radii[frame], out=np.ones(len(some)), where=charted > 0)
        counts = np.bincount(frame, minlength=len(times))
        speeds = speeds * np.interp(
            times, times[counts > 0], np.bincount(frame, ratios, len(times))[counts > 0] / counts[counts > 0]
        )
    if layer is not None:
        across -= (np.bincount(layer[some], across) / np.maximum(np.bincount(layer[some]), 1))[layer[some]]
    return replace(quality, residual=float(np.sqrt(np.mean(across**2))), speeds=speeds)
