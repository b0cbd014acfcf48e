"""A signal that is smooth and random: a sum of plane waves through the embryo, which stays as it is."""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.synthetic.body import Shape

_WAVES, _WAVENUMBER = 12, 1.5  # the latter is a standard deviation per axis, in radians per radius


class Reporter:
    """Over the surface, the values have mean 0 and variance 1, and the slopes a root mean square of 1."""

    def __init__(self, rng: np.random.Generator, shape: Shape) -> None:
        self.shape = shape
        self.waves, self.phases = rng.normal(0, _WAVENUMBER, (3, _WAVES)), rng.uniform(0, 2 * np.pi, _WAVES)
        self.mean, self.spread, self.steepness = 0.0, 1.0, 1.0
        sample = shape.scattered(rng, 4000)
        values, slopes = self.values(sample), self.slopes(sample)
        self.mean, self.spread = float(values.mean()), float(values.std())
        self.steepness = float(np.sqrt(3 * np.mean(slopes**2)))

    def values(self, points: Floats) -> Floats:
        return np.asarray((np.sin(points @ self.waves + self.phases).sum(axis=1) - self.mean) / self.spread)

    def slopes(self, points: Floats) -> Floats:
        """Vectors (points, 3) along the surface, in proportion to the gradient."""
        return self.shape.tangential(np.cos(points @ self.waves + self.phases) @ self.waves.T, points) / self.steepness
