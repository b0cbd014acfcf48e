"""The template to which all embryos are aligned. It is their mean, and knows nothing of their groups.

Each embryo in turn is matched with the mean of the others, until none moves. The turns follow the embryos' own spectra,
and not the order in which they came.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from morphomodes.core import archive
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.core.progress import Progress, announce, silent
from morphomodes.core.units import Units
from morphomodes.data.comparable import comparable
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.sphere.harmonics import scalar_harmonics
from morphomodes.sphere.points import east_and_north, to_angles
from morphomodes.studies.matching import Matcher, Placement, Template, on_atlas
from morphomodes.studies.portrait import DENSITY, FLUX, HIGHEST_DEGREE, SHAPE, Portrait

FORMAT_VERSION = 1
_NODES, _ROUNDS = 72, 4
_SLIGHT_SHAPE = 0.3  # the power of an embryo that is about one and a half times as long as wide
_XYZ = [2, 0, 1]  # of the harmonics of degree 1


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """It has the embryos' mean size and pace. The body axis is z, and cells gather on the plane y = 0."""

    _template: Template
    _weights: Floats
    """(4,): of each field of a portrait."""
    radius: float
    k: float | None
    units: Units

    @property
    def time_range(self) -> tuple[float, float]:
        return self._template.span

    def stage(self, modes: Modes) -> Placement:
        """Where an embryo stands in the atlas: its `rotation`, the `start` of its recording, `pace`, `distance`."""
        layout = Layout(round(np.sqrt(self._template.fields.shape[-1] + 1)) - 1)
        terms = Modes(np.zeros(1), np.zeros((1, layout.size)), self.radius, k=self.k, units=self.units)
        own = comparable([terms, modes])[1]
        if own.l_max < layout.l_max or len(own.times) < 3:
            raise DataError(
                f"The atlas needs degrees up to {layout.l_max} and 3 frames, and these modes have {own.l_max} and "
                f"{len(own.times)}. Make them again with that `l_max`, and with `k` = {self.k}."
            )
        matcher = Matcher(Portrait.of(own, layout.l_max).weighted(self._weights), self._template)
        found = matcher.anywhere()
        found = found._replace(pace_error=matcher.pace_error(found))
        announce(found.warnings)
        return found

    def save(self, place: archive.Place) -> None:
        """Write an `.npz` file that `Atlas.load` opens in this and every later release."""
        header = {"radius": self.radius, "k": self.k, "units": dataclasses.asdict(self.units)}
        archive.write(place, "atlas", FORMAT_VERSION, header, vars(self._template) | {"weights": self._weights})

    @classmethod
    def load(cls, place: archive.Place) -> Self:
        header, arrays = archive.read(place, "atlas", FORMAT_VERSION)
        weights = arrays.pop("weights")
        return cls(Template(**arrays), weights, header["radius"], header["k"], Units(**header["units"]))

    def __repr__(self) -> str:
        return "<Atlas: t = {:g} to {:g}, radius = {:.4g}>".format(*self.time_range, self.radius)


@dataclass(frozen=True)
class Aligned:
    atlas: Atlas
    placements: list[Placement]
    """Each distance is from the mean of the other embryos."""
    mirror_distances: list[float]
    order: list[int]
    """Of the embryos, by what they hold alone."""


def align_all(
    embryos: Sequence[Modes], axes: Sequence[Floats | None], starts: Floats, progress: Progress = silent
) -> Aligned:
    """Of comparable modes. The atlas's clock is set so that the recordings begin at `starts` on average."""
    l_max = min(HIGHEST_DEGREE, embryos[0].l_max)
    portraits = [Portrait.of(modes, l_max, own) for modes, own in zip(embryos, axes, strict=True)]
    weights = _weights(portraits)
    portraits = [each.weighted(weights) for each in portraits]
    sizes = np.sqrt([each.powers.ravel() for each in portraits])
    apart = np.linalg.norm(sizes - np.median(sizes, axis=0), axis=1)
    order = np.lexsort((sizes.sum(axis=1), apart.round(9))).tolist()
    placements = {order[0]: Placement(np.eye(3), 0.0, 1.0)}
    for done in range(_ROUNDS):
        sums = _Sums(portraits, placements)
        for count, index in enumerate(order[not done :]):
            progress("aligning the embryos", (done + count / len(order)) / (_ROUNDS + 1))
            sums.remove(index)
            matcher = Matcher(portraits[index], sums.template())
            sums.add(index, matcher.anywhere() if done < 2 else matcher.near(placements[index]))
        placements = _settled(portraits, placements, float(np.mean(starts)))
    sums, found, mirrors = _Sums(portraits, dict(placements)), [], []
    for index, portrait in enumerate(portraits):
        progress("aligning the embryos", (_ROUNDS + index / len(order)) / (_ROUNDS + 1))
        sums.remove(index)
        matcher = Matcher(portrait, sums.template())
        found.append(matcher.measured(placements[index]))
        mirrors.append(matcher.mirror_distance())
        sums.add(index, placements[index])
    radius = float(np.exp(np.mean(np.log(sorted(modes.radius for modes in embryos)))))
    return Aligned(Atlas(sums.template(), weights, radius, embryos[0].k, embryos[0].units), found, mirrors, order)


