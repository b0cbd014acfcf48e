"""The slow turning of all cells about the centre, told apart from the rest of their flow.

In each of a few periods, the velocities are fitted as a rigid turn plus a smooth flow. On a cap the two are much alike.
So the smooth flow is taken to be about as strong as what no turn explains, and the turn's error includes that doubt.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from morphomodes.core.arrays import Floats, Ints
from morphomodes.preprocessing.rows import Rows, lengths
from morphomodes.preprocessing.shapes.sample import Sample
from morphomodes.sphere.harmonics import vector_harmonics

_PERIODS, _DEGREE, _SAMPLED, _FEWEST = 6, 4, 9_000, 60
_VIEWS = 3  # a cell keeps its course for a while, so its frames in a period count as at most this many
_ALIKE = 2.5  # standard errors within which the periods share one rate


@dataclass(frozen=True)
class Roll:
    """Rates are in radians per usual frame interval, along the axes of the first frame."""

    period: Ints
    """(frames,): that of the step into each."""
    elapsed: Floats
    rates: Floats
    """(periods, 3)."""
    errors: Floats
    """(periods, 3, 3), covariances."""
    swirls: Floats
    """(periods,): the rate of a turn that is as fast as the cells' other swirling."""

    @classmethod
    def of(cls, directions: Floats, velocities: Floats, rows: Rows, ranks: Ints) -> Self | None:
        """None if too few cells have a velocity."""
        some = Sample.of(rows, ranks, _SAMPLED).rows
        some = some[np.isfinite(velocities[some, 0])]
        count = min(_PERIODS, len(rows.times) // 4 or 1, len(some) // _FEWEST)
        before = np.searchsorted(rows.frame[some], np.arange(len(rows.times)), side="right")
        period = (before - 1).clip(min=0) * count // max(len(some), 1)
        parts = [some[period[rows.frame[some]] == index] for index in range(count)]
        if not parts or min(map(len, parts)) < _FEWEST / 2:
            return None
        fits = [_fit(directions[own], velocities[own], len(np.unique(rows.frame[own]))) for own in parts]
        return cls(period, np.diff(rows.clock, prepend=0), *map(np.array, zip(*fits, strict=True)))

    @property
    def durations(self) -> Floats:
        return np.asarray(np.bincount(self.period, self.elapsed), float)

    def steady_rates(self) -> Floats:
        """One rate for all periods, unless they plainly differ."""
        weights = np.linalg.inv(self.errors)
        shared = np.linalg.solve(weights.sum(axis=0), np.einsum("pij,pj->i", weights, self.rates))
        misses = np.einsum("pi,pij,pj->p", self.rates - shared, weights, self.rates - shared)
        return np.tile(shared, (len(misses), 1)) if misses.mean() < _ALIKE**2 else self.rates

    def turns(self) -> Floats:
        """(frames, 3, 3), since the first frame."""
        turns: Floats = Rotation.from_rotvec(self.steady_rates()[self.period] * self.elapsed[:, None]).as_matrix()
        for frame in range(1, len(turns)):
            turns[frame] = turns[frame] @ turns[frame - 1]
        return turns


def _fit(directions: Floats, velocities: Floats, frames: int) -> tuple[Floats, Floats, float]:
    psi, phi = vector_harmonics(directions, _DEGREE)
    l = np.sqrt(np.arange(1, len(psi) + 1)).astype(int)
    sizes = np.sqrt(4 * np.pi / (l * (l + 1) * (2 * l + 1)))[:, None, None]  # each degree then has a unit mean square
    fields = np.concatenate([np.cross(np.eye(3)[:, None], directions), (phi * sizes)[3:], psi * sizes])
    design, wanted, swirling = fields.reshape(len(fields), -1), velocities.ravel(), slice(3, len(phi))
    gram, right, total = design @ design.T, design @ wanted, float(wanted @ wanted) + 1e-24
    ridge = 1e-6 * len(directions) * np.eye(len(gram))
    rigid = total - right[:3] @ np.linalg.solve((gram + ridge)[:3, :3], right[:3])
    left = max(total - right @ np.linalg.solve(gram + ridge, right), 1e-6 * total)
    noise = left / max(2 * len(directions) - len(gram), 10) * max(frames / _VIEWS, 1)
    smooth = max(rigid - left - noise * len(gram), noise * np.sqrt(len(gram))) / len(directions)
    prior = np.diag(np.r_[np.full(3, 1e-3 * len(directions) / total), np.full(len(gram) - 3, 1 / smooth)])
    errors = np.linalg.inv(gram / noise + prior)
    fit = errors @ right / noise
    swirl = fit[swirling] @ fit[swirling] - 0.5 * np.trace(errors[swirling, swirling])
    return fit[:3], errors[:3, :3], float(np.sqrt(max(swirl, 0) * 1.5))


def angles(turns: Floats) -> Floats:
    """Of rotation matrices, in degrees."""
    return np.degrees(lengths(Rotation.from_matrix(turns).as_rotvec()))
