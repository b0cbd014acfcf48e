"""Whether groups differ: in one overall test, in a fixed list of measures, and place by place over time.

All but `pace`, `delay` and `radius` is measured at the atlas's pace and size, over the time that all embryos cover.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.fields import field_values
from morphomodes.analysis.tables import tidy
from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.progress import Progress
from morphomodes.core.units import DISPERSAL, RATE, SPEED, Unit
from morphomodes.sphere.points import east_and_north, from_angles
from morphomodes.studies.embryo import Placed
from morphomodes.studies.permutations import Design, adjusted, p_values

LEVEL = 0.05
MEASURES = {
    "pace": Unit(),
    "delay": Unit(time=1),
    "radius": Unit(length=1),
    "speed": SPEED,
    "convergence_speed": SPEED,
    "extension_speed": SPEED,
    "spreading_speed": SPEED,
    "dispersal": DISPERSAL,
    "division_rate": RATE,
    "symmetry_change": Unit(time=1),
}
ALIGNED_AWAY = "pace", "delay", "radius"

_TIMES, _PERIODS = 24, 12
LATITUDES, LONGITUDES = np.degrees(np.arcsin(np.linspace(-1, 1, 25)[1::2])), np.linspace(-180, 180, 49)[1::2]
"""Of the maps' patches, which have equal areas."""
MAPPED = "relative_density", "velocity_east", "velocity_north"
_ONE_SIDED = 0.5
_STEADYING = 0.5  # of the mean variance, which is added to each place's: a few embryos may agree there by chance


