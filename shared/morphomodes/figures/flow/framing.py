"""How a flow's chart lies on a map. A small cap of cells is enlarged in its middle, since the edge would smear it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from morphomodes.core.arrays import Floats, Ints
from morphomodes.figures import mollweide
from morphomodes.flow.coverage import Coverage, patch_centres

_SMALL_CAP = 0.7  # the length of the mean of the cells' directions
_MOST_ZOOM, _MARGIN = 4.0, 1.1
_ROWS, _BLUR = 130, 0.04  # pixels over a map's height, and the radians over which patches blend


@dataclass(frozen=True, eq=False)
class Framing:
    turn: Floats
    """Its rows are the chart's directions at the map's middle, to the right of it, and above it."""
    zoom: float = 1.0

    @classmethod
    def of(cls, coverage: Coverage, including: Floats) -> Self:
        """It shows every place where cells were ever seen, and the directions `including`."""
        counts, points = coverage.counts.sum(axis=0), patch_centres()
        middle = counts @ points / counts.sum()
        if np.linalg.norm(middle) < _SMALL_CAP:
            return cls(np.eye(3))
        middle /= np.linalg.norm(middle)
        across = points[counts > 0] - np.outer(points[counts > 0] @ middle, middle)
        right = np.linalg.eigh(across.T @ across)[1][:, -1]
        right *= np.sign(right[np.argmax(np.abs(right))])
        turn = np.array([middle, right, np.cross(middle, right)])
        places = mollweide.project(np.vstack([points[counts > 0], including]) @ turn.T)
        widest = np.hypot(places[:, 0] / 2, places[:, 1]).max() + coverage.reach / 2
        return cls(turn, float(np.clip(1 / (_MARGIN * widest), 1, _MOST_ZOOM)))

    def project(self, directions: Floats) -> Floats:
        return self.zoom * mollweide.project(directions @ self.turn.T)

    @cached_property
    def pixels(self) -> Floats:
        """The chart's directions over an image of the map."""
        return mollweide.pixels(_ROWS, self.zoom) @ self.turn

    @cached_property
    def blend(self) -> tuple[Ints, Floats]:
        """For each pixel, the nearest patches and their weights."""
        distances, patches = KDTree(patch_centres()).query(self.pixels, 6)
        weights = np.exp(-((distances / _BLUR) ** 2) / 2)
        return np.asarray(patches), weights / weights.sum(axis=-1, keepdims=True)
