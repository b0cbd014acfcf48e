"""What makes a surface more than a stretched sphere: a height, and the shift that evens out the chart's areas.

The point of the unit sphere at `m` rises to `m (1 + h(m))`, and stands in the chart at `n = m + grad phi(m)`,
normalised. `phi` solves the Monge-Ampère equation `area of dn = true area of dm, over its mean`.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.sphere.harmonics import laplacian, padded, quadrature, scalar_harmonics, vector_harmonics
from morphomodes.sphere.points import east_and_north, to_angles
from morphomodes.sphere.series import evaluate

DEGREE = 12
_NUDGE, _SOLVED, _LONGEST_STEP = 1e-4, 1e-13, 0.3  # radians
_MOST_STEPS, _DAMPING, _EVEN = 40, 0.8, 1e-4
_LEAST_AREA = 0.1  # a chart that squeezed any part more than this would be near folding


@dataclass(frozen=True, eq=False)
class Relief:
    """At some moments, for one list of points (points, 3)."""

    coefficients: Floats
    """(moments, 2, harmonics): `phi` and `h`."""
    moment: Ints
    """(points,), an index."""

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints, Ints]:
        order = np.argsort(self.moment, kind="stable")
        offsets = np.searchsorted(self.moment[order], np.arange(len(self.coefficients) + 1))
        return np.insert(self.coefficients, 1, 0, axis=1), order, offsets

    def at(self, m: Floats) -> tuple[Floats, Floats]:
        """`n` and `h`."""
        series, order, offsets = self._sorted
        values = np.empty((len(m), 4))
        values[order] = evaluate(series, m[order], offsets)
        return _unit(m + values[:, :3]), values[:, 3]

    def _before_shift(self, n: Floats) -> Floats:
        """`m`, by Newton's method."""
        m = n
        for _ in range(_MOST_STEPS):
            here = self.at(m)[0]
            if not (np.abs(n - here) > _SOLVED).any():
                break
            axes = _tangents(m)
            first, second = ((self.at(_unit(m + 1e-7 * axis))[0] - here) / 1e-7 for axis in axes)
            area = _triple(first, second, here)
            east, north = _triple(n - here, second, here) / area, _triple(first, n - here, here) / area
            step = east[:, None] * axes[0] + north[:, None] * axes[1]
            m = _unit(m + step / np.maximum(1, np.hypot(east, north) / _LONGEST_STEP)[:, None])
        return m

    def rays(self, n: Floats) -> Floats:
        m = self._before_shift(n)
        return np.asarray(m * (1 + self.at(m)[1][:, None]))

    def jacobians(self, n: Floats) -> Floats:
        """(points, 3, 3): the derivative of `rays` along the chart, and across it the ray itself."""

        def both(m: Floats) -> Floats:
            shifted, height = self.at(m)
            return np.array([m * (1 + height[:, None]), shifted])

        m = self._before_shift(n)
        slopes = [both(_unit(m + _NUDGE * axis)) - both(_unit(m - _NUDGE * axis)) for axis in _tangents(m)]
        of_rays, of_chart = np.stack([both(m), *slopes], axis=-1)
        return np.asarray(of_rays @ np.linalg.inv(of_chart))


def even_relief(axes: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The reliefs (shapes, 2, harmonics) of shapes with these axes (shapes, 3, 3) and heights, and their areas."""
    around, weights, scalars, gradients = _grid()
    heights = padded(heights, len(scalars))
    risen = around * (1 + np.tensordot(heights, scalars, 1))[..., None]
    areas = _areas(np.einsum("sij,sapj->sapi", axes, risen))
    totals, shifts = areas @ weights, np.zeros_like(heights)
    wanted, trial = areas * 4 * np.pi / totals[:, None], shifts
    inverse = _DAMPING * (scalars[1:].mean(axis=1) * weights).T / laplacian(DEGREE)[1:]
    for _ in range(_MOST_STEPS):
        found = _areas(_unit(around + np.tensordot(trial[:, 1:], gradients, 1)))
        shifts = np.where(found.min(axis=1, keepdims=True) > _LEAST_AREA, trial, shifts)
        trial = shifts + np.pad((found - wanted) @ inverse, ((0, 0), (1, 0))) * (shifts == trial).all(axis=1)[:, None]
        if np.abs((trial - shifts) * laplacian(DEGREE)).max() < _EVEN:
            break
    return np.stack([shifts, heights], axis=1), totals


@cache
def _grid() -> tuple[Floats, Floats, Floats, Floats]:
    """Points (4, nodes, 3) around the nodes of a quadrature, its weights, and `Y` and `Psi` at those points."""
    nodes, weights = quadrature(3 * DEGREE)
    around = _unit(nodes + _NUDGE * np.concatenate([_tangents(nodes), -_tangents(nodes)]))
    scalars, gradients = (
        scalar_harmonics(around.reshape(-1, 3), DEGREE),
        vector_harmonics(around.reshape(-1, 3), DEGREE),
    )
    return around, weights, scalars.reshape(-1, 4, len(nodes)), gradients[0].reshape(-1, *around.shape)


def _areas(images: Floats) -> Floats:
    """(shapes, nodes), per steradian, from the images (shapes, 4, nodes, 3) of the grid. Negative where it folds."""
    normals = np.cross(images[:, 0] - images[:, 2], images[:, 1] - images[:, 3]) / (2 * _NUDGE) ** 2
    return np.asarray(np.linalg.norm(normals, axis=-1) * np.sign(np.sum(normals * images[:, 0], axis=-1)))


def _tangents(points: Floats) -> Floats:
    return np.array(east_and_north(*to_angles(points)))


def _triple(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.asarray(np.einsum("ni,ni->n", np.cross(a, b), c))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None])
