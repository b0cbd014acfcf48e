"""The distance between two embryos' modes, as a function of a rotation and a shift in time.

It is the L2 distance between the fields where the two overlap in time, relative to their root mean square size. Density
(without its mean) and flux count equally, on the unit sphere. Equal embryos are at 0, and unrelated ones at about 1.4.
"""

from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from morphomodes.analysis.error_bars import mean_over_halves, ratio
from morphomodes.analysis.time_range import flows, without_false_flux
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.studies.pacing import paced_modes
from morphomodes.studies.study import Member
from morphomodes.studies.turns import turn_matrix

_STEERING_DEGREES = 8  # higher ones are turned with the rest, but do not steer a match
_MOMENTS = 96


class Pair:
    """An embryo and the reference, up to degree `l_max`. Its clock is stretched by `pace`, and then shifted."""

    def __init__(self, member: Member, reference: Member, l_max: int = _STEERING_DEGREES, pace: float = 1.0) -> None:
        self.names = _called(member, "the embryo"), _called(reference, "the reference")
        self.pace, both = pace, (paced_modes(member.common, pace), reference.common)
        self.own, self.other = both[0].times, both[1].times
        if min(len(self.own), len(self.other)) < 2:
            raise DataError(f"Cannot align {' with '.join(self.names)}: one has a single frame. Give two or more.")
        self.l_max = min(member.common.l_max, l_max)
        self.span = float(min(np.ptp(self.own), np.ptp(self.other)))
        self._embryos = [without_false_flux(each.limited_to(Layout(self.l_max))) for each in both]
        rho, j1, j2 = np.sum([_squares(_fields(m.values, m)) / len(m.times) for m in self._embryos], axis=0)
        present = np.any([["rho" in each.present, flows(each), flows(each)] for each in self._embryos], axis=0)
        self._weights = np.divide(1, np.sqrt([rho, j1 + j2, j1 + j2]), out=np.zeros(3), where=present)

    def overlap(self, shift: float) -> float:
        """The time that both recordings cover, as a share of the shorter one; negative if there is none."""
        return float(min(self.own[-1] + shift, self.other[-1]) - max(self.own[0] + shift, self.other[0])) / self.span

    def shift_limits(self, min_overlap: float) -> tuple[float, float]:
        needed = min_overlap * self.span
        return float(self.other[0] + needed - self.own[-1]), float(self.other[-1] - needed - self.own[0])

    @property
    def common_start(self) -> float:
        """The shift that makes the first frames coincide."""
        return float(self.other[0] - self.own[0])

    def _moments(self, shift: float) -> tuple[Floats, Floats]:
        """Times spread over the overlap, on each embryo's own clock."""
        start, end = max(self.own[0] + shift, self.other[0]), min(self.own[-1] + shift, self.other[-1])
        times = start + (end - start) * (np.arange(_MOMENTS) + 0.5) / _MOMENTS
        return times - shift, times

    def _scales(self, own: Floats, other: Floats) -> Floats:
        """(3,): the factor for each field that makes the norm of a difference the distance."""
        scales: Floats = self._weights / (np.sqrt(self._weights**2 @ (_squares(own) + _squares(other)) / 2) or 1.0)
        return scales

    @cached_property
    def _curves(self) -> list[CubicSpline]:
        return [CubicSpline(each.times, _fields(each.values, each)) for each in self._embryos]

    def series(self, shift: float) -> tuple[Floats, Floats]:
        """Both embryos over their overlap, as (rows, harmonics), scaled so that their difference is the distance."""
        own, other = (curve(times) for curve, times in zip(self._curves, self._moments(shift), strict=True))
        scales = self._scales(own, other)[:, None]
        return (own * scales).reshape(3 * _MOMENTS, -1), (other * scales).reshape(3 * _MOMENTS, -1)

    def turn(self, rotation: Floats) -> Floats:
        """The matrix that turns one field's harmonics."""
        return turn_matrix(rotation, self.l_max)

    def residuals(self, rotation: Floats, shift: float) -> Floats:
        own, other = self.series(shift)
        return (own @ self.turn(rotation).T - other).ravel()

    def distance(self, rotation: Floats, shift: float) -> float:
        return float(np.linalg.norm(self.residuals(rotation, shift)))

    def distances(self, rotation: Floats, shift: float) -> dict[str, float]:
        """The distance, without the turn too, from sampling noise alone, and of each field relative to itself.

        A search needs the speed of splines. This takes the modes' own series in time, and their halves.
        """
        both = [each.at(times) for each, times in zip(self._embryos, self._moments(shift), strict=True)]
        own, other = (_fields(each.values, each) for each in both)
        apart, noise = _squares(own @ self.turn(rotation).T - other), _noise(both[0]) + _noise(both[1])
        parts = {"distance": apart, "distance_unrotated": _squares(own - other), "distance_noise": noise}
        by_field = zip(both[0].layout.names, ratio(2 * apart, _squares(own) + _squares(other)), strict=True)
        squares = {name: self._scales(own, other) ** 2 @ part for name, part in parts.items()}
        squares |= {f"distance_{name}": square for name, square in by_field}
        return {name: float(np.sqrt(square)) for name, square in squares.items()}


def _called(member: Member, otherwise: str) -> str:
    return f"'{member.name}'" if member.name else otherwise


def _fields(values: Floats, modes: Modes) -> Floats:
    """(..., 3, harmonics) for l >= 1, on the unit sphere, and weighted so that plain sums are surface integrals."""
    layout = modes.layout
    scaled = values * np.sqrt(layout.squared_norms) / layout.scales(modes.radius)
    return np.stack([scaled[..., layout.varying(name)] for name in layout.names], axis=-2)


def _squares(fields: Floats) -> Floats:
    """(..., 3) from (..., times, 3, harmonics)."""
    squares: Floats = (fields**2).sum(axis=(-3, -1))
    return squares


def _noise(modes: Modes) -> Floats:
    halves = modes.values[None][:0] if modes.replicates is None else modes.replicates
    return mean_over_halves(_squares(_fields(halves - modes.values, modes)))
