"""A flow with closed forms for all that a flow model gives: cells gather on the equator while the embryo spins."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation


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
