"""One embryo of a study, and what is measured on it once it stands in the atlas."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from morphomodes.analysis.division import turnover
from morphomodes.analysis.flow.rates import body_directions
from morphomodes.analysis.symmetry import symmetry_events
from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.notices import Check, checks_behind
from morphomodes.data.cells import Cells, thinned
from morphomodes.data.modes import Modes
from morphomodes.data.unseen import is_seen
from morphomodes.flow.model import Flow, movement_of
from morphomodes.flow.movement import Located
from morphomodes.parameters.study import Label
from morphomodes.sphere.points import east_and_north, to_angles, unit_vectors
from morphomodes.studies.matching import Placement
from morphomodes.studies.pacing import placed_cells

_GAP = 0.3  # radians to either side, over which the flow bridges a place without cells


@dataclass(frozen=True, eq=False)
class Embryo:
    """Its results from the earlier steps, in its own orientation and on its own clock."""

    label: Label
    number: int
    """Its row in the sheet, from 1."""
    modes: Modes
    flow: Flow
    divisions: pl.DataFrame | None
    symmetry_change: float
    """When polar order first gives way to nematic order, or NaN."""
    cells: Callable[[], Cells]
    """They are large, and so are loaded only when needed."""

    @classmethod
    def of(cls, label: Label, number: int, modes: Modes, flow: Flow, cells: Callable[[], Cells]) -> Self:
        loaded, changes = cells(), symmetry_events(modes).filter(from_degree=1, to_degree=2)["t"]
        divisions, change = None if loaded.events is None else turnover(loaded), changes[0] if len(changes) else np.nan
        return cls(label, number, modes.replace(layers={}), flow, divisions, change, cells)

    @property
    def name(self) -> str:
        return self.label.name or self.modes.name or f"embryo {self.number}"

    @property
    def checks(self) -> list[Check]:
        """Of its own steps, the serious ones first."""
        return checks_behind((), [*self.modes.provenance.get("checks", ()), *self.flow.provenance.get("checks", ())])

    @property
    def axes(self) -> Floats:
        """(2, 3): the body axis and the dorsal direction in its chart, or zero where none is given."""
        surface, t, axes = movement_of(self.flow).surface, float(self.modes.times[0]), np.zeros((2, 3))
        for axis, given in zip(axes, (self.label.body_axis, self.label.dorsal), strict=True):
            if given is not None:
                axis[:] = surface.directions(
                    surface.at(surface.centres, t) + self.flow.radius * unit_vectors(given)[0], t
                )
        return axes


@dataclass(frozen=True, eq=False)
class Placed:
    """Its methods take the atlas's times and directions, and answer at the atlas's size and pace."""

    embryo: Embryo
    common: Modes
    """Its modes in the terms that all embryos share."""
    placement: Placement
    radius: float
    """The atlas's."""

    def own_times(self, times: Floats) -> Floats:
        own = self.common.times
        return np.asarray(np.clip(own[0] + (times - self.placement.start) / self.placement.pace, own[0], own[-1]))

    def atlas_times(self, times: Floats) -> Floats:
        return np.asarray(self.placement.start + self.placement.pace * (times - self.common.times[0]))

    @cached_property
    def span(self) -> Floats:
        return self.atlas_times(self.common.times[[0, -1]])

    @property
    def enlargement(self) -> float:
        return self.radius / self.embryo.flow.radius

    def modes(self, times: Floats) -> Modes:
        found = self.common.replace(replicates=None, shape=None).at(self.own_times(times))
        factors = found.layout.scales(self.radius / found.radius, self.placement.pace)
        return found.replace(
            times=times,
            values=found.layout.rotated(found.values * factors, self.placement.rotation),
            radius=self.radius,
        )

    def velocities(self, points: Floats, times: Floats) -> tuple[Floats, Bools]:
        """The drift (times, points, 3) along the chart, in true lengths, and where it is known: at or between cells."""
        movement, own = movement_of(self.embryo.flow), points @ self.placement.rotation
        found, seen, metric = [], [], movement.wandering.metric
        steps = np.array(east_and_north(*to_angles(points))) @ self.placement.rotation
        beside = [unit_vectors(own + side * _GAP * step) for step in steps for side in (-1, 1)]
        for t in self.own_times(times):
            charted = movement.drift.whole.at(own, t)[0, :, :3]
            found.append((charted if metric is None else metric.true(own, charted)) * movement.surface.radius(t))
            here, west, east, south, north = (movement.coverage.seen(each, t) for each in (own, *beside))
            seen.append(here | west & east | south & north)
        return np.array(found) @ self.placement.rotation.T * self.enlargement / self.placement.pace, np.array(seen)

    def in_view(self, points: Floats, times: Floats) -> Bools:
        """(times, points): where the microscope could have seen cells."""
        return is_seen(self.embryo.modes.unseen, points @ self.placement.rotation, self.own_times(times)[:, None])

    def curves(self, times: Floats, *, one_sided: bool) -> dict[str, Floats]:
        """Means over the cells. Unless they gather on the dorsal side alone, convergence is to the nearer midline."""
        movement, rotation, rows = movement_of(self.embryo.flow), self.placement.rotation, []
        own_times, surface = self.own_times(times), movement.surface
        for t in own_times:
            (points, shares), (dorsal, _, axis) = movement.coverage.cells(t), unit_vectors(surface.rays(rotation, t))
            [velocities] = movement.velocities(
                movement.drift.whole, Located(points, np.zeros(len(points)), shares > 0), t
            )
            rays, normals = surface.rays(points, t), unit_vectors(surface.normals(points, t))
            around, along, towards, sides = body_directions(rays, normals, shares, axis, dorsal)
            towards = towards if one_sided else towards * np.sign(rays @ dorsal)
            eastward, northward = np.sum(velocities * around, axis=1), np.sum(velocities * along, axis=1)
            rows.append(
                [np.linalg.norm(velocities, axis=1), eastward * towards, northward * sides, -northward] @ shares
            )
        speeds = np.transpose(rows) * self.enlargement / self.placement.pace
        curves = dict(zip(("speed", "convergence_speed", "extension_speed", "spreading_speed"), speeds, strict=True))
        wandering = movement.wandering
        lengths = surface.radius(own_times) * self.enlargement
        dispersal = (
            wandering.dispersal * wandering.level(own_times) * lengths**2 if len(wandering.lags) else np.nan * times
        )
        table = self.embryo.divisions
        division = np.nan * times if table is None else _rates(table, own_times)
        return curves | {"dispersal": dispersal / self.placement.pace, "division_rate": division / self.placement.pace}

    def cells(self, most: int) -> Cells:
        """Some whole lineages, with about `most` positions. Their surface stays where the microscope saw it."""
        cells, (rotation, start, pace, *_) = thinned(self.embryo.cells(), most), self.placement
        return replace(placed_cells(cells, rotation, pace, start - cells.times[0]), name=self.embryo.name, warnings=())


def _rates(divisions: pl.DataFrame, times: Floats) -> Floats:
    """The mean around each of these even times, so that no wave of divisions falls between them."""
    edges = np.append(divisions["t_first"].to_numpy(), divisions["t_last"][-1])
    counted, step = np.append(0, np.cumsum(divisions["division_rate"].to_numpy() * np.diff(edges))), times[1] - times[0]
    return np.asarray(
        (np.interp(times + step / 2, edges, counted) - np.interp(times - step / 2, edges, counted)) / step
    )
