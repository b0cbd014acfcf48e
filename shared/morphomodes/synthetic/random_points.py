"""Random points and directions on the unit sphere, and the limit on a simulation's size."""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import LimitError
from morphomodes.parameters.synthetic import MAX_POSITIONS


def check_size(positions: float, options: str) -> None:
    if positions > MAX_POSITIONS:
        raise LimitError(
            f"This simulation would hold {positions:,.0f} positions, and the limit is {MAX_POSITIONS:,}. "
            f"Lower {options}."
        )


def cap_points(rng: np.random.Generator, count: int, degrees: float) -> Floats:
    """Points (count, 3), uniform within this angle of +z."""
    height, longitude = 1 - rng.random(count) * (1 - np.cos(np.radians(degrees))), 2 * np.pi * rng.random(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])


def along_surface(vectors: Floats, points: Floats) -> Floats:
    """The part of each vector that is tangential at its point."""
    tangential: Floats = vectors - np.einsum("ni,ni->n", vectors, points)[:, None] * points
    return tangential
