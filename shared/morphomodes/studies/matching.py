"""Laying one embryo over a template, in rotation, start and pace.

The timing is fitted with each mode free to be somewhat stronger or weaker than the template's. Otherwise a movement
that is merely weak would pass for a slow one. The misfits of density, flux and shape are multiplied, so that
the one that repeats best between embryos decides. The flux has the greatest say: the others sum up all earlier
movement, and so lag after a weak one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.notices import Notice
from morphomodes.studies.portrait import DENSITY, FLUX, SHAPE, Portrait
from morphomodes.studies.turns import best_on_grid, refined, turn_matrix

WIDEST_PACE = 1.8
LEAST_OVERLAP = 0.5  # of the shorter of an embryo and the template
_GAIN = 0.02  # a mode with this share of the power may change its strength half way
_PLAIN = 0.2  # what a change of 100% in pace or start adds to the cost, as a share. It settles a featureless embryo.
_SAY, _LEAST = np.array([0.25, 0.5, 0.25]), np.array([1e-3, 1e-3, 0.02])  # of the misfits of density, flux and shape
_POOR = 0.8
_CANDIDATES, _AXES, _GROUPS = 3, 2.0, 8
_PACE_ERROR = 0.15  # as parts of simulated gastrulas scatter, per squared distance and over their share of the atlas
_REACHES = 0.12, 0.04, 0.012, 0.004
_L1 = [1, 2, 0]  # the harmonics of degree 1 are y, z and x


class Placement(NamedTuple):
    """An embryo's time t is `start + pace (t - its first frame)` in the atlas."""

    rotation: Floats
    start: float
    pace: float
    distance: float = np.nan
    """The relative L2 distance from the template where they overlap: 0 if equal, and about 1.4 if unrelated."""
    pace_error: float = np.nan
    """A standard error, which `Atlas.stage` gives. In a study, the scatter between embryos does its work."""

    @property
    def warnings(self) -> list[Notice]:
        """Reasons to doubt it."""
        found = {}
        if self.distance > _POOR:
            found["poor-match"] = (
                f"It still differs from the atlas by {self.distance:.0%} once aligned, so its orientation and pace are "
                "in doubt. Check its stage and its tracks. In a study's sheet, add the columns dorsal and body_axis."
            )
        if abs(np.log(self.pace)) > 0.9 * np.log(WIDEST_PACE):
            found["pace-at-limit"] = (
                f"Its pace is {self.pace:.2f} times the atlas's, at the end of what is searched. Check its "
                "`frame_interval`."
            )
        return [Notice.of(code, "caution", text, evidence={"distance": self.distance}) for code, text in found.items()]


@dataclass(frozen=True, eq=False)
class Template:
    times: Floats
    """Evenly spaced."""
    fields: Floats
    """As in a weighted `Portrait`."""
    known: Floats
    """(times,): 1 where it has embryos, and 0 elsewhere."""
    axes: Floats

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The fields, and how far they are known."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(int), len(self.times) - 2)
        late, early = (place - before) * self.known[before + 1], (before + 1 - place) * self.known[before]
        known = (late + early)[..., None, None]
        fields = early[..., None, None] * self.fields[before] + late[..., None, None] * self.fields[before + 1]
        return fields / np.maximum(known, 1e-9), (late + early) * (times >= self.times[0]) * (times <= self.times[-1])

    @property
    def span(self) -> tuple[float, float]:
        first, last = self.times[np.flatnonzero(self.known)[[0, -1]]]
        return float(first), float(last)


def on_atlas(portrait: Portrait, placement: Placement) -> tuple[Floats, Floats]:
    """Its times and fields."""
    fields = portrait.fields @ turn_matrix(placement.rotation, portrait.l_max).T
    return placement.start + placement.pace * portrait.times, _paced(fields, np.array(placement.pace))


def _paced(fields: Floats, paces: Floats) -> Floats:
    factors = np.ones((*paces.shape, 1, 4, 1))
    factors[..., FLUX, :] = 1 / paces[..., None, None, None]
    return np.asarray(fields * factors)


def _weights(own: Floats, other: Floats, known: Floats) -> Floats:
    """(trials, periods), which make the mean square of both sets of fields 1."""
    return np.asarray(known / np.maximum(np.einsum("tp,tpfh->t", known, own**2 + other**2) / 2, 1e-300)[:, None])


