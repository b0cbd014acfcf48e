"""The little that alignment needs of an embryo: its coarse density, flux and shape in a few periods."""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Self

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.sphere.harmonics import laplacian, quadrature, scalar_harmonics

HIGHEST_DEGREE = 4
DENSITY, FLUX, SHAPE = slice(0, 1), slice(1, 3), slice(3, 4)
_PERIODS = 32


@dataclass(frozen=True, eq=False)
class Portrait:
    """On the unit sphere, so that size does not count."""

    times: Floats
    """(periods,), since the first frame."""
    duration: float
    fields: Floats
    """(periods, 4, harmonics from l = 1): rho, j1, j2 and the log of the radius. Sums of squares are integrals."""
    axes: Floats
    """(2, 3): the body axis and the dorsal direction in the chart, or zero where the user gave none."""

    @classmethod
    def of(cls, modes: Modes, l_max: int, axes: Floats | None = None) -> Self:
        """With the flux as measured, which is free of division, and as sure at the ends as elsewhere."""
        kept, elapsed = modes.limited_to(Layout(l_max)), modes.times - modes.times[0]
        layout, series = kept.layout, kept.values if kept.raw is None else kept.raw
        scaled = series * np.sqrt(layout.squared_norms) / layout.scales(modes.radius)
        period = np.unique(np.minimum(elapsed / elapsed[-1] * _PERIODS, _PERIODS - 1).astype(int), return_inverse=True)[
            1
        ]
        shares = (period == np.arange(period[-1] + 1)[:, None]) * (
            1 if modes.cell_counts is None else modes.cell_counts
        )
        shares = shares / shares.sum(axis=1, keepdims=True)
        fields, times = [shares @ scaled[:, layout.varying(name)] for name in layout.names], shares @ elapsed
        shape = np.zeros_like(fields[0])
        if modes.surface.relief is not None:
            nodes, weights = quadrature(2 * l_max + 8)
            radii = modes.surface.ray_lengths(nodes, modes.times[0] + times[:, None])
            shape = np.log(radii) * weights @ scalar_harmonics(nodes, l_max)[1:].T
        return cls(
            times, float(elapsed[-1]), np.stack([*fields, shape], axis=1), np.zeros((2, 3)) if axes is None else axes
        )

    @property
    def l_max(self) -> int:
        return isqrt(self.fields.shape[-1] + 1) - 1

    @property
    def powers(self) -> Floats:
        """(4, degrees): the mean over time, which no rotation changes."""
        return np.add.reduceat(np.mean(self.fields**2, axis=0), np.arange(1, self.l_max + 1) ** 2 - 1, axis=1)

    def weighted(self, weights: Floats) -> Self:
        return replace(self, fields=self.fields * weights[:, None])

    def mirrored(self) -> Self:
        """Through its centre. Any other mirror image is a turn away. The user's axes are given up."""
        signs = (-1.0) ** np.sqrt(laplacian(self.l_max)[1:]).astype(int) * np.array([[1], [1], [-1], [1]])
        return replace(self, fields=self.fields * signs, axes=np.zeros((2, 3)))
