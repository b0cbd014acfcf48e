"""What lies in the cells that the search left unsettled: a multiple zero, a line of zeros, or zeros too close to part.

Touching cells form a cluster. The winding of the flux around a cluster is its charge, whatever is inside.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from morphomodes.analysis.defects.charts import to_chart, to_sphere
from morphomodes.analysis.defects.flux import Flux
from morphomodes.analysis.defects.graphs import connected
from morphomodes.analysis.defects.multiple import MultipleZero, locate_multiple_zero
from morphomodes.analysis.defects.records import Zeros, simple_zeros, special_zero
from morphomodes.analysis.defects.taylor import expand, newton
from morphomodes.core.arrays import Floats
from morphomodes.sphere.points import angle_between

_WIDEST = 0.75  # radians; the circle around a wider cluster would not fit on one chart


@dataclass(frozen=True)
class Cluster:
    cells: Floats
    """(cells, 4): chart, latitude, longitude, half-width."""

    @cached_property
    def points(self) -> Floats:
        return to_sphere(*self.cells.T[:3])

    @cached_property
    def centre(self) -> Floats:
        total: Floats = self.cells[:, 3] ** 2 @ self.points
        length = np.linalg.norm(total)
        return total / length if length else self.points[0]

    @cached_property
    def radius(self) -> float:
        """The angular radius of a circle about the centre that clears every cell."""
        return float((angle_between(self.points, self.centre) + 2 * self.cells[:, 3]).max())


def settle(flux: Flux, zeros: Zeros, cells: Floats) -> Zeros:
    """All the records of a frame, from its simple zeros and its unsettled cells."""
    clusters = _clusters(cells)
    if len(clusters) > 2 * flux.l_max**2 + 2:  # more than a flux of this degree has isolated zeros
        return np.concatenate([zeros, special_zero("unresolved", clusters[0].centre)])
    for cluster in clusters:
        charge = _winding(flux, cluster) if cluster.radius < _WIDEST else np.nan
        inside = angle_between(zeros["point"], cluster.centre) < cluster.radius
        if abs(charge) == 1 and (simple := _simple_zero(flux, cluster)) is not None:
            zeros, record = zeros[~inside], simple
        elif np.isfinite(charge) and not inside.any() and (multiple := _multiple_zero(flux, cluster)):
            record = special_zero("higher-order", multiple.point, charge, multiple.precision)
        elif (line := _line_of_zeros(flux, cluster)) is not None:
            record = special_zero("degenerate", line)
        else:
            record = special_zero("unresolved", cluster.centre, charge - zeros["charge"][inside].sum(), cluster.radius)
        zeros = np.concatenate([zeros, record])
    return zeros


def _clusters(cells: Floats) -> list[Cluster]:
    """Groups of touching cells, with groups merged until the circles around them are apart."""
    points = to_sphere(*cells.T[:3])
    distance, other = KDTree(points).query(points, list(range(1, min(len(points), 12) + 1)))
    own, rank = np.nonzero(distance <= 2 * (cells[:, 3:] + cells[other, 3]))
    labels = connected(np.stack([own, other[own, rank]]), len(cells))
    while True:
        order = np.argsort(labels, kind="stable")
        clusters = [Cluster(part) for part in np.split(cells[order], np.flatnonzero(np.diff(labels[order])) + 1)]
        centres, radii = np.array([c.centre for c in clusters]), np.array([c.radius for c in clusters])
        narrow = np.flatnonzero(radii < _WIDEST)
        near = KDTree(centres[narrow]).query_ball_point(centres[narrow], 2 * radii[narrow])
        pairs = np.array([(i, j) for i, found in zip(narrow, near, strict=True) for j in narrow[found]], int)
        own, other = pairs.reshape(-1, 2).T
        overlap = angle_between(centres[own], centres[other]) < np.maximum(radii[own] + radii[other], 1.5 * radii[own])
        merged = connected(np.stack([own, other])[:, overlap], len(clusters))
        if merged.max() + 1 == len(clusters):
            return clusters
        labels = merged[labels]


def _winding(flux: Flux, cluster: Cluster) -> float:
    """The turns that the flux makes around the cluster's circle. NaN if it vanishes on the way."""
    chart, (latitude, longitude) = to_chart(cluster.centre)

    def flux_at(bearing: float) -> complex:
        across, east = np.cos(cluster.radius), np.sin(cluster.radius) * np.cos(bearing)
        north = np.sin(cluster.radius) * np.sin(bearing)
        out = across * np.cos(latitude) - north * np.sin(latitude)
        up = across * np.sin(latitude) + north * np.cos(latitude)
        at = np.arctan2(up, np.hypot(out, east)), longitude + np.arctan2(east, out)
        return complex(*expand(flux.series[chart], *at, 1.0, 0)[:, 0, 0])

    bearings = np.linspace(0, 2 * np.pi, 16 * (flux.l_max + 1) + 1)
    values = np.array([flux_at(bearing) for bearing in bearings])
    for _ in range(50):
        if np.abs(values).min() < flux.noise / 2:
            break
        turns = np.angle(values[1:] / values[:-1])
        wide = np.flatnonzero(np.abs(turns) > np.pi / 4)
        if not len(wide):
            return float(np.rint(turns.sum() / (2 * np.pi)))
        middles = (bearings[wide] + bearings[wide + 1]) / 2
        bearings = np.insert(bearings, wide + 1, middles)
        values = np.insert(values, wide + 1, [flux_at(bearing) for bearing in middles])
    return np.nan


def _simple_zero(flux: Flux, cluster: Cluster) -> Zeros | None:
    """The cluster's zero, if its Jacobian is regular and changes too little across the cluster for a second one."""
    chart, start = to_chart(cluster.centre)
    latitude, longitude, terms = newton(flux.series[chart], start[0], start[1])
    point, jacobian = to_sphere(chart, *np.array([latitude, longitude])), terms[:, [0, 1], [1, 0]]
    local = np.abs(expand(flux.series[chart], latitude, longitude, 2 * cluster.radius, 6)).sum(axis=0)
    orders = np.add.outer(np.arange(7), np.arange(7))
    change = (local * orders)[orders > 1].sum() / (2 * cluster.radius)
    is_inside = angle_between(point, cluster.centre) < cluster.radius and np.abs(terms[:, 0, 0]).max() <= flux.noise
    if not is_inside or change >= np.linalg.svd(jacobian, compute_uv=False)[1]:
        return None
    return simple_zeros(point[None], jacobian[None] / [np.cos(latitude), 1], flux.noise, flux.l_max)


def _multiple_zero(flux: Flux, cluster: Cluster) -> MultipleZero | None:
    """A single zero with a singular Jacobian, if it explains the whole cluster."""
    found = locate_multiple_zero(flux, cluster.centre, cluster.radius)
    return found if found and cluster.radius < 10 * (found.blur + cluster.cells[:, 3].max()) else None


def _line_of_zeros(flux: Flux, cluster: Cluster) -> Floats | None:
    """One zero, if the flux vanishes all along the cluster or all over it."""
    zeros = flux.zeros_among(cluster.cells)
    if zeros is None or angle_between(zeros, zeros[0]).max() < max(1e-4, min(cluster.radius, _WIDEST) / 8):
        return None
    first: Floats = zeros[0]
    return first
