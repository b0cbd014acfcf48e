"""Curves in time that follow slow changes and no quick ones."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from morphomodes.core.arrays import Floats


@dataclass(frozen=True)
class Splines:
    """Cubic B-splines on even knots. Before `start` and after `end`, each keeps its last value."""

    start: float
    end: float
    count: int

    @property
    def spacing(self) -> float:
        return (self.end - self.start) / (self.count - 3)

    def at(self, times: Floats | float) -> Floats:
        """(times, splines)."""
        places = np.clip((np.atleast_1d(times) - self.start) / self.spacing, 0, self.count - 3)
        return np.asarray(BSpline.design_matrix(places, np.arange(-3.0, self.count + 1), 3).toarray())

    def fit(self, times: Floats, series: Floats) -> Floats:
        """The coefficients (splines, columns) of a series (times, columns), continued evenly where it has no values."""
        even = np.linspace(self.start, self.end, 4 * self.count)
        filled = np.column_stack([np.interp(even, times, column) for column in series.T])
        return np.asarray(np.linalg.lstsq(self.at(even), filled)[0])
