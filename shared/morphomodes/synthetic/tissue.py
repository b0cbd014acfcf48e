"""The true cells of the simulated gastrula, on the unit sphere. Time is the stage of development, from 0 to 1.

A cap of cells spreads over the yolk, so that polar order fades. The cells then gather on the great circle y = 0, the
body axis, which is nematic order, while four vortices stretch that axis. Each cell also wanders, and some divide.
It is a test object with a known story, not a model of any species.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, exp, pi, sqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.sphere.points import unit_vectors
from morphomodes.synthetic.random_points import along_surface, cap_points

_CAP = 65.0  # degrees
_WANDERING, _MEMORY = 0.8, 0.03  # the random velocity per axis, and the time over which a cell keeps it
_STEPS = 120  # at least this many in all, however few the frames


@dataclass(frozen=True)
class Snapshot:
    """One frame. Cells keep their index; the last `len(mothers)` are new, and are the sisters of `mothers`."""

    directions: Floats
    velocities: Floats
    mothers: Ints


def tissue_flow(points: Floats, stage: float) -> Floats:
    """The velocity (cells, 3) that the tissue imposes, in radians per whole development."""
    _, y, z = points.T
    zero = np.zeros(len(points))
    # Dividing by about 1 + z thins the whole cap evenly; the rest of the denominator stops it at the vegetal pole.
    epiboly = 1.45 * _pulse(stage, 0.2, 0.13) * np.column_stack([zero, zero, -1 / (1.15 + z)])
    convergence = _pulse(stage, 0.68, 0.17) * np.column_stack([zero + 0.15, -1.15 * y, zero])
    extension = 0.6 * _pulse(stage, 0.6, 0.15) * np.cross(points, np.column_stack([zero, z, y]))
    return along_surface(epiboly + convergence + extension, points)


def _pulse(stage: float, peak: float, width: float) -> float:
    """A bell of unit area."""
    return exp(-(((stage - peak) / width) ** 2) / 2) / (width * sqrt(2 * pi))


def develop(rng: np.random.Generator, cells: int, frames: int, growth: float) -> Iterator[Snapshot]:
    """Every frame of one embryo. Its number of cells grows exponentially, by the factor `growth` in all."""
    steps = ceil(_STEPS / (frames - 1))
    dt = 1 / (steps * (frames - 1))
    kept = exp(-dt / _MEMORY)
    points, mothers = cap_points(rng, cells, _CAP), np.empty(0, np.int64)
    own = along_surface(rng.normal(0, _WANDERING, points.shape), points)
    for frame in range(frames):
        stage = frame / (frames - 1)
        yield Snapshot(points, tissue_flow(points, stage) + own, mothers)
        for step in range(steps):
            now = stage + step * dt
            midway = unit_vectors(points + dt / 2 * (tissue_flow(points, now) + own))
            points = unit_vectors(points + dt * (tissue_flow(midway, now + dt / 2) + own))
            own = along_surface(kept * own + rng.normal(0, _WANDERING * sqrt(1 - kept**2), own.shape), points)
        births = min(round(cells * growth ** ((frame + 1) / (frames - 1))) - len(points), len(points))
        mothers = rng.permutation(len(points))[:births]
        points, own = _divide(rng, points, mothers), np.concatenate([own, own[mothers]])
        own = along_surface(own, points)


def _divide(rng: np.random.Generator, points: Floats, mothers: Ints) -> Floats:
    """Two daughters stand on either side of their mother's place."""
    apart = 0.008 * unit_vectors(along_surface(rng.normal(size=(len(mothers), 3)), points[mothers]))
    divided = np.concatenate([points, points[mothers] - apart])
    divided[mothers] += apart
    return unit_vectors(divided)
