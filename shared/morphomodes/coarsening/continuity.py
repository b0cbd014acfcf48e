"""Where j1 comes from. The density changes by the flux, and by a source `g` of division less loss:

    d rho/dt = -div J + (g - mean g) rho

An even source changes nothing. An uneven one is taken out of the density's change before that gives j1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from morphomodes.coarsening.halves import GROUPS, whole_and_halves
from morphomodes.coarsening.weighted import weighted_sums
from morphomodes.core.arrays import Floats, Ints
from morphomodes.data import chebyshev
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Layout
from morphomodes.data.modes import FluxOrigin, flux_mismatch
from morphomodes.data.provenance import ContinuityRecord
from morphomodes.data.turnover import changes, is_open

MISMATCH = 0.5
_UNEVEN = 4.0  # times the power of the noise. With about eight degrees of freedom, chance gives that 1 time in 5000.
_TESTED_DEGREE = 4
_TRACE = 0.01  # a share of the power


@dataclass(frozen=True, eq=False)
class Continuity:
    cells: Cells
    group: Ints
    """Of each cell."""
    raw: Floats
    """(1 + halves, frames, modes), with j1 as measured."""
    counts: Ints
    """(1 + halves, frames)."""
    layout: Layout
    k: float
    degree: int
    radius: float

    @cached_property
    def added(self) -> Floats:
        """(1 + halves, frames, harmonics): what the source has added to the density since the first frame."""
        cells, density = self.cells, self.raw[..., self.layout.rho]
        if cells.events is None:
            return np.zeros_like(density)
        rows, frame, sizes = changes(cells.events, cells.frame)
        within, frames = frame < len(cells.times), len(cells.times)
        rows, bins = rows[within], frame[within].astype(np.int64) * GROUPS + self.group[rows[within]]
        sums = weighted_sums(cells.directions[rows], sizes[within], bins, frames * GROUPS, self.layout.l_max)
        sums = whole_and_halves(sums)[: len(density)]
        factors = (self.layout.gains(self.k) * self.layout.scales(self.radius))[self.layout.rho]
        steps = sums[:, 1:] * factors - sums[:, 1:, :1] * np.sqrt(4 * np.pi) * density[:, :-1]
        steps /= np.maximum(self.counts[:, 1:, None], 1)
        return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))

    def compressed(self, origin: FluxOrigin, versions: slice = slice(None)) -> Floats:
        added = self.added[versions] if origin == "sources" else None
        shared = self.cells.times, self.raw[versions], self.layout, self.degree, self.radius
        return chebyshev.compress(*shared, continuity=origin != "measured", counts=self.cells.counts, added=added)

    @cached_property
    def _fluxes(self) -> dict[FluxOrigin, Floats]:
        origins: tuple[FluxOrigin, ...] = "continuity", "sources", "measured"
        return {origin: self.compressed(origin, slice(1))[0] for origin in origins}

    def mismatch(self, origin: FluxOrigin, rounding: float) -> float:
        j1 = self.layout.j1
        return flux_mismatch(self._fluxes[origin][:, j1], self._fluxes["measured"][:, j1], rounding)

    @cached_property
    def is_uneven(self) -> bool:
        """Whether the source has a pattern beyond what halves of the embryo differ by."""
        l = self.layout.degrees[self.layout.rho]
        added = (
            (self.added - self.added.mean(axis=1, keepdims=True)) * ((l > 0) & (l <= _TESTED_DEGREE)) / (l + 1.0) ** 2
        )
        noise = np.sum((added[1:] - added[0]) ** 2) / max(len(added) - 1, 1)
        return bool(len(added) > 1 and np.sum(added[0] ** 2) > _UNEVEN * noise)

    @cached_property
    def is_open(self) -> bool:
        return self.cells.events is not None and is_open(self.cells.events, int(self.cells.counts[0]))

    @cached_property
    def gathering_matters(self) -> bool:
        """Whether `j1`, as inferred or as measured, is more than a trace beside `j2`."""
        gathering = max(np.sum(each[:, self.layout.j1] ** 2) for each in (self._fluxes["continuity"], self.raw[0]))
        return bool(gathering > _TRACE * np.sum(self._fluxes["measured"][:, self.layout.j2] ** 2))

    def chosen(self, asked: Literal["auto"] | FluxOrigin, rounding: float) -> tuple[FluxOrigin, ContinuityRecord]:
        """The paper's continuity where it holds; else with the source, where that mends it; else the measured flux."""
        plain, mended = self.mismatch("continuity", rounding), self.mismatch("sources", rounding)
        fails = plain > MISMATCH and self.gathering_matters
        origin = asked
        if origin == "auto":
            origin = "sources" if self.is_uneven or fails else "continuity"
            if origin == "sources" and (self.is_open or (mended > MISMATCH and self.gathering_matters)):
                origin = "measured"
        record: ContinuityRecord = {
            "mismatch": plain if origin == "continuity" else mended,
            "mismatch_without_source": plain,
            "uneven_source": self.is_uneven,
        }
        return origin, record
