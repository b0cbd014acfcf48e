"""From a start, changed or not, through a flow to modes."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from morphomodes.coarsening.sums import harmonic_sums, mode_gains
from morphomodes.core.arrays import Floats
from morphomodes.core.notices import Notice
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.flow.density import DEGREE, evolve, grid
from morphomodes.flow.movement import Movement
from morphomodes.matrix.starts import perturbed
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.sphere.harmonics import padded

_LAYOUT = Layout(DEGREE)
_OUTSIDE = 0.1  # of the cells


class Solution(NamedTuple):
    modes: Floats
    """(1 + halves, times, modes), on the unit sphere."""
    warnings: list[str]


def density_of(start: Cells | Modes, frame: int) -> Floats:
    """The mean of each harmonic over the cells of one frame, up to `DEGREE`, as far as `start` knows it."""
    if isinstance(start, Cells):
        x = np.asarray(start.directions[slice(*np.searchsorted(start.frame, [frame, frame + 1]))], np.float64)
        return harmonic_sums(x, 0 * x, np.zeros(len(x), np.int64), 1, _LAYOUT)[0][0, _LAYOUT.rho] / len(x)
    layout, series = start.layout, start.values if start.raw is None else start.raw
    gains = (layout.scales(start.radius) * (1 if start.k is None else layout.gains(start.k)))[layout.rho]
    # Degrees that the kernel has all but removed would come back as noise in a series that no cells made.
    density = np.divide(
        series[frame, layout.rho], gains, out=np.zeros(len(gains)), where=np.abs(gains) > 1e-3 * gains[0]
    )
    return padded(density[: _LAYOUT.harmonics], _LAYOUT.harmonics)


def advanced(movement: Movement, crowding: float, t: float) -> Floats:
    """The first embryo's density at a later time, as the flow has it."""
    drift, begin = movement.drift.whole.plus(-movement.push), float(movement.times[0])
    return evolve(drift, movement.wandering, crowding, movement.first_density, begin, t)[1][-1, 0, _LAYOUT.rho]


def solve(
    movement: Movement,
    crowding: float,
    density: Floats,
    chosen: SimulateParameters,
    begin: float,
    times: Floats,
    k: float,
    layout: Layout,
) -> Solution:
    start = perturbed(padded(density, _LAYOUT.size), _LAYOUT, chosen)[_LAYOUT.rho]
    drift = movement.drift.plus(-movement.push)
    steps, series = evolve(drift, movement.wandering, crowding, start, begin, float(times[-1]))
    modes = CubicSpline(steps, series[..., _LAYOUT.degrees <= layout.l_max] * mode_gains(k, layout))(times)
    return Solution(modes.swapaxes(0, 1), _warnings(movement, steps, series[:, 0, _LAYOUT.rho]))


def _warnings(movement: Movement, times: Floats, densities: Floats) -> list[str]:
    found, coverage, nodes = list[str](), movement.coverage, grid(DEGREE, 0)
    if not (coverage.includes(times[0]) and coverage.includes(times[-1])):
        found.append(
            Notice.of(
                "beyond-times",
                "caution",
                f"The flow was learned from t = {coverage.edges[0]:g} to {coverage.edges[-1]:g}, and this simulation "
                f"runs from {times[0]:g} to {times[-1]:g}. Beyond what was learned, the nearest flow is held.",
            )
        )
    masses = densities @ nodes.scalars * nodes.weights
    clipped = np.clip(times, *coverage.edges[[0, -1]])
    outside = np.array(
        [mass @ ~coverage.seen(nodes.nodes, t) / mass.sum() for mass, t in zip(masses, clipped, strict=True)]
    )
    if outside.max() > _OUTSIDE:
        found.append(
            Notice.of(
                "beyond-cells",
                "caution",
                f"At t = {times[outside.argmax()]:.4g}, about {outside.max():.0%} of the simulated cells are where no "
                "cells were seen, and the flow there is a smooth guess. If the start is another embryo, align it "
                "first.",
                evidence={"share": outside.max()},
            )
        )
    return found
