"""An embryo on a clock that runs `pace` times as long, from its first frame on. Its speeds and rates fall to match."""

from dataclasses import replace

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.data.unseen import moved


def _stretched(times: Floats, origin: float, pace: float) -> Floats:
    return origin + pace * (times - origin)


def _unseen(unseen: Floats | None, origin: float, pace: float) -> Floats | None:
    return None if unseen is None else np.column_stack([unseen[:, :4], _stretched(unseen[:, 4:], origin, pace)])


def paced_modes(modes: Modes, pace: float, origin: float | None = None) -> Modes:
    if pace == 1:
        return modes
    origin, factors = float(modes.times[0]) if origin is None else origin, modes.layout.scales(1.0, pace)
    return modes.mapped(
        lambda series: series * factors,
        times=_stretched(modes.times, origin, pace),
        shape=modes.shape and replace(modes.shape, times=_stretched(modes.shape.times, origin, pace)),
        unseen=_unseen(modes.unseen, origin, pace),
        layers={name: paced_modes(layer, pace, origin) for name, layer in modes.layers.items()},
    )


def placed_cells(cells: Cells, rotation: Floats, pace: float, shift: float) -> Cells:
    """Also turned, and then shifted in time. Their surface still places each cell where the microscope saw it."""
    origin, unseen = float(cells.times[0]), cells.unseen
    return replace(
        cells,
        times=(cells.times if pace == 1 else _stretched(cells.times, origin, pace)) + shift,
        directions=cells.directions @ rotation.T,
        angular_velocities=cells.angular_velocities @ (rotation.T / pace),
        quality=cells.quality and replace(cells.quality, rotation=rotation @ cells.quality.rotation),
        unseen=moved(_unseen(unseen, origin, pace), rotation, shift),
    )
