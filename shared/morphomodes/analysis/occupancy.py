"""Where a truncated series shows cells, and where it only ripples.

A series cut at l_max ripples over empty ground, so a positive density there proves nothing. The deepest trough below
zero measures the ripples. They are highest opposite a cap of cells, where they come to a focus at about 2.5 times
that depth.
"""

import numpy as np
import polars as pl

from morphomodes import analysis
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes

LEAST_DENSITY = 0.2
"""Of the even density. Below it a place counts as empty even where the series does not ripple."""
RIPPLE_HEIGHT = 3.0
"""Times the depth of the deepest trough."""


def even_density(radius: float) -> float:
    """The density of cells that are spread evenly over the sphere."""
    return 1 / (4 * np.pi * radius**2)


def field_ranges(values: Floats, radius: float) -> tuple[Floats, Floats, Floats]:
    """For mode vectors (frames, modes): the least and greatest density over the even one, and the greatest flux."""
    rings = max(25, 3 * Layout.of_size(values.shape[1]).l_max + 1)
    angles = np.linspace(-np.pi / 2, np.pi / 2, rings), np.linspace(-np.pi, np.pi, 2 * rings - 1)
    found = []
    for part in np.array_split(values, 1 + len(values) * rings**2 // 500_000):
        density, east, north = analysis.grid_values(part, *angles)
        found.append([density.min(axis=(1, 2)), density.max(axis=(1, 2)), np.hypot(east, north).max(axis=(1, 2))])
    least, greatest, flux = np.concatenate(found, axis=1)
    return least / even_density(radius), greatest / even_density(radius), flux


def empty_below(values: Floats, radius: float) -> Floats:
    """For mode vectors (frames, modes), the density, over the even one, under which a place counts as empty."""
    least, greatest, _ = field_ranges(values, radius)
    ripples: Floats = np.minimum(-RIPPLE_HEIGHT * least, greatest / 2)
    return ripples.clip(min=LEAST_DENSITY)


def placed_defects(modes: Modes, defects: pl.DataFrame) -> pl.DataFrame:
    """The rows of `find_defects(modes)` that have a place and a charge, with the column `among_cells`."""
    placed = defects.drop_nulls(["x", "y", "z", "charge"])
    least = empty_below(modes.values, modes.radius)[placed["frame"].to_numpy()] * even_density(modes.radius)
    return placed.with_columns(among_cells=placed["density"] >= pl.Series(least))
