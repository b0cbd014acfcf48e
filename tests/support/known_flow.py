"""A flow with closed forms for all that a flow model gives: cells gather on the equator while the embryo spins."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

import morphomodes as mm
from tests.support.embryos import RADIUS, as_tracks, cap, observed

INTERVAL, FRAMES = 2.0, 61
SPEED, PERSISTENCE = 0.003, 10.0


@dataclass(frozen=True)
class KnownFlow:
    """`d latitude / dt = -gathering sin cos`, so the latitude's tangent decays exponentially."""

    gathering: float
    spin: float

    def velocity(self, x):
        z = x[..., 2:]
        return -self.gathering * z * ([0, 0, 1] - z * x) + self.spin * np.cross([0, 0, 1], x)

    def fates(self, x, duration):
        moved = Rotation.from_rotvec([0, 0, self.spin * duration]).apply(x) * [1, 1, np.exp(-self.gathering * duration)]
        return moved / np.linalg.norm(moved, axis=-1, keepdims=True)

    def rates(self, x):
        z = x[:, 2]
        along_meridian, along_latitude = self.gathering * (2 * z**2 - 1), self.gathering * z**2
        return {
            "area_rate": along_meridian + along_latitude,
            "extension_rate": along_latitude,
            "convergence_rate": -along_meridian,
            "rotation_rate": self.spin * z,
        }

    def exponents(self, x, duration):
        squeeze = np.exp(-self.gathering * duration)
        squared = 1 + (squeeze**2 - 1) * x[:, 2] ** 2
        return np.log(np.maximum(squeeze / squared, squared**-0.5)) / abs(duration)


def walking(known, cells, lowest=-1.0, seed=0, speed=SPEED, frames=FRAMES, start=None, extra=None):
    """Directions (frames, cells, 3) of persistent walkers in a flow. `extra` adds a velocity, from all cells."""
    rng = np.random.default_rng([seed, 3])
    x = cap(cells, lowest, seed) if start is None else start
    heading, series = np.cross(x, rng.normal(size=x.shape)), []
    for _ in range(frames):
        series.append(x)
        heading -= x * np.sum(heading * x, axis=1, keepdims=True)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        turn = rng.normal(0, np.sqrt(2 * INTERVAL / PERSISTENCE), (len(x), 1))
        heading = np.cos(turn) * heading + np.sin(turn) * np.cross(x, heading)
        x = known.fates(x + INTERVAL * (speed * heading + (extra(x) if extra else 0)), INTERVAL)
        heading = Rotation.from_rotvec([0, 0, known.spin * INTERVAL]).apply(heading)
    return np.array(series)


@dataclass(frozen=True)
class Mounted:
    """The known flow under a microscope, in which the embryo lies tilted and drifts."""

    known: KnownFlow = KnownFlow(gathering=0.008, spin=0.004)
    growth: float = 0.0

    axes = Rotation.from_rotvec([0.4, 0.7, -0.2]).as_matrix()

    def centre(self, t):
        return np.array([400.0, -150.0, 90.0]) + np.multiply.outer(t, [0.2, 0.1, -0.3])

    def positions(self, x, t):
        return self.centre(t) + RADIUS * np.exp(self.growth * t) * x @ self.axes.T

    def directions(self, positions, t):
        rays = (np.asarray(positions) - self.centre(t)) @ self.axes
        return rays / np.linalg.norm(rays, axis=-1, keepdims=True)

    def tracks(self, directions, noise=0.3, thickness=3.0):
        times = INTERVAL * np.arange(len(directions))
        shell = observed(directions, noise, thickness) * np.exp(self.growth * times)[:, None, None]
        tracks = as_tracks(shell @ self.axes.T + self.centre(times)[:, None], times)
        return replace(tracks, units=mm.Units("µm", "min"), simulated=True)
