"""All the arrays of a learned flow, and the way from the microscope's coordinates into its chart and back."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.errors import ParameterError
from morphomodes.flow.coverage import Coverage
from morphomodes.flow.drift import Drift, Splines
from morphomodes.flow.paths import follow
from morphomodes.flow.results import Programs
from morphomodes.flow.wandering import Wandering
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

    def velocities(self, drift: Drift, at: Located, t: float) -> Floats:
        """(versions, points, 3), in true lengths along the microscope's axes."""
        rays = np.linalg.norm(self.surface.vectors(at.directions, at.directions, t), axis=1)
        vectors = self.surface.vectors(at.directions, drift.at(at.directions, t)[..., :3], t)
        return np.asarray(vectors * (1 - at.depths / rays)[:, None])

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
            own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            return {name: array if array.ndim else array.item() for name, array in own.items() if "." not in name}

        return cls(
            Drift(Splines(**part("drift.splines.")), **part("drift.")),
            Wandering(**part("wandering.")),
            Programs(**part("programs.")),
            Coverage(**part("coverage.")),
            Surface(**part("surface.")),
            **part(""),
        )


def _flattened(record: Any, prefix: str = "") -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for field in dataclasses.fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        arrays |= _flattened(value, f"{name}.") if dataclasses.is_dataclass(value) else {name: np.asarray(value)}
    return arrays


def _listed(points: Floats) -> str:
    return ",".join(f"{part:.4g}" for part in points[:1].ravel())


def checked_time(name: str, t: Any) -> float:
    if isinstance(t, str) or np.shape(t) or t is None or not np.isfinite(t):
        raise ParameterError(f"`{name}` is {t!r:.40}. Give one finite time, in the unit of the tracks.")
    return float(t)
