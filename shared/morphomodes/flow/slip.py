"""How fast one layer of cells slides over another."""

from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.flow.movement import Located, Movement


class Slip(NamedTuple):
    """Over the places where both layers have cells. Speeds are root mean squares, in true lengths."""

    overlap: float
    """The share of the second layer's cells that are there."""
    speed: Floats
    """(1 + halves,): of the first layer against the second."""
    noise: float
    """The part of that which the flows' own errors are expected to make."""
    flow_speed: float
    """Of the faster layer."""


def slip_at(first: Movement, second: Movement, t: float) -> Slip | None:
    """Both flows are taken at the second layer's depth, so that layers which turn as one do not slip."""
    points, shares = second.coverage.cells(t)
    shares = shares * first.coverage.seen(points, t) * second.coverage.includes(t)
    if not shares.any():
        return None
    at = Located(points, np.zeros(len(points)), shares > 0)
    own = np.array([second.velocities(each.drift, at, t) for each in (first, second)])

    def size(vectors: Floats) -> Floats:
        return np.asarray(np.sqrt(np.sum(vectors**2, axis=-1) @ shares / shares.sum()))

    slips = own[0] - own[1]
    noise = np.sqrt(np.mean(size(slips[1:] - slips[0]) ** 2))
    return Slip(float(shares.sum()), size(slips), float(noise), float(size(own[:, 0]).max()))


def slip_share(first: Movement, second: Movement) -> float:
    """The slip beyond its noise, over the faster layer's speed, for the whole recording."""
    edges = second.coverage.edges
    slips = [slip for t in np.linspace(edges[0], edges[-1], 9)[1::2] if (slip := slip_at(first, second, t))]
    beyond = sum(slip.speed[0] ** 2 - 4 * slip.noise**2 for slip in slips)
    return float(np.sqrt(beyond / sum(slip.flow_speed**2 for slip in slips))) if beyond > 0 else 0.0
