"""How a chart of equal areas distorts lengths. Cells that wander alike in all directions do not do so in the chart.

Lengths are in units of the surface's radius, and the distortion is the mean over the recording.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.arrays import Floats
from morphomodes.flow.coverage import patch_centres, patch_of
from morphomodes.sphere.harmonics import quadrature, vector_harmonics
from morphomodes.sphere.points import east_and_north, to_angles
from morphomodes.sphere.surface import Surface

_MOMENTS, _SEGMENTS, _NUDGE = 3, 8, 1e-3
DETAIL = 6
"""The distortion couples harmonics that are about this many degrees apart."""


@dataclass(frozen=True, eq=False)
class Metric:
    surface: Surface
    _couplings: dict[tuple[int, int], NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, surface: Surface) -> Self | None:
        """None for a sphere."""
        return None if surface.relief is None else cls(surface)

    def power(self, points: Floats, power: float) -> Floats:
        """Of the metric tensor (points, 3, 3), which acts along the chart."""
        across = points[:, :, None] * points[:, None, :]
        times = np.interp((np.arange(_MOMENTS) + 0.5) / _MOMENTS, [0, 1], self.surface.times[[0, -1]])
        steps = np.array([self.surface.jacobians(points, t) / self.surface.radius(t) for t in times]) @ (
            np.eye(3) - across
        )
        sizes, axes = np.linalg.eigh(np.mean(steps.swapaxes(2, 3) @ steps, axis=0) + across)
        return np.asarray(axes * sizes[:, None, :] ** power @ axes.swapaxes(1, 2) - across)

    @cached_property
    def _roots(self) -> Floats:
        return self.power(patch_centres(), 0.5)

    @cached_property
    def _walking(self) -> tuple[Floats, Floats]:
        """On each patch: what turns a true step into the chart's, and the pull that keeps even walkers even."""
        points, pull = patch_centres(), np.zeros((len(patch_centres()), 3))
        for axis in east_and_north(*to_angles(points)):
            ahead, behind = (self.power((points + by * axis) / np.hypot(1, by), -1) for by in (_NUDGE, -_NUDGE))
            pull += np.einsum("pij,pj->pi", ahead - behind, axis) / (2 * _NUDGE)
        return self.power(points, -0.5), pull

    @property
    def least_scale(self) -> float:
        """The shortest true length that a radian of the chart can have."""
        return float(np.linalg.eigvalsh(self._roots)[:, 1].min())

    def true(self, points: Floats, steps: Floats) -> Floats:
        """Steps (..., 3) along the chart, stretched to their true lengths and angles."""
        roots = self._roots[patch_of(points.reshape(-1, 3))].reshape(*points.shape, 3)
        return np.asarray(np.einsum("...ij,...j->...i", roots, steps))

    def pushes(self, points: Floats, steps: Floats, variance: float) -> Floats:
        """Along the chart, for random true steps (..., 3) with this variance along each axis."""
        inverse, pull = (table[patch_of(points.reshape(-1, 3))] for table in self._walking)
        return np.asarray(np.einsum("pij,pj->pi", inverse, steps.reshape(-1, 3)) + variance / 2 * pull).reshape(
            steps.shape
        )

    def distances(self, a: Floats, b: Floats) -> Floats:
        """Between unit vectors (..., 3), along the chart's great circle, which is nearly the shortest way."""
        way = a + np.multiply.outer(np.linspace(0, 1, 2 * _SEGMENTS + 1), b - a + 1e-9)
        way /= np.linalg.norm(way, axis=-1, keepdims=True)
        return np.asarray(np.linalg.norm(self.true(way[1::2], np.diff(way[::2], axis=0)), axis=-1).sum(axis=0))

    def coupling(self, degree: int, other: int) -> NDArray[Any]:
        """The integrals of `(Psi_a + i Phi_a) . inverse metric . Psi_b` (a, b), from l = 0. On a sphere, `l(l+1)`."""
        if (degree, other) not in self._couplings:
            nodes, weights = quadrature(degree + other + 2 * DETAIL)
            psi, phi = (np.pad(each, ((1, 0), (0, 0), (0, 0))) for each in vector_harmonics(nodes, max(degree, other)))
            columns = np.einsum("pij,bpj->pib", self.power(nodes, -1) * weights[:, None, None], psi[: (other + 1) ** 2])
            real, imaginary = (np.tensordot(each[: (degree + 1) ** 2], columns, 2) for each in (psi, phi))
            self._couplings[degree, other] = real + 1j * imaginary
        return self._couplings[degree, other]
