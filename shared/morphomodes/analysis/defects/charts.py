"""The flux as a Fourier series in latitude and longitude, on two charts that cover the sphere away from their poles.

The eastward and northward components of a flux of degree L are trigonometric polynomials of degree L in both angles.
Chart 0 has the usual angles. Chart 1 has those of the sphere turned by `(x, y, z) -> (-x, z, y)`. The patches within
45° of each chart's equator and 135° of its prime meridian fit together like the two halves of a tennis ball.
"""

import numpy as np

from morphomodes.analysis.fields import ring_series
from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.layout import Layout
from morphomodes.sphere.points import east_and_north, from_angles, to_angles

_TURN = np.array([[-1.0, 0, 0], [0, 0, 1], [0, 1, 0]])  # its own inverse


def fourier_series(values: Floats, layout: Layout) -> Floats:
    """Coefficients (frames, charts, east and north, latitude waves, longitude waves) of modes (frames, modes).

    The waves are 1, cos a, sin a, cos 2a, sin 2a, ...
    """
    l_max = layout.l_max
    angles = np.linspace(-np.pi, np.pi, 2 * l_max + 1, endpoint=False)
    sampled = _waves(angles, l_max)
    analyse = sampled.T / (sampled**2).sum(axis=0)[:, None]
    rings = np.moveaxis(ring_series(values, layout, angles)[1:], 0, 1)
    first = analyse @ _interleave(rings.real, -rings.imag)

    nodes = np.repeat(angles, len(angles)), np.tile(angles, len(angles))
    latitude, longitude = to_angles(from_angles(*nodes) @ _TURN)
    components = np.einsum("fcpk,pk->fcp", _waves(latitude, l_max) @ first, _waves(longitude, l_max))
    axes = np.einsum("apk,cpk->acp", np.stack(east_and_north(*nodes)) @ _TURN, east_and_north(latitude, longitude))
    turned = np.einsum("acp,fcp->fap", axes, components).reshape(first.shape)
    return np.stack([first, analyse @ turned @ analyse.T], axis=1)


def _waves(angles: Floats, l_max: int) -> Floats:
    turns = angles[:, None] * np.arange(l_max + 1)
    return _interleave(np.cos(turns), np.sin(turns))


def _interleave(cosines: Floats, sines: Floats) -> Floats:
    waves = np.empty((*cosines.shape[:-1], 2 * cosines.shape[-1] - 1))
    waves[..., 0], waves[..., 1::2], waves[..., 2::2] = cosines[..., 0], cosines[..., 1:], sines[..., 1:]
    return waves


def to_sphere(chart: Ints | Floats | int, latitude: Floats, longitude: Floats) -> Floats:
    """Unit vectors (..., 3) from angles on the charts."""
    points = from_angles(latitude, longitude)
    return np.where(np.asarray(chart)[..., None] == 1, points @ _TURN, points)


def to_chart(point: Floats) -> tuple[int, Floats]:
    """The chart on whose equator this point lies nearest, and its latitude and longitude there."""
    chart = int(abs(point[2]) > abs(point[1]))
    return chart, np.array(to_angles(point @ _TURN if chart else point))
