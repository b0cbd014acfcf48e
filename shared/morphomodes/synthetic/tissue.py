"""The true cells of a simulated embryo. Lengths are in radii, and time is the stage of development, from 0 to 1.

In the gastrula, a cap of cells spreads over the yolk, so that polar order fades. The cells then gather on the great
circle y = 0, the body axis, which is nematic order, while four vortices stretch that axis. Each cell also wanders, and
some divide. It is a test object with a known story, not a model of any species.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, exp, expm1, pi, sqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.sphere.points import unit_vectors
from morphomodes.synthetic.body import Shape
from morphomodes.synthetic.reporter import Reporter

_COVER = {"cap": 65.0, "even": 180.0}  # degrees
WANDERING, MEMORY = 0.8, 0.03  # the random velocity per axis, and the time over which a cell keeps it
_SLIP = 1.0  # the angle by which a layer turns about the long axis, against the one above it
_STEPS = 120  # at least this many in all, however few the frames


@dataclass(frozen=True)
class Snapshot:
    """One frame. Its cells are the `survivors` of the frame before, and then the sisters of `mothers` among those."""

    points: Floats
    layers: Ints
    survivors: Ints
    mothers: Ints


class Tissue:
    """Cells on a `Shape`, whatever their layer: a deeper one is seen as a smaller copy of the surface."""

    def __init__(self, chosen: GastrulaParameters) -> None:
        self.chosen, self.shape = chosen, Shape(chosen.elongation, chosen.taper)
        self.reporter = Reporter(np.random.default_rng(chosen.seed).spawn(2)[1], self.shape)

    def flow(self, points: Floats, stage: float, layers: Ints) -> Floats:
        """The velocity (cells, 3) that the tissue imposes."""
        chosen, (x, y, z) = self.chosen, points.T
        flow = np.zeros(points.shape)
        if chosen.tissue_flow == "gastrula":
            flow += _gastrulation(points if self.shape.round else unit_vectors(points), stage, chosen.convergence)
        if chosen.tissue_flow in ("stirring", "gathering"):
            # Along the contours of x z + y / 2, which has no divergence on any surface.
            flow += np.cross(self.shape.normals(points), np.column_stack([z, 0 * y + 0.5, x]))
        if chosen.tissue_flow == "gathering":
            flow += np.column_stack([0 * x, -y, 0 * z + 0.4])
        if chosen.layers > 1:
            flow += _SLIP * (layers - (chosen.layers - 1) / 2)[:, None] * np.column_stack([-y, x, 0 * z])
        if chosen.reporter_drift:
            flow += chosen.reporter_drift * self.reporter.slopes(points)
        return self.shape.tangential(flow, points)

    def local_rates(self, points: Floats) -> tuple[Floats, Floats]:
        """Of division, on the side x > 0, and of loss, on the other."""
        side = (points[:, 0] > 0).astype(float)
        return self.chosen.local_division * side, self.chosen.local_loss * (1 - side)

    def develop(self) -> Iterator[Snapshot]:
        """Every frame of one embryo."""
        chosen, rng = self.chosen, np.random.default_rng(self.chosen.seed)
        points = self.shape.scattered(rng, chosen.cells, _COVER[chosen.cover])
        own = self.shape.tangential(rng.normal(0, WANDERING * chosen.wandering, points.shape), points)
        survivors: Ints = np.arange(chosen.cells)
        mothers, layers, planned = survivors[:0], survivors % chosen.layers, chosen.cells
        for frame in range(chosen.frames):
            yield Snapshot(points, layers, survivors, mothers)
            points, own = self._move(rng, points, own, layers, frame / (chosen.frames - 1))
            due = min(round(chosen.cells * chosen.growth ** ((frame + 1) / (chosen.frames - 1))) - planned, planned)
            survivors, mothers = self._turn_over(rng, points, due / planned)
            planned += due
            heirs = np.append(survivors, survivors[mothers])
            points = self._divide(rng, points[survivors], mothers)
            own, layers = self.shape.tangential(own[heirs], points), layers[heirs]

    def _move(
        self, rng: np.random.Generator, points: Floats, own: Floats, layers: Ints, stage: float
    ) -> tuple[Floats, Floats]:
        """The cells and their own velocities, a frame later."""
        shape, intervals = self.shape, self.chosen.frames - 1
        steps = ceil(_STEPS / intervals)
        dt = 1 / (steps * intervals)
        kept = exp(-dt / MEMORY)
        kick = WANDERING * self.chosen.wandering * sqrt(1 - kept**2)
        for step in range(steps):
            now = stage + step * dt
            midway = shape.nearest(points + dt / 2 * (self.flow(points, now, layers) + own))
            points = shape.nearest(points + dt * (self.flow(midway, now + dt / 2, layers) + own))
            own = shape.tangential(kept * own + rng.normal(0, kick, own.shape), points)
        return points, own

    def _turn_over(self, rng: np.random.Generator, points: Floats, share: float) -> tuple[Ints, Ints]:
        """The cells that survive this frame, and those of them that divide: this share anywhere, and more locally."""
        chosen, dt = self.chosen, 1 / (self.chosen.frames - 1)
        dividing, losing = self.local_rates(points)
        survivors = np.arange(len(points))
        if chosen.local_loss:
            survivors = np.flatnonzero(rng.random(len(points)) < np.exp(-losing * dt))
        mothers = rng.permutation(len(survivors))[: round(share * len(survivors))]
        if chosen.local_division:
            drawn = rng.random(len(survivors)) < expm1(chosen.local_division * dt)
            mothers = np.union1d(mothers, np.flatnonzero(drawn & (dividing[survivors] > 0)))
        return survivors, mothers

    def _divide(self, rng: np.random.Generator, points: Floats, mothers: Ints) -> Floats:
        """Two daughters stand on either side of their mother's place."""
        apart = 0.008 * unit_vectors(self.shape.tangential(rng.normal(size=(len(mothers), 3)), points[mothers]))
        divided = np.concatenate([points, points[mothers] - apart])
        divided[mothers] += apart
        return self.shape.nearest(divided)


def _gastrulation(directions: Floats, stage: float, strength: float) -> Floats:
    _, y, z = directions.T
    zero = np.zeros(len(directions))
    # Dividing by about 1 + z thins the whole cap evenly; the rest of the denominator stops it at the vegetal pole.
    epiboly = 1.45 * _pulse(stage, 0.2, 0.13) * np.column_stack([zero, zero, -1 / (1.15 + z)])
    convergence = _pulse(stage, 0.68, 0.17) * np.column_stack([zero + 0.15, -1.15 * y, zero])
    extension = 0.6 * _pulse(stage, 0.6, 0.15) * np.cross(directions, np.column_stack([zero, z, y]))
    return epiboly + strength * convergence + extension


def _pulse(stage: float, peak: float, width: float) -> float:
    """A bell of unit area."""
    return exp(-(((stage - peak) / width) ** 2) / 2) / (width * sqrt(2 * pi))
