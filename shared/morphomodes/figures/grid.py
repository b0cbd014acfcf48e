"""One frame's fields on a grid that is fine enough to be interpolated for a picture. Nothing here needs Matplotlib."""

import numpy as np

from morphomodes import analysis
from morphomodes.analysis.fields import tangent_vectors
from morphomodes.analysis.occupancy import field_ranges
from morphomodes.analysis.time_range import frames_of
from morphomodes.analysis.true_fields import Places, thinning
from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes

_OUTGROWN = 2.0  # the largest radius over the smallest


def angles(rings: int) -> tuple[Floats, Floats]:
    """The latitudes from the south, and the longitudes from -pi to pi, of a grid with square cells."""
    return np.linspace(-np.pi / 2, np.pi / 2, rings), np.linspace(-np.pi, np.pi, 2 * rings - 1)


def interpolated(nodes: Floats, points: Floats) -> Floats:
    """(..., parts) at unit vectors (..., 3), from the values (rings, longitudes, parts) at `angles`."""
    rings, columns, parts = nodes.shape
    per_radian, flat = (rings - 1) / np.pi * (1 - 1e-12), nodes.reshape(-1, parts)
    up = (np.arcsin(np.clip(points[..., 2], -1, 1)) + np.pi / 2) * per_radian
    right = (np.arctan2(points[..., 1], points[..., 0]) + np.pi) * per_radian
    ring, column = up.astype(np.intp), right.astype(np.intp)
    a, b, c, d = (flat.take(ring * columns + column + step, axis=0) for step in (0, 1, columns, columns + 1))
    across = (right - column)[..., None]
    south, north = a + across * (b - a), c + across * (d - c)
    return np.asarray(south + (up - ring)[..., None] * (north - south))


class Grid:
    """`nodes` hold the density and then the flux, per true area and in true lengths.

    Where a signal stands in for the density, `per_area` is off: it does not thin out as the embryo grows.
    """

    def __init__(self, modes: Modes, rings: int | None = None, *, per_area: bool = True) -> None:
        self.rings, t = rings or max(61, 5 * modes.l_max + 1), float(modes.times[0])
        latitude, longitude = angles(self.rings)
        density, east, north = analysis.grid_values(modes.values[0], latitude, longitude, layout=modes.layout)
        flux = self._charted = tangent_vectors(east, north, latitude[:, None], longitude)
        if modes.shape is not None:
            flux = Places(modes, t, *np.broadcast_arrays(latitude[:, None], longitude)).vectors(east, north)
            density = density * thinning(modes, t) ** per_area
        self.nodes = np.dstack([density, flux])

    def at(self, points: Floats) -> Floats:
        return interpolated(self.nodes, points)

    def heading(self, points: Floats) -> Floats:
        """The flux as it lies on the chart, which streamlines follow."""
        return interpolated(self._charted, points)


def true_ranges(modes: Modes, *, per_area: bool = True) -> Floats:
    """(3, frames): the least density, the greatest density and the greatest flux, on the embryo's own surface."""
    if modes.shape is None:
        return field_ranges(modes)
    frames = (frames_of(modes, slice(frame, frame + 1)) for frame in range(len(modes.times)))
    grids = (Grid(frame, max(25, 3 * modes.l_max + 1), per_area=per_area).nodes for frame in frames)
    return np.transpose([(g[..., 0].min(), g[..., 0].max(), np.linalg.norm(g[..., 1:], axis=-1).max()) for g in grids])


def outgrows_one_scale(modes: Modes) -> bool:
    """Whether growth alone would take the density through its whole scale. It is then relative to each time's mean."""
    radii = modes.surface.radius(modes.surface.times)
    return bool(radii.max() > _OUTGROWN * radii.min())
