"""The distance between two embryos' modes, as a function of a rotation and a shift in time.

It is the L2 distance between the fields where the two overlap in time, relative to their root mean square size. Density
(without its mean) and flux count equally, on the unit sphere. Equal embryos are at 0, and unrelated ones at about 1.4.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.data.layout import FIELDS
from morphomodes.data.modes import Modes
from morphomodes.sphere.rotation import wigner_blocks

_DEGREES = 8  # higher ones are turned with the rest, but do not steer the match
_SAMPLES = 96
_NOTHING = 1e-18  # a power this small beside the mean density's is rounding


class Pair:
    """An embryo and the reference. A `shift` is added to the embryo's times."""

    def __init__(self, modes: Modes, reference: Modes) -> None:
        self.names = called(modes, "the embryo"), called(reference, "the reference")
        self._check(modes, reference)
        self.l_max = min(modes.l_max, _DEGREES)
        self.own, self.other = modes.times, reference.times
        self.span = float(min(np.ptp(self.own), np.ptp(self.other)))
        fields = [_unit_sphere_fields(embryo.truncated(self.l_max), self.span) for embryo in (modes, reference)]
        self._curves = CubicSpline(self.own, fields[0]), CubicSpline(self.other, fields[1])
        power = np.sum([np.mean(np.sum(series**2, axis=2), axis=0) for series in fields], axis=0)
        powers = np.array([power[0], power[1] + power[2], power[1] + power[2]])
        floor = _NOTHING * max(powers.max(), (reference.values[0, 0] * reference.radius**2) ** 2)
        self._weights = np.divide(1, np.sqrt(powers), out=np.zeros(3), where=powers > floor)[:, None]

    def _check(self, modes: Modes, reference: Modes) -> None:
        own, other = self.names
        if modes.units != reference.units:
            raise DataError(
                f"Cannot align {own}, in {modes.units.length} and {modes.units.time}, with {other}, in "
                f"{reference.units.length} and {reference.units.time}. Read both in the same units: set `scale` "
                ", `frame_interval`, `length_unit` and `time_unit`."
            )
        for name, mine, theirs in (("l_max", modes.l_max, reference.l_max), ("k", modes.k, reference.k)):
            if mine is not None and theirs is not None and mine != theirs:
                raise DataError(
                    f"Cannot align {own}, with {name} = {mine:g}, with {other}, with {name} = {theirs:g}. "
                    f"Coarse-grain both with the same {name} (--{name.replace('_', '-')})."
                )
        if min(len(modes.times), len(reference.times)) < 2:
            raise DataError(f"Cannot align {own} with {other}: one has a single frame. Give two frames or more.")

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

    def series(self, shift: float) -> tuple[Floats, Floats]:
        """Both embryos over their overlap, as (rows, harmonics), scaled so that their difference is the distance."""
        start, end = max(self.own[0] + shift, self.other[0]), min(self.own[-1] + shift, self.other[-1])
        times = start + (end - start) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        own, other = self._curves[0](times - shift) * self._weights, self._curves[1](times) * self._weights
        size = np.sqrt((np.sum(own**2) + np.sum(other**2)) / 2) or 1.0
        return own.reshape(3 * _SAMPLES, -1) / size, other.reshape(3 * _SAMPLES, -1) / size

    def turn(self, rotation: Floats) -> Floats:
        """The matrix that turns one field's harmonics."""
        return np.asarray(block_diag(*wigner_blocks(rotation, self.l_max)[1:]))

    def residuals(self, rotation: Floats, shift: float) -> Floats:
        own, other = self.series(shift)
        return (own @ self.turn(rotation).T - other).ravel()

    def distance(self, rotation: Floats, shift: float) -> float:
        return float(np.linalg.norm(self.residuals(rotation, shift)))


def called(modes: Modes, otherwise: str) -> str:
    return f"'{modes.name}'" if modes.name else otherwise


def _unit_sphere_fields(modes: Modes, duration: float) -> Floats:
    """(frames, 3, harmonics) for l >= 1, without dimension, and weighted so that plain sums are surface integrals."""
    layout = modes.layout
    l = layout.degrees[layout.j1]
    rho, j1, j2 = (modes.values[:, layout.varying(field)] for field in FIELDS)
    flux = modes.radius * duration * np.sqrt(l * (l + 1))
    return np.stack([rho * modes.radius**2, j1 * flux, j2 * flux], axis=1)
