"""One frame's flux, examined point by point. Only zeros that are not simple need this."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from morphomodes.analysis.defects.charts import to_sphere
from morphomodes.analysis.defects.taylor import expand
from morphomodes.core.arrays import Floats

_SAMPLES = 8
_LINE = 1e5  # rounding errors, or about 1e-9 of the flux; no zero in so low a valley can be located


@dataclass(frozen=True)
class Flux:
    """One frame's Fourier series on both charts, and the bound on its rounding error."""

    series: Floats
    noise: float

    @property
    def l_max(self) -> int:
        return int(self.series.shape[-1]) // 2

    def derivatives(self, chart: int, at: Floats, order: int) -> Floats:
        """(2, i, j): derivatives by latitude and longitude over `l_max^(i + j)`. All have the flux's rounding error."""
        terms = expand(self.series[chart], at[0], at[1], 1 / self.l_max, order)
        factorials: Floats = np.array([factorial(i) for i in range(order + 1)], float)
        return terms * factorials[:, None] * factorials

    def valley_floor(self, cell: Floats) -> Floats | None:
        """The zero reached by going straight downhill from this cell, or None if the valley floor is not zero."""
        chart, at = int(cell[0]), cell[1:3]
        for _ in range(60):
            terms = expand(self.series[chart], at[0], at[1], 1.0, 1)
            left, strengths, right = np.linalg.svd(terms[:, [1, 0], [0, 1]])
            height = left[:, 0] @ terms[:, 0, 0]
            if not self.noise / 4 < abs(height) < strengths[0]:
                break
            at = at - right[0] * height / strengths[0]
        return to_sphere(chart, *at) if np.abs(terms[:, 0, 0]).max() <= _LINE * self.noise else None

    def zeros_among(self, cells: Floats) -> Floats | None:
        """Zeros (some, 3) beside a sample of these cells, if most of the sample has one."""
        sample = cells[np.random.default_rng(0).integers(len(cells), size=_SAMPLES)]
        reached = [point for point in map(self.valley_floor, sample) if point is not None]
        return np.array(reached) if 2 * len(reached) > _SAMPLES else None
