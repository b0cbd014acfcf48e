"""From the chart, where modes live, to the embryo's own surface at one time.

The chart has the embryo's mean area, evenly shared. So a density changes by one factor, and so does a divergence. A
flux is carried along with the chart's steps, and its curl must be taken anew.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.sphere.points import NUDGE, east_and_north, from_angles, nudged, spans


def thinning(modes: Modes, t: Floats | float) -> Floats:
    """The true density over that of the modes: under 1 while the embryo is larger than on average."""
    return np.asarray((modes.radius / modes.surface.radius(t)) ** 2)


@dataclass(frozen=True, eq=False)
class Places:
    """Points of the chart, by their angles in radians, at the time `t`."""

    modes: Modes
    t: float
    latitude: Floats
    longitude: Floats

    @cached_property
    def directions(self) -> Floats:
        return from_angles(self.latitude, self.longitude)

    @cached_property
    def _images(self) -> Floats:
        """(2, ..., 3): of the chart's east and north, for a flux of the modes."""
        axes, modes = np.array(east_and_north(self.latitude, self.longitude)), self.modes
        if modes.shape is None:
            return axes
        return np.asarray(modes.shape.vectors(self.directions, axes, self.t) * thinning(modes, self.t) / modes.radius)

    def vectors(self, east: Floats, north: Floats) -> Floats:
        """(..., 3), from their parts on the chart."""
        return np.asarray(east[..., None] * self._images[0] + north[..., None] * self._images[1])

    def along_surface(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        """The same vectors' true parts: along the line of latitude, and at right angles to it."""
        if self.modes.shape is None:
            return east, north
        first, second = self._images
        length = np.linalg.norm(first, axis=-1)
        along, across = np.sum(first * second, axis=-1), np.linalg.norm(np.cross(first, second), axis=-1)
        return east * length + north * along / length, north * across / length

    @property
    def around(self) -> Floats:
        """(4 points, 3): where `curl` needs the flux."""
        return nudged(self.directions.reshape(-1, 3)).reshape(-1, 3)

    def curl(self, flux: Floats) -> Floats:
        """The circulation of the true flux around each place, over the area inside. `flux` is the chart's, `around`."""
        surface, around, size = self.modes.surface, self.around, thinning(self.modes, self.t) / self.modes.radius
        changes = spans(surface.vectors(around, flux * size, self.t).reshape(4, -1, 3))
        lines = spans(surface.rays(around, self.t).reshape(4, -1, 3))
        circulation = np.sum(changes[:, 0] * lines[:, 1] - changes[:, 1] * lines[:, 0], axis=-1)
        return np.asarray(circulation / (2 * NUDGE * surface.radius(self.t)) ** 2).reshape(self.directions.shape[:-1])
