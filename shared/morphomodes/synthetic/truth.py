"""What is true of the embryo that `simulate_gastrula` makes, for tests and the validation to compare with."""

from math import log
from typing import Any

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.data.tracks import LAYER, Tracks
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.synthetic.gastrula import BRIGHTNESS, CONTRAST, LAYER_GAP, Tracker, simulate_gastrula
from morphomodes.synthetic.tissue import MEMORY, WANDERING, Tissue


class Truth:
    """Positions are (points, 3) in the microscope, in µm, and `t` is in minutes. Layers count inward from 0.

    A position off a layer stands for the place where the ray to it from the embryo's centre meets that layer.
    """

    def __init__(self, parameters: GastrulaParameters | None = None, **options: Any) -> None:
        self.chosen = GastrulaParameters.resolve(parameters, options)
        self.tissue = Tissue(self.chosen)
        self.pose = Tracker(self.tissue).pose
        self.span = self.chosen.duration * (1 - 1 / self.chosen.frames)

    def tracks(self) -> Tracks:
        return simulate_gastrula(self.chosen)

    def layers(self) -> pl.DataFrame:
        """The `layer` of each `track_id`, in an embryo that has several."""
        return simulate_gastrula(self.chosen, layer_labels=True).table.select("track_id", LAYER).unique()

    def scattered(self, count: int, t: float, layer: int = 0) -> Floats:
        """Random positions on the surface, even per area. They are the same places of the embryo at any time."""
        points = self.tissue.shape.scattered(np.random.default_rng(0), count)
        return self.chosen.radius * self.pose.seen((1 - LAYER_GAP * layer) * points, t / self.span)

    def depths(self, positions: Floats, t: float) -> Floats:
        """The distance from the centre, as a share of the outer surface's on the same ray."""
        return self.tissue.shape.depths(self._unposed(positions, t))

    def area(self, t: float, layer: int = 0) -> float:
        return self.tissue.shape.area * self._size(t, layer) ** 2

    def volume(self, t: float, layer: int = 0) -> float:
        return self.tissue.shape.volume * self._size(t, layer) ** 3

    def velocities(self, positions: Floats, t: float, layer: int = 0) -> Floats:
        """The tissue's flow, without the embryo's drift and swelling or the cells' wandering."""
        flow = self.tissue.flow(self._points(positions, t), t / self.span, np.full(len(positions), layer))
        return flow @ self.pose.axes * self._size(t, layer) / self.span

    def dispersal(self, t: float, layer: int = 0) -> float:
        """`D` of the wandering: over long times, the mean squared distance grows by `4 D` a minute."""
        return (WANDERING * self.chosen.wandering * self._size(t, layer)) ** 2 * MEMORY / self.span

    def division_rates(self, positions: Floats, t: float) -> Floats:
        """Per cell and minute."""
        return (log(self.chosen.growth) + self.tissue.local_rates(self._points(positions, t))[0]) / self.span

    def loss_rates(self, positions: Floats, t: float) -> Floats:
        return self.tissue.local_rates(self._points(positions, t))[1] / self.span

    def reporter(self, positions: Floats, t: float) -> Floats:
        """Its field, without the noise of cells and frames."""
        return BRIGHTNESS + CONTRAST * self.tissue.reporter.values(self._points(positions, t))

    def _size(self, t: float, layer: int) -> float:
        return self.chosen.radius * self.pose.size(t / self.span) * (1 - LAYER_GAP * layer)

    def _unposed(self, positions: Floats, t: float) -> Floats:
        stage = t / self.span
        return (positions / self.chosen.radius - self.pose.centre(stage)) @ self.pose.axes.T / self.pose.size(stage)

    def _points(self, positions: Floats, t: float) -> Floats:
        return self._unposed(positions, t) / self.depths(positions, t)[:, None]
