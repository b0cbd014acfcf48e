"""Where a truncated series shows cells, and where it only ripples.

A series cut at l_max ripples over empty ground, so a positive density there proves nothing. The deepest trough below
zero measures the ripples. They are highest opposite a cap of cells, where they come to a focus at about 2.5 times
that depth.
"""

import numpy as np
import polars as pl

from morphomodes.analysis.fields import grid_values
from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.data.unseen import is_seen

LEAST_DENSITY = 0.2
"""Of the even density. Below it a place counts as empty even where the series does not ripple."""
RIPPLE_HEIGHT = 3.0
"""Times the depth of the deepest trough."""


def even_density(modes: Modes) -> float:
    """The density of cells that are spread evenly over the surface, in the terms of the modes."""
    return float(1 / (4 * np.pi * modes.radius**2))


def field_ranges(modes: Modes) -> Floats:
    """(3, frames): the least density, the greatest density, and the greatest flux."""
    rings = max(25, 3 * modes.l_max + 1)
    angles = np.linspace(-np.pi / 2, np.pi / 2, rings), np.linspace(-np.pi, np.pi, 2 * rings - 1)
    found = []
    for part in np.array_split(modes.values, 1 + len(modes.times) * rings**2 // 500_000):
        density, east, north = grid_values(part, *angles, layout=modes.layout)
        found.append([density.min(axis=(1, 2)), density.max(axis=(1, 2)), np.hypot(east, north).max(axis=(1, 2))])
    return np.concatenate(found, axis=1)


def empty_below(modes: Modes) -> Floats:
    """For each frame, the density under which a place counts as empty."""
    least, greatest, _ = field_ranges(modes)
    ripples: Floats = np.minimum(-RIPPLE_HEIGHT * least, greatest / 2)
    return ripples.clip(min=LEAST_DENSITY * even_density(modes))


def with_among_cells(defects: pl.DataFrame, modes: Modes) -> pl.DataFrame:
    """The defects of these modes with the column `among_cells`. It is null in a row without a place or a charge."""
    frames = defects["frame"].to_numpy()
    seen = is_seen(modes.unseen, defects.select("x", "y", "z").to_numpy(), modes.times[frames])
    among = (pl.col("density") >= pl.Series(empty_below(modes)[frames])) & pl.Series(seen)
    return defects.with_columns(
        among_cells=pl.when(pl.col("x").is_not_null(), pl.col("charge").is_not_null()).then(among)
    )
