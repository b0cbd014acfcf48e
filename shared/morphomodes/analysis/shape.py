"""The embryo's own shape over time."""

from math import isqrt
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.tables import tidy
from morphomodes.analysis.time_range import select_series
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import SeriesParameters
from morphomodes.sphere.harmonics import quadrature, scalar_harmonics

_FINER = 24  # degrees of a long shape's radius, which the quadrature must not mistake for those asked for
_HIGHEST_DEGREE = 8


def shape_measures(modes: Modes, parameters: SeriesParameters | None = None, **options: Any) -> pl.DataFrame:
    """Per frame: the `surface_area`, the `enclosed_volume`, and the `mean_radius`, which is that of an equal sphere.

    `long_axis`, `middle_axis` and `short_axis` are the diameters of the ellipsoid that underlies it. `sphericity` is 1
    for a sphere, and else less. All are of the whole surface, with cells or not. `options` are `start` and `end`.
    """
    frames, part = select_series(modes, SeriesParameters.resolve(parameters, options))
    surface, t = modes.surface, part.times
    axes, cubes = 2 * np.linalg.svd(surface.at(surface.axes, t), compute_uv=False), np.full(len(t), 4 * np.pi)
    if surface.relief is not None:
        nodes, weights = quadrature(_FINER)
        heights = surface.at(surface.relief, t)[:, 1]
        cubes = (1 + heights @ scalar_harmonics(nodes, isqrt(heights.shape[1]) - 1)) ** 3 @ weights
    radius, volume = surface.radius(t), axes.prod(axis=1) * cubes / 24
    measures = {"surface_area": 4 * np.pi * radius**2, "enclosed_volume": volume, "mean_radius": radius}
    measures |= dict(zip(("long_axis", "middle_axis", "short_axis"), axes.T, strict=True))
    return tidy({"frame": frames, "t": t, **measures, "sphericity": np.cbrt(3 * volume / (4 * np.pi)) ** 2 / radius**2})


def shape_modes(modes: Modes, parameters: SeriesParameters | None = None, **options: Any) -> pl.DataFrame:
    """The distance from the centre to the surface, in harmonics of the true direction: one row per frame and mode.

    Degree 2 is elongation or flattening, and degree 3 a pear. `options` are `start`, `end` and `l_max`, up to 8.
    """
    frames, part = select_series(modes, SeriesParameters.resolve(parameters, options))
    layout = Layout(min(part.l_max, _HIGHEST_DEGREE))
    nodes, weights = quadrature(layout.l_max + _FINER)
    radii = np.array([1 / modes.surface.locate(nodes, t)[1] for t in part.times])
    index = {"frame": frames[:, None], "t": part.times[:, None]}
    harmonics = {"degree": layout.degrees[layout.rho], "order": layout.orders[layout.rho]}
    return tidy(index | harmonics | {"radius_mode": radii * weights @ scalar_harmonics(nodes, layout.l_max).T})
