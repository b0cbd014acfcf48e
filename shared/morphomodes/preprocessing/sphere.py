"""One sphere per frame: an algebraic fit, refined geometrically under a robust loss.

The algebraic fit is linear, but on a cap it pulls the centre towards the cells. The refinement minimises the
distances from the surface under Student's loss, whose scale is estimated along with the sphere.
"""

from dataclasses import dataclass

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import compiled, in_threads
from morphomodes.preprocessing.rows import Rows, blocks

MIN_CELLS = 12  # three for each number that a sphere has
_FREEDOM = 4.0  # of Student's distribution: up to a fifth of the points may lie anywhere
_TO_NORMAL = 1.27  # for normal residuals, the true standard error over the one that this loss implies
_TOLERANCE, _MAX_STEPS = 1e-6, 60
_EXACT = 1e-9  # residuals under this share of the radius are rounding


@dataclass(frozen=True)
class Spheres:
    """The fit of each frame, in the unit of the positions. NaN where a frame has too few cells."""

    centres: Floats
    """(frames, 3)."""
    radii: Floats
    errors: Floats
    """The standard error of each centre, as a distance."""


def fit_spheres(positions: Floats, rows: Rows) -> Spheres:
    """Fit every frame of `positions` (rows, 3)."""

    def fit_block(span: tuple[int, int]) -> Floats:
        offsets = rows.offsets[span[0] : span[1] + 1]
        points = np.ascontiguousarray(positions.take(rows.by_frame[offsets[0] : offsets[-1]], axis=0).T)
        return fit_clouds(points, offsets - offsets[0])

    fits = np.concatenate(in_threads(fit_block, blocks(rows.offsets)))
    spheres, scales, dilution = fits[:, :4], fits[:, 4], fits[:, 5]
    # A handful of cells can lie on some sphere by chance, so no frame's shell counts as thinner than the usual one.
    usual = np.nanmedian(scales) if np.isfinite(scales).any() else np.nan
    return Spheres(spheres[:, :3], spheres[:, 3], _TO_NORMAL * np.maximum(scales, usual) * dilution)


def main_cloud(points: Floats) -> Floats:
    """The points (3, n) without those far outside the cloud, which would dominate a least-squares fit."""
    for _ in range(2):
        offset = points - points.mean(axis=1, keepdims=True)
        squares = np.einsum("in,in->n", offset, offset)
        near = squares <= 9 * np.partition(squares, len(squares) // 2)[len(squares) // 2]
        if near.all():
            break
        points = points[:, near]
    return points


def fit_clouds(points: Floats, offsets: Ints, steps: int = _MAX_STEPS) -> Floats:
    """For each frame: the centre, the radius, the scale of the residuals, and the centre's error per unit of it."""
    counts = np.diff(offsets)
    fits = np.full((len(counts), 6), np.nan)
    for frame in np.flatnonzero(counts >= MIN_CELLS):
        fits[frame, :4] = algebraic_fit(main_cloud(points[:, offsets[frame] : offsets[frame + 1]]))
    fits[:, 4] = 0.1 * fits[:, 3]
    active = np.flatnonzero(np.isfinite(fits[:, 3]))
    for _ in range(steps):
        if not len(active):
            break
        sums = _weighted_sums(points, offsets[active], offsets[active + 1], fits[active])
        radii, weights = fits[active, 3], sums[:, 3, 3]
        inverse = np.linalg.inv(sums[:, :4, :4] + 1e-12 * weights[:, None, None] * np.eye(4))
        step = np.einsum("fij,fj->fi", inverse, sums[:, :4, 4])
        size = np.linalg.norm(step, axis=1) / radii
        scales = np.maximum(np.sqrt(sums[:, 4, 4] / weights), _EXACT * radii)
        moving = np.maximum(size, np.abs(scales - fits[active, 4]) / radii) > _TOLERANCE
        fits[active, :4] += step / np.maximum(1, 2 * size)[:, None]  # on flat data a full step can be any size
        fits[active, 4] = scales
        fits[active, 5] = np.sqrt(np.abs(np.einsum("fii->f", inverse[:, :3, :3])))
        active = active[moving]
    return fits


def algebraic_fit(points: Floats) -> Floats:
    """Centre and radius from the linear least squares of `|x|^2 = 2 c . x + d`. NaN if the points lie in a plane."""
    mean = points.mean(axis=1)
    offset = points - mean[:, None]
    squares = np.einsum("in,in->n", offset, offset)
    variances, axes = np.linalg.eigh(np.einsum("in,jn->ij", offset, offset))
    if variances[0] <= 1e-12 * variances[2]:
        return np.full(4, np.nan)
    centre = axes @ (axes.T @ (offset @ squares) / variances) / 2
    return np.append(mean + centre, np.sqrt(squares.mean() + centre @ centre))


@compiled
def _weighted_sums(points: Floats, starts: Ints, ends: Ints, fits: Floats) -> Floats:
    """The weighted products (frames, 5, 5) of each point's outward direction, 1, and distance from the surface."""
    sums = np.empty((len(starts), 5, 5))
    for f in range(len(starts)):
        cx, cy, cz, radius, scale = fits[f, 0], fits[f, 1], fits[f, 2], fits[f, 3], fits[f, 4]
        xs, ys, zs = points[0][starts[f] : ends[f]], points[1][starts[f] : ends[f]], points[2][starts[f] : ends[f]]
        xx = xy = xz = yy = yz = zz = x1 = y1 = z1 = total = xr = yr = zr = r1 = rr = 0.0
        for i in range(len(xs)):
            x, y, z = xs[i] - cx, ys[i] - cy, zs[i] - cz
            distance = max(np.sqrt(x * x + y * y + z * z), _EXACT * radius)
            x, y, z, r = x / distance, y / distance, z / distance, distance - radius
            w = (_FREEDOM + 1) / (_FREEDOM + (r / scale) ** 2)
            xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
            yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
            x1, y1, z1, total = x1 + w * x, y1 + w * y, z1 + w * z, total + w
            xr, yr, zr, r1, rr = xr + w * x * r, yr + w * y * r, zr + w * z * r, r1 + w * r, rr + w * r * r
        entries = (xx, xy, xz, x1, xr, yy, yz, y1, yr, zz, z1, zr, total, r1, rr)
        entry = 0
        for row in range(5):
            for column in range(row, 5):
                sums[f, row, column] = sums[f, column, row] = entries[entry]
                entry += 1
    return sums
