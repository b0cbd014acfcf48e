"""The fields in real space: `rho = sum of rho_lm Y_lm` and `J = sum of j1_lm Psi_lm + j2_lm Phi_lm`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from morphomodes.analysis.error_bars import mean_over_halves
from morphomodes.analysis.tables import column_name, components, tidy
from morphomodes.analysis.time_range import select_moment
from morphomodes.analysis.true_fields import Places, thinning
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Field, Layout
from morphomodes.data.modes import SOURCE, Modes
from morphomodes.data.unseen import is_seen
from morphomodes.parameters.analysis import GridParameters, PointParameters
from morphomodes.sphere.harmonics import scalar_harmonics, vector_harmonics
from morphomodes.sphere.points import east_and_north, from_angles, to_angles, unit_vectors

OnSphere = tuple[Floats, Floats, Floats]
"""A scalar, and the eastward and northward parts of a vector."""

_BASIS_VALUES = 2**17  # harmonics times points held at once


def basis_in_chunks(points: Floats, layout: Layout) -> Iterator[tuple[slice, Floats, Floats]]:
    """For runs of points: their slice, `Y` (harmonics, run), and `Psi` above `Phi` (flux modes, run, 3)."""
    step = max(16, _BASIS_VALUES // layout.harmonics)
    for first in range(0, len(points), step):
        run = slice(first, min(first + step, len(points)))
        vectors = np.concatenate(vector_harmonics(points[run], layout.l_max))
        yield run, scalar_harmonics(points[run], layout.l_max), vectors


def field_values(values: ArrayLike, points: ArrayLike, *, layout: Layout | None = None) -> tuple[Floats, Floats]:
    """Density (..., points) and flux (..., points, 3) of mode vectors (..., modes), in the directions (points, 3).

    Give `modes.layout` if the vectors hold further fields.
    """
    modes, directions = np.asarray(values, float), unit_vectors(points)
    layout = layout or Layout.of_size(modes.shape[-1])
    density = np.empty((*modes.shape[:-1], len(directions)))
    flux = np.empty((*density.shape, 3))
    for run, scalars, vectors in basis_in_chunks(directions, layout):
        density[..., run] = modes[..., layout.rho] @ scalars
        flux[..., run, :] = np.tensordot(modes[..., layout.flux], vectors, 1)
    return density, flux


def grid_values(
    values: ArrayLike, latitudes: ArrayLike, longitudes: ArrayLike, *, layout: Layout | None = None
) -> OnSphere:
    """Density, eastward flux and northward flux of mode vectors (..., modes), each as (..., latitudes, longitudes).

    Angles are in radians. Each ring is a Fourier series, so harmonics are needed on one meridian only. Give
    `modes.layout` if the vectors hold further fields.
    """
    modes = np.asarray(values, float)
    layout = layout or Layout.of_size(modes.shape[-1])
    turns = np.arange(layout.l_max + 1)[:, None] * np.asarray(longitudes, float)
    rings = ring_series(modes, layout, np.asarray(latitudes, float))
    density, east, north = rings.real @ np.cos(turns) - rings.imag @ np.sin(turns)
    return density, east, north


def ring_series(values: Floats, layout: Layout, latitudes: Floats) -> np.ndarray:
    """c of shape (3, ..., latitudes, orders): density, east and north are `Re sum over m of c_m exp(i m longitude)`."""
    meridian = from_angles(latitudes, np.zeros(()))
    northward = east_and_north(latitudes, np.zeros(()))[1]
    series = np.empty((3, *values.shape[:-1], len(latitudes), layout.l_max + 1), complex)
    # A harmonic of order m and its partner of order -m make one complex harmonic, which turns as exp(i m longitude).
    partner = np.arange(layout.size) - 2 * layout.orders
    paired = values - 1j * (layout.orders > 0) * values[..., partner]
    for run, scalars, vectors in basis_in_chunks(meridian, layout):
        parts = scalars, vectors[..., 1], np.einsum("apk,pk->ap", vectors, northward[run])
        for out, basis, offset in zip(series, parts, (0, layout.harmonics, layout.harmonics), strict=True):
            for m in range(layout.l_max + 1):
                rows = np.flatnonzero(layout.orders[offset : offset + len(basis)] == m)
                out[..., run, m] = paired[..., offset + rows] @ (basis[rows] + 1j * (m > 0) * basis[rows - 2 * m])
    return series


def as_density_or_flux(values: Floats, layout: Layout, field: Field) -> Floats:
    """Mode vectors whose density is this field or, if it is a vector, whose flux is. So one sum serves every field."""
    moved = np.zeros_like(values)
    place = {"scalar": layout.rho, "gradient": layout.j1, "curl": layout.j2}[field.kind]
    moved[..., place] = values[..., layout.of(field.name)]
    return moved


def tangent_vectors(east: Floats, north: Floats, latitude: Floats, longitude: Floats) -> Floats:
    """(..., 3) from the eastward and northward parts at these angles, in radians."""
    eastward, northward = east_and_north(latitude, longitude)
    return east[..., None] * eastward + north[..., None] * northward


def divergence_and_curl_modes(values: Floats, layout: Layout, radius: float) -> Floats:
    """Mode vectors (2, ..., modes) whose densities are `div J` and the outward `curl J`: `-l(l+1)/R` times j1, j2."""
    l = layout.degrees[layout.j1]
    derived = np.zeros((2, *values.shape))
    derived[..., layout.varying("rho")] = np.stack([values[..., layout.j1], values[..., layout.j2]])
    derived[..., layout.varying("rho")] *= -l * (l + 1) / radius
    return derived


def true_derivatives(places: Places, values: Floats, summed: Callable[[Floats], OnSphere]) -> tuple[Floats, Floats]:
    """The divergence and the curl of one mode vector's flux, on the embryo's own surface."""
    modes = places.modes
    divergence, curl = summed(divergence_and_curl_modes(values, modes.layout, modes.radius))[0] * thinning(
        modes, places.t
    )
    if modes.surface.relief is None:
        return divergence, curl
    return divergence, places.curl(field_values(values, places.around, layout=modes.layout)[1])


def field_grid(modes: Modes, parameters: GridParameters | None = None, **options: Any) -> pl.DataFrame:
    """The fields at one time on a regular grid, ring by ring from the south.

    Values are per true area and in true lengths. Unless the embryo is a sphere of one size, `surface_x`, `_y` and `_z`
    give each place on it. Where the microscope did not look, the fields are null.
    `options` are `t`, `l_max`, `latitudes` and `longitudes`.
    For a finer grid or many times, use `grid_values`, which stays on the chart.
    """
    chosen = GridParameters.resolve(parameters, options)
    moment = select_moment(modes, chosen)
    latitude, longitude = np.linspace(-90, 90, chosen.latitudes), np.linspace(-180, 180, chosen.longitudes)
    angles = np.radians(latitude), np.radians(longitude)
    return _table(moment, latitude[:, None], longitude, lambda stack: grid_values(stack, *angles, layout=modes.layout))


def field_points(modes: Modes, parameters: PointParameters | None = None, **options: Any) -> pl.DataFrame:
    """The fields at one time at up to 1000 points. `options` are `points`, `t` and `l_max`.

    For more points or many times, use `field_values`.
    """
    chosen = PointParameters.resolve(parameters, options)
    moment, points = select_moment(modes, chosen), unit_vectors(chosen.points)
    latitude, longitude = to_angles(points)

    def at_points(stack: Floats) -> OnSphere:
        density, flux = field_values(stack, points, layout=modes.layout)
        east, north = ((flux * axis).sum(axis=-1) for axis in east_and_north(latitude, longitude))
        return density, east, north

    return _table(moment, np.degrees(latitude), np.degrees(longitude), at_points)


def _table(moment: Modes, latitude: Floats, longitude: Floats, summed: Callable[[Floats], OnSphere]) -> pl.DataFrame:
    """`summed` gives the density and flux of mode vectors at these places."""
    layout, angles = moment.layout, (np.radians(latitude), np.radians(longitude))
    places, t = Places(moment, float(moment.times[0]), *angles), moment.times[0]
    deviations = moment.values[:0] if moment.replicates is None else moment.replicates[:, 0] - moment.values
    stack = np.vstack([moment.values, deviations])

    def scalar(name: str, values: Floats) -> dict[str, Floats]:
        return {name: values[0], f"{name}_error": np.sqrt(mean_over_halves(values[1:] ** 2))}

    def vector(name: str, east: Floats, north: Floats) -> dict[str, Floats]:
        parts = components(places.vectors(east[0], north[0]))
        east, north = places.along_surface(east, north)
        parts |= {"east": east[0], "north": north[0], "magnitude": np.hypot(east[0], north[0])}
        parts["error"] = np.sqrt(mean_over_halves(east[1:] ** 2 + north[1:] ** 2))
        return {f"{name}_{part}": values for part, values in parts.items()}

    density, *flux = summed(stack)
    divergence, curl = true_derivatives(places, moment.values[0], summed)
    columns = {"t": t, "latitude": latitude, "longitude": longitude} | components(from_angles(*angles))
    columns |= {} if moment.shape is None else components(moment.shape.positions(places.directions, t), "surface_")
    columns |= (
        scalar("density", density * thinning(moment, t))
        | vector("flux", *flux)
        | {"divergence": divergence, "curl": curl}
    )
    for field in moment.further:
        name, (values, *along) = column_name(field), summed(as_density_or_flux(stack, layout, field))
        values = values * thinning(moment, t) if field == SOURCE else values
        columns |= scalar(name, values) if field.kind == "scalar" else vector(name, *along)
    if moment.unseen is not None:
        seen, where = is_seen(moment.unseen, from_angles(*angles), t), ("t", "latitude", "longitude", "x", "y", "z")
        fields = [name for name in columns if name not in where and not name.startswith("surface_")]
        columns |= {name: np.where(seen, columns[name], np.nan) for name in fields}
    return tidy(columns)