@dataclass(frozen=True, eq=False)
class Matcher:
    portrait: Portrait
    template: Template

    def anywhere(self) -> Placement:
        """The best of a search over all rotations, starts and paces."""
        (first, last), duration = self.template.span, self.portrait.duration
        paces, middles = (
            grid.ravel() for grid in np.meshgrid(WIDEST_PACE ** np.linspace(-0.8, 0.8, 7), np.linspace(-0.5, 0.5, 13))
        )
        starts = (first + last) / 2 + middles * np.maximum(last - first, paces * duration) - paces * duration / 2
        own, other, weights = self._compared(self.portrait.fields, starts, paces)
        rotations, sums = best_on_grid(self._products(own, other, weights), self.portrait.l_max)
        costs = (2 - 2 * sums) * self._doubt(starts, paces, weights)
        trials = [
            Placement(rotations[i], starts[i], paces[i])
            for i in np.argsort(costs, kind="stable")[: 3 * _CANDIDATES : 3]
        ]
        return min(map(self.near, trials), key=self._cost)

    def near(self, placement: Placement) -> Placement:
        """The nearest best one."""
        for reach in _REACHES:
            placement = self._retimed(self.turned(placement), reach)
        return self.measured(self.turned(placement))

    def turned(self, placement: Placement) -> Placement:
        """With the nearest best rotation at these times."""
        [product] = self._products(*self._at(self.portrait.fields, placement))
        return placement._replace(rotation=refined(placement.rotation, product, self.portrait.l_max))

    def measured(self, placement: Placement) -> Placement:
        own, other, weights = self._at(self._turned_fields(placement), placement)
        return placement._replace(distance=float(np.sqrt(np.einsum("tp,tpfh->", weights, (own - other) ** 2))))

    def _turned_fields(self, placement: Placement) -> Floats:
        return np.asarray(self.portrait.fields @ turn_matrix(placement.rotation, self.portrait.l_max).T)

    def _at(self, fields: Floats, placement: Placement) -> tuple[Floats, Floats, Floats]:
        return self._compared(fields, np.array([placement.start]), np.array([placement.pace]))

    def _compared(self, fields: Floats, starts: Floats, paces: Floats) -> tuple[Floats, Floats, Floats]:
        """For each trial: both sets of fields, and their weights."""
        own, (other, known) = (
            _paced(fields, paces),
            self.template.at(starts[:, None] + paces[:, None] * self.portrait.times),
        )
        return own, other, _weights(own, other, known)

    def _products(self, own: Floats, other: Floats, weights: Floats) -> Floats:
        rows = (len(own), -1, own.shape[-1])
        products = (other * weights[..., None, None]).reshape(rows).swapaxes(1, 2) @ own.reshape(rows)
        products[:, :3, :3] += _AXES * self.template.axes[:, _L1].T @ self.portrait.axes[:, _L1]
        return np.asarray(products)

    def _doubt(self, starts: Floats, paces: Floats, weights: Floats) -> Floats:
        """A factor on the cost: a little over 1 for an unusual timing, and very large for too little overlap."""
        (first, last), spans = self.template.span, paces * self.portrait.duration
        overlap = (np.minimum(starts + spans, last) - np.maximum(starts, first)) / np.minimum(spans, last - first)
        allowed = (overlap >= LEAST_OVERLAP) & (np.abs(np.log(paces)) <= np.log(WIDEST_PACE)) & weights.any(axis=1)
        return np.where(allowed, 1 + _PLAIN * (np.log(paces) ** 2 + (1 - overlap) ** 2), 1e9)

    def _costs(self, fields: Floats, starts: Floats, paces: Floats) -> Floats:
        """The two fluxes meet half way. If one alone were rescaled, the pace that shrinks its noise would win."""
        other, known = self.template.at(starts[:, None] + paces[:, None] * self.portrait.times)
        own, other = _paced(fields, paces**0.5), _paced(other, paces**-0.5)
        weights = _weights(own, other, known)
        squares, products, powers = (
            np.einsum("tp,tpfh->tfh", weights, a * b) for a, b in ((own, own), (own, other), (other, other))
        )
        left = np.sum(squares + _GAIN - (products + _GAIN) ** 2 / (powers + _GAIN), axis=2)
        misfits = np.stack([left[:, field].sum(axis=1) for field in (DENSITY, FLUX, SHAPE)], axis=1)
        return np.asarray(np.prod((misfits + _LEAST) ** _SAY, axis=1) * self._doubt(starts, paces, weights))

    def _cost(self, placement: Placement) -> float:
        agreement = np.sum(self.portrait.axes @ placement.rotation.T * self.template.axes)
        timing = np.array([placement.start]), np.array([placement.pace])
        return float(self._costs(self._turned_fields(placement), *timing)[0] - 2 * _AXES * agreement)

    def _retimed(self, placement: Placement, reach: float) -> Placement:
        """The best on a small grid of the times at which the embryo's first and last frames stand."""
        span = placement.pace * self.portrait.duration
        early, late = (
            grid.ravel() for grid in np.meshgrid(*[span * reach * np.array([0, -1, 1, -2, 2, -3, 3]) / 2] * 2)
        )
        starts, paces = placement.start + early, (span + late - early) / self.portrait.duration
        best = self._costs(self._turned_fields(placement), starts, paces).argmin()
        return placement._replace(start=float(starts[best]), pace=float(paces[best]))

    def pace_error(self, placement: Placement) -> float:
        """By a jackknife over groups of harmonics. That misses an error which they all share, so there is a floor."""
        fields, paces = self._turned_fields(placement), []
        for group in range(_GROUPS):
            kept, found = np.arange(fields.shape[-1]) % _GROUPS != group, placement._replace(rotation=np.eye(3))
            fewer = Matcher(
                replace(self.portrait, fields=fields * kept), replace(self.template, fields=self.template.fields * kept)
            )
            for reach in _REACHES:
                found = fewer._retimed(found, reach)
            paces.append(found.pace)
        floor = _PACE_ERROR * placement.distance**2 * np.ptp(self.template.span) / self.portrait.duration
        return float(max(np.std(paces) * np.sqrt(_GROUPS - 1), floor))

    def mirror_distance(self) -> float:
        """That of the embryo's mirror image, at its own best."""
        return replace(self, portrait=self.portrait.mirrored()).anywhere().distance
