"""All the arrays of a learned flow, and the way from the microscope's coordinates into its chart and back."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from morphomodes.core.archive import members
from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.errors import ParameterError
from morphomodes.data.splines import Splines
from morphomodes.flow.coverage import Coverage, patch_centres
from morphomodes.flow.drift import Drift
from morphomodes.flow.metric import Metric
from morphomodes.flow.paths import follow
from morphomodes.flow.results import Programs
from morphomodes.flow.wandering import Wandering
from morphomodes.sphere.points import unit_vectors
from morphomodes.sphere.series import evaluate
from morphomodes.sphere.surface import Surface


class Located(NamedTuple):
    directions: Floats
    depths: Floats
    seen: Bools
    """Whether there were cells near."""


@dataclass(frozen=True, eq=False)
class Movement:
    """What is particular to one embryo is the first embryo's."""

    drift: Drift
    """Of the whole embryo, and then of its halves."""
    wandering: Wandering
    programs: Programs
    coverage: Coverage
    surface: Surface
    streaming: Floats
    """The coefficients (splines, 3, harmonics) of `D grad ln rho`, by which the drift exceeds the mean velocity."""
    push: Floats
    """Likewise, the part of the drift that is due to crowding."""
    times: Floats
    first_density: Floats
    """The mean of each harmonic over the cells of the first frame."""
    depths: Floats
    """The least and the greatest at which a position counts as among the cells."""
    wandering_radius: float
    """What turns the angles of `wandering` into lengths: the radius, weighted by how much wandering there was."""
    widening: float
    """Of the regions of fates, so that they hold 90% of hidden cells."""

    def locate(self, positions: ArrayLike, t: float) -> Located:
        try:
            points = np.atleast_2d(np.asarray(positions, float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
            raise ParameterError("The positions are not finite numbers of the shape (n, 3). Give one x, y, z per row.")
        with np.errstate(invalid="ignore"):
            directions = self.surface.directions(points, t)
        if not np.isfinite(directions).all():
            raise ParameterError("A position is the embryo's very centre. Give positions among the cells.")
        depths = self.surface.depths(points, t)
        in_shell = (self.depths[0] <= depths) & (depths <= self.depths[1])
        return Located(directions, depths, self.coverage.seen(directions, t) & in_shell)

    def marked(self, positions: ArrayLike, t: float) -> Located:
        """Positions that must lie on the embryo, though not where cells were seen."""
        found = self.locate(positions, t)
        if (far := (found.depths < self.depths[0]) | (found.depths > self.depths[1])).any():
            cell = self.surface.positions(self.coverage.cells(t)[0][:1], t)
            raise ParameterError(
                f"The position {_listed(np.atleast_2d(positions)[far])} lies {abs(found.depths[far][0]):.3g} from the "
                f"embryo's surface at t = {t:g}. Give it in the coordinates of the tracks, after any `scale`: there "
                f"are cells near {_listed(cell)}."
            )
        return found

    def velocities(self, drift: Drift, at: Located, t: float, *, deforming: bool = True) -> Floats:
        """(versions, points, 3), in true lengths along the microscope's axes.

        A change of shape moves cells along the surface too. The embryo's drift and its even growth do not count.
        """
        surface, points = self.surface, at.directions
        rays, vectors = surface.rays(points, t), surface.vectors(points, drift.at(points, t)[..., :3], t)
        if deforming and surface.relief is not None:
            change = self.slope(lambda body, when: body.rays(points, when) / body.radius(when), t) * surface.radius(t)
            normals = unit_vectors(surface.normals(points, t))
            vectors = vectors + change - normals * np.sum(change * normals, axis=1, keepdims=True)
        return np.asarray(vectors * (1 - at.depths / np.linalg.norm(rays, axis=1))[:, None])

    def slope(self, quantity: Callable[[Surface, float], Floats], t: float) -> Floats:
        """Of vectors that follow the surface, but for a turn of the whole embryo that was undone.

        The surface's fits jitter, so this is over the time that the drift resolves.
        """
        body, turn = dataclasses.replace(self.surface, turns=None), self.surface.turn(t)
        splines, t = self.drift.splines, float(np.clip(t, self.drift.splines.start, self.drift.splines.end))
        first, last = max(t - splines.spacing, splines.start), min(t + splines.spacing, splines.end)
        times = np.linspace(first, last, 9 if self.surface.relief is None else 2)
        weights = (times - times.mean()) / np.sum((times - times.mean()) ** 2)
        return np.asarray(np.tensordot(weights, np.array([quantity(body, when) for when in times]), 1) @ turn.T)

    def around(self, centre: Floats, radius: float, t: float, count: int) -> tuple[Floats, Floats]:
        """About `count` points that cover a disc of this true radius evenly, and how many cells are near each."""
        reach, metric = radius / float(self.surface.radius(t)), self.wandering.metric
        if metric is None:
            return self.coverage.around(centre, reach, t, count)
        scale = metric.least_scale
        points, cells = self.coverage.around(centre, reach / scale, t, int(count / scale**2))
        within = metric.distances(points, centre) <= reach
        return points[within], cells[within]

    def program_scales(self, times: Floats) -> Floats:
        """(programs, times): what turns the strengths of the programs into true speeds."""
        ratios = np.ones(len(self.programs.shares))
        if (metric := self.wandering.metric) is not None and len(ratios):
            points, cells = patch_centres(), self.coverage.counts.sum(axis=0)
            offsets = np.arange(len(ratios) + 1) * len(points)
            charted = evaluate(self.programs.patterns, np.tile(points, (len(ratios), 1)), offsets)[:, :3].reshape(
                -1, *points.shape
            )
            true, plain = (np.sum(each**2, axis=2) @ cells for each in (metric.true(points, charted), charted))
            ratios = np.sqrt(true / plain)
        return np.asarray(ratios[:, None] * self.surface.radius(times))

    def carry(self, drift: Drift, at: Located, start: float, end: float) -> Located:
        """The ends (versions, points) of the paths, and whether each of the first version stays among cells."""
        seen = at.seen.copy()
        for moment in follow(drift, at.directions, start, end):
            seen &= self.coverage.seen(moment.directions[0], moment.t)
        return Located(moment.directions, at.depths + moment.sunk, seen)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Every number, under names such as `drift.splines.start`."""
        return _flattened(self)

    @classmethod
    def of_arrays(cls, arrays: dict[str, NDArray[Any]]) -> Self:
        def part(prefix: str) -> dict[str, Any]:
            return {name: array if array.ndim else array.item() for name, array in members(arrays, prefix).items()}

        surface = Surface(**part("surface."))
        return cls(
            Drift(Splines(**part("drift.splines.")), **part("drift.")),
            Wandering(**part("wandering."), metric=Metric.of(surface)),
            Programs(**part("programs.")),
            Coverage(**part("coverage.")),
            surface,
            **part(""),
        )


def _flattened(record: Any, prefix: str = "") -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for field in dataclasses.fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        if not isinstance(value, Metric | None):  # a metric follows from the surface
            arrays |= _flattened(value, f"{name}.") if dataclasses.is_dataclass(value) else {name: np.asarray(value)}
    return arrays


def _listed(points: Floats) -> str:
    return ",".join(f"{part:.4g}" for part in points[:1].ravel())


def checked_time(name: str, t: Any) -> float:
    if isinstance(t, str) or np.shape(t) or t is None or not np.isfinite(t):
        raise ParameterError(f"`{name}` is {t!r:.40}. Give one finite time, in the unit of the tracks.")
    return float(t)