def _weights(portraits: Sequence[Portrait]) -> Floats:
    """Density and flux count equally, and so does a marked shape."""
    powers, totals = np.median([each.powers.sum(axis=1) for each in portraits], axis=0), np.empty(4)
    totals[DENSITY], totals[FLUX], totals[SHAPE] = powers[DENSITY], powers[FLUX].sum(), max(powers[3], _SLIGHT_SHAPE)
    return np.asarray(np.divide(1, np.sqrt(totals), out=np.zeros(4), where=totals > 0))


class _Sums:
    """Of the embryos that are placed, on even times. One is added or removed in a time that does not grow."""

    def __init__(self, portraits: Sequence[Portrait], placements: dict[int, Placement]) -> None:
        self.portraits, self.placements = portraits, placements
        ends = [(own.start, own.start + own.pace * portraits[index].duration) for index, own in placements.items()]
        first, last = np.min(ends), np.max(ends)
        self.times = np.linspace(first - (last - first) / 4, last + (last - first) / 4, _NODES)
        self.fields, self.counts = np.zeros((_NODES, *portraits[0].fields.shape[1:])), np.zeros(_NODES)
        self.axes = np.zeros((2, 3))
        for index in placements:
            self._change(index, 1)

    def add(self, index: int, placement: Placement) -> None:
        self.placements[index] = placement
        self._change(index, 1)

    def remove(self, index: int) -> None:
        if index in self.placements:
            self._change(index, -1)

    def _change(self, index: int, sign: int) -> None:
        portrait, placement = self.portraits[index], self.placements[index]
        times, fields = on_atlas(portrait, placement)
        within = (self.times >= placement.start) & (self.times <= placement.start + placement.pace * portrait.duration)
        shares = np.array([np.interp(self.times, times, row) for row in np.eye(len(times))]).T * within[:, None]
        self.fields += sign * np.tensordot(shares, fields, 1)
        self.counts += sign * within
        self.axes += sign * portrait.axes @ placement.rotation.T

    def template(self) -> Template:
        lengths = np.linalg.norm(self.axes, axis=1, keepdims=True)
        axes = np.divide(self.axes, lengths, out=np.zeros((2, 3)), where=lengths > 1e-6)
        return Template(
            self.times, self.fields / np.maximum(self.counts, 1)[:, None, None], 1.0 * (self.counts > 0), axes
        )


def _settled(portraits: Sequence[Portrait], placements: dict[int, Placement], start: float) -> dict[int, Placement]:
    """With the mean pace at 1, the mean start as given, and the template turned to its own axes."""
    rotation = _own_axes(_Sums(portraits, placements).template(), portraits[0].l_max)
    pace = float(np.exp(np.mean([np.log(own.pace) for own in placements.values()])))
    begin = float(np.mean([own.start for own in placements.values()]))
    return {
        index: Placement(rotation @ own.rotation, start + (own.start - begin) / pace, own.pace / pace)
        for index, own in placements.items()
    }


def _own_axes(template: Template, l_max: int) -> Floats:
    """Unless they are given: z is where the cells start or come from, and y the direction in which they gather most."""
    fields = template.fields[template.known > 0]
    early, late = (
        part.mean(axis=0) for part in np.array_split(fields[:, 0], min(4, len(fields)))[:: min(4, len(fields)) - 1]
    )
    pole = template.axes[0] if template.axes[0].any() else early[_XYZ] - fields[:, 1, _XYZ].mean(axis=0)
    pole = pole / np.linalg.norm(pole) if pole.any() else np.array([0.0, 0.0, 1.0])
    angles = np.radians(np.arange(0, 360, 0.25))[:, None]
    east, north = east_and_north(*to_angles(pole))
    ring = np.cos(angles) * east + np.sin(angles) * north
    gathered = late[: min(8, len(late))] @ scalar_harmonics(ring, min(2, l_max))[1:]
    dorsal = ring[np.argmax(ring @ template.axes[1] if template.axes[1].any() else gathered)]
    return np.array([dorsal, np.cross(pole, dorsal), pole])
