"""The global search. A grid over all rotations and shifts finds the basins, and least squares refines the best few."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from morphomodes.core.arrays import Floats
from morphomodes.studies.pair import Pair
from morphomodes.studies.portrait import HIGHEST_DEGREE
from morphomodes.studies.turns import refined, sums_on_grid

DISTINCT = np.radians(40)
"""Rotations at least this far apart are different answers."""

_SHIFTS, _BASINS = 41, 4
_SHIFTED, _PACED = 0.97, 0.9  # of the distance, which another start or pace must reach
PRECISION = 1e-6


@dataclass(frozen=True)
class Match:
    rotation: Floats
    shift: float
    distance: float

    def angle_from(self, rotation: Floats) -> float:
        return float(Rotation.from_matrix(self.rotation @ rotation.T).magnitude())


def is_worthwhile(pair: Pair, match: Match, best: Match) -> bool:
    """Whether to give up the best match so far for one on another clock. A slight change can be fitted to noise."""
    return match.distance < (_SHIFTED if pair.pace == 1 else _PACED) * best.distance - PRECISION


def search(pair: Pair, limits: tuple[float, float], turn: bool) -> list[Match]:
    """Good matches with a shift within `limits`, the best first. The others show how well it stands out."""
    shifts = np.unique(np.linspace(*limits, _SHIFTS))
    if not turn:
        shift = min(shifts, key=lambda shift: pair.distance(np.eye(3), shift))
        return [_refine(pair, np.eye(3), shift, limits, turn)]
    matches = [_refine(pair, rotation, shift, limits, turn) for rotation, shift in _basins(pair, shifts)]
    best = min(matches, key=lambda match: match.distance)
    return [best, *(match for match in matches if match is not best), *_along_the_valley(pair, best)]


def best_turn(pair: Pair, shift: float) -> Match:
    """At this shift."""
    own, other = pair.series(shift)
    turns = [refined(rotation, other.T @ own, pair.l_max) for rotation, _ in _basins(pair, np.array([shift]))]
    sums = [np.sum(pair.turn(rotation) * (other.T @ own)) for rotation in turns]
    best = turns[int(np.argmax(sums))] if own.any() and other.any() else np.eye(3)
    return Match(best, shift, pair.distance(best, shift))


def _basins(pair: Pair, shifts: Floats) -> list[tuple[Floats, float]]:
    """The best distinct rotations on a grid, by the coarse degrees, each with its best shift."""
    l_max, basins = min(pair.l_max, HIGHEST_DEGREE), []
    products = np.array([other.T @ own for own, other in map(pair.series, shifts)])[
        :, : l_max * (l_max + 2), : l_max * (l_max + 2)
    ]
    grid, sums = sums_on_grid(products, l_max)
    scores = sums.max(axis=0)
    for _ in range(_BASINS):
        best = int(scores.argmax())
        basins.append((grid[best] if scores[best] else np.eye(3), float(shifts[sums[:, best].argmax()])))
        scores[np.einsum("nij,ij->n", grid, grid[best]) > 1 + 2 * np.cos(DISTINCT)] = -np.inf
    return basins


def _refine(pair: Pair, rotation: Floats, shift: float, limits: tuple[float, float], turn: bool) -> Match:
    """The nearest minimum. The unknowns are a small rotation vector, and the shift's place between its limits."""
    width = limits[1] - limits[0]
    free = np.array([turn, turn, turn, width > 0])
    start = np.array([0.0, 0.0, 0.0, (shift - limits[0]) / width if width else 0.0]).clip(0, 1)

    def decode(unknowns: Floats) -> tuple[Floats, float]:
        full = start.copy()
        full[free] = unknowns
        return Rotation.from_rotvec(full[:3]).as_matrix() @ rotation, float(limits[0] + full[3] * width)

    unknowns = start[free]
    if free.any():
        bounds = np.array([[-np.inf] * 3 + [0], [np.inf] * 3 + [1]])[:, free]
        fit = least_squares(lambda x: pair.residuals(*decode(x)), unknowns, bounds=bounds, gtol=1e-12, max_nfev=40)
        unknowns = fit.x
    return Match(*decode(unknowns), pair.distance(*decode(unknowns)))


def _along_the_valley(pair: Pair, best: Match) -> list[Match]:
    """Turns about the axis that matters least. An embryo with an axis of symmetry has a whole circle of answers."""
    here = pair.residuals(best.rotation, best.shift)
    nudges = Rotation.from_rotvec(1e-4 * np.eye(3)).as_matrix()
    slopes = np.array([pair.residuals(nudge @ best.rotation, best.shift) - here for nudge in nudges])
    axis = np.linalg.eigh(slopes @ slopes.T)[1][:, 0]
    turns = Rotation.from_rotvec(np.radians([60, 120, 180, 240, 300])[:, None] * axis).as_matrix() @ best.rotation
    return [Match(turn, best.shift, pair.distance(turn, best.shift)) for turn in turns]