@dataclass(frozen=True, eq=False)
class Measured:
    """Of every embryo, along the first axis."""

    times: Floats
    curves: dict[str, Floats]
    measures: dict[str, Floats]
    """Only those that every embryo has."""
    periods: Floats
    """Their edges."""
    maps: dict[str, Floats]
    """(embryos, periods, patches, parts): the density over the even one, and the velocity eastward and northward."""
    shared: dict[str, Bools]
    """(periods, patches): where each is compared. All embryos must be in view there, and for a velocity have cells."""
    one_sided: bool

    def where(self, period: Ints, patch: Ints) -> dict[str, Floats]:
        """The columns that place each of these patches."""
        return {
            "t_first": self.periods[period],
            "t_last": self.periods[period + 1],
            "latitude": LATITUDES[patch // len(LONGITUDES)],
            "longitude": LONGITUDES[patch % len(LONGITUDES)],
        }


def measure(embryos: Sequence[Placed], progress: Progress) -> Measured:
    first, last = max(each.span[0] for each in embryos), min(each.span[1] for each in embryos)
    times, periods = np.linspace(first, last, 2 * _TIMES + 1)[1::2], np.linspace(first, last, _PERIODS + 1)
    values = np.array([each.modes(times).values for each in embryos])
    layout, angles = (
        embryos[0].common.layout,
        np.radians(np.meshgrid(LATITUDES, LONGITUDES, indexing="ij")).reshape(2, -1),
    )
    points, axes = from_angles(angles[0], angles[1]), np.array(east_and_north(angles[0], angles[1]))
    density = field_values(values, points, layout=layout)[0] * 4 * np.pi * embryos[0].radius ** 2
    late = density[:, -_TIMES // 4 :].mean(axis=(0, 1)).clip(min=0)
    one_sided = any(each.embryo.label.dorsal for each in embryos) or late @ points[:, 0] > _ONE_SIDED * late @ np.abs(
        points[:, 0]
    )
    curves, velocities, seen = [], [], []
    for done, each in enumerate(embryos):
        progress("measuring the embryos", done / len(embryos))
        curves.append(each.curves(times, one_sided=bool(one_sided)))
        found, near = each.velocities(points, times)
        velocities.append(np.einsum("tpi,api->tpa", found, axes))
        seen.append(near)

    def by_period(series: Floats) -> Floats:
        return np.asarray(series.reshape(len(embryos), _PERIODS, -1, *series.shape[2:]).mean(axis=2))

    stacked = {name: np.array([own[name] for own in curves]) for name in curves[0]}
    measures = _timing(embryos, first) | {name: series.mean(axis=1) for name, series in stacked.items()}
    measures["symmetry_change"] = np.array(
        [each.atlas_times(np.array(each.embryo.symmetry_change)) for each in embryos]
    )
    measures = {name: own for name, own in measures.items() if np.isfinite(own).all() and np.ptp(own) > 0}
    maps = {"density": by_period(density)[..., None], "velocity": by_period(np.array(velocities))}
    cells = by_period(np.array(seen)) > 0.5
    in_view = (by_period(np.array([each.in_view(points, times) for each in embryos])) == 1).all(axis=0)
    shared = {"density": cells.any(axis=0) & in_view, "velocity": cells.all(axis=0) & in_view}
    return Measured(
        times,
        {name: own for name, own in stacked.items() if name in measures},
        measures,
        periods,
        maps,
        shared,
        bool(one_sided),
    )


def _timing(embryos: Sequence[Placed], first: float) -> dict[str, Floats]:
    """The delay is each embryo's age when the shared period begins, so a slow pace after that is no delay."""
    paces = np.array([each.placement.pace for each in embryos])
    stages = np.array([np.nan if each.embryo.label.stage is None else each.embryo.label.stage for each in embryos])
    ages = stages + (first - np.array([each.placement.start for each in embryos])) / paces
    return {"pace": paces, "delay": ages, "radius": np.array([each.common.radius for each in embryos])}


@dataclass(frozen=True, eq=False)
class Comparison:
    measured: Measured
    groups: Sequence[str]
    """The reference first."""
    group: Ints
    batch: Ints
    seed: int

    @cached_property
    def design(self) -> Design:
        return Design(self.group, self.batch, self.seed)

    def pairs(self) -> Iterator[tuple[str, Ints, Design]]:
        """Each other group, its embryos with the reference's, and their design."""
        for index, name in enumerate(self.groups[1:], 1):
            own = np.flatnonzero(np.isin(self.group, [0, index]))
            yield name, own, Design(np.sign(self.group[own]), self.batch[own], self.seed)

    @cached_property
    def least_adjusted_p(self) -> float:
        """That every group can reach against the reference."""
        return float(self._over_groups(np.array([design.least_p for _, _, design in self.pairs()])).max())

    def _over_groups(self, p: Floats) -> Floats:
        return np.minimum(p * (len(self.groups) - 1), 1)

    @cached_property
    def p(self) -> float:
        """Fisher's combination, itself permuted, of tests of the two maps and of the measures not aligned away."""
        measured, design = self.measured, self.design
        parts = [design.between(own[:, measured.shared[name]]).sum(axis=1) for name, own in measured.maps.items()]
        if names := [name for name in measured.measures if name not in ALIGNED_AWAY]:
            parts.append(_shares(design, np.transpose([measured.measures[name] for name in names])).max(axis=1))
        return float(p_values(-np.log(p_values(np.transpose(parts))).sum(axis=1, keepdims=True))[0, 0])

    @cached_property
    def tests(self) -> pl.DataFrame:
        values, tables = np.transpose(list(self.measured.measures.values())), []
        names = list(self.measured.measures)
        # A pace is stated against the reference's, so that -0.2 is 20% slower.
        values = values / np.where(np.array(names) == "pace", values[self.group == 0].mean(axis=0), 1)
        for group, own, design in self.pairs():
            shares, (difference, margin) = _shares(design, values[own]), design.difference(values[own])
            columns: dict[str, Any] = {"measure": names, "group": group, "difference": difference}
            columns |= {"low": difference - margin, "high": difference + margin, "p": p_values(shares)[0]}
            columns |= {
                "p_adjusted": self._over_groups(adjusted(shares)),
                "reference": values[self.group == 0].mean(axis=0),
            }
            tables.append(tidy(columns))
        return pl.concat(tables)

    @cached_property
    def maps(self) -> pl.DataFrame:
        """The two fields, all places and all periods are one family of tests."""
        measured, tables = self.measured, []
        for group, own, design in self.pairs():
            values = {name: each[own][:, measured.shared[name]] for name, each in measured.maps.items()}
            p = self._over_groups(adjusted(np.hstack([_ratios(design, each) for each in values.values()])))
            for (name, each), found in zip(values.items(), np.split(p, [values["density"].shape[1]]), strict=True):
                (period, patch), difference = np.nonzero(measured.shared[name]), design.difference(each)[0]
                columns: dict[str, Any] = {"group": group, "field": name, **measured.where(period, patch)}
                parts = np.full((3, len(period)), np.nan)
                parts[slice(0, 1) if name == "density" else slice(1, 3)] = difference.T
                columns |= dict(zip(MAPPED, parts, strict=True))
                tables.append(tidy(columns | {"p_adjusted": found, "significant": found <= LEVEL}))
        return pl.concat(tables)

    @property
    def fields(self) -> pl.DataFrame:
        """Of each group, wherever the maps compare them. The spreads are standard deviations."""
        measured, tables = self.measured, []
        period, patch = np.nonzero(measured.shared["density"])
        velocities = np.where(measured.shared["velocity"][..., None], measured.maps["velocity"], np.nan)
        values = np.concatenate([measured.maps["density"], velocities], axis=-1)[:, period, patch]
        for index, group in enumerate(self.groups):
            own = values[self.group == index]
            spreads = own.std(axis=0, ddof=1) if len(own) > 1 else np.nan * own[0]
            columns: dict[str, Any] = {"group": group, **measured.where(period, patch)}
            for name, mean, spread in zip(MAPPED, own.mean(axis=0).T, spreads.T, strict=True):
                columns |= {name: mean, f"{name}_spread": spread}
            tables.append(tidy(columns))
        return pl.concat(tables)


def _shares(design: Design, values: Floats) -> Floats:
    """(arrangements, measures): the share of each one's variance that lies between the groups."""
    return np.asarray(design.between(values[..., None]) / design.total(values[..., None]).clip(min=1e-300))


def _ratios(design: Design, values: Floats) -> Floats:
    """(arrangements, places): the variance between the groups over that within them, steadied."""
    between = design.between(values)
    within = (design.total(values) - between).clip(min=0)
    return np.asarray(
        between / (within + _STEADYING * within.sum(axis=1, keepdims=True) / max(within.shape[1], 1) + 1e-300)
    )
