"""Where the microscope did not look: beyond a plane, or on one side for some frames."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.data.turnover import Event
from morphomodes.preprocessing.placing import Placed
from morphomodes.preprocessing.rows import Rows, lengths
from morphomodes.preprocessing.shapes.sample import some_families
from morphomodes.sphere.surface import Surface

_SAMPLED, _FEWEST_ENDS = 4000, 8
_RIM = 0.05  # the share of the positions that counts as at the edge
_CROWDED = 5.0  # tracks end this many times as often there as elsewhere
_PERIODS = 6


class Plane(NamedTuple):
    """No cell is seen where `normal . x` exceeds `offset`."""

    normal: Floats
    offset: float
    ends: Floats
    """(ends, 3): where tracks begin and end at it."""


def even_directions(count: int) -> Floats:
    z, longitude = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(longitude), np.sqrt(1 - z * z) * np.sin(longitude), z])


def loose_ends(rows: Rows, events: Ints) -> tuple[Bools, Bools]:
    """The rows at which a cell comes from nowhere, and those at which it vanishes, if only for some frames."""
    gap = ~rows.begins & (np.diff(rows.frame, prepend=0) > 1)
    return gap | (events & Event.ARRIVED.value > 0), np.roll(gap, -1) | (events & Event.LOST.value > 0)


def find_planes(placed: Placed, loose: Bools) -> list[Plane]:
    """Those at which the cells end, and tracks with them. The file's own axes are tried first."""
    kept = ~placed.shell.debris
    if (total := int((loose & kept).sum())) < _FEWEST_ENDS:
        return []
    cells, ends = (placed.in_file(_some(placed, mask)) for mask in (kept, loose & kept))
    planes, chance = [], max(len(ends) / total, 1e-9)
    reach = 2 * float(np.quantile(np.nan_to_num(placed.strides.sizes), 0.8)) + 0.01 * placed.shell.radius
    for normal in (*np.eye(3), *-np.eye(3)):
        planes += _plane(normal, cells, ends, reach)
    for plane in planes:
        cells, ends = (each[each @ plane.normal < np.min(plane.ends @ plane.normal)] for each in (cells, ends))
    if len(ends) >= 2 * _FEWEST_ENDS * chance and len(cells) > 1 / _RIM:
        planes += _plane(_likeliest_normal(cells, ends), cells, ends, reach)
    return planes


def _some(placed: Placed, mask: Bools) -> Ints:
    """Whole tracks would crowd a small sample, so each frame takes other families."""
    candidates: Ints = np.flatnonzero(mask)
    if len(candidates) > 20 * _SAMPLED:
        candidates = some_families(placed.ranks, candidates, 20 * _SAMPLED)
    lots = placed.ranks[candidates] * 0.7548776662466927 + placed.rows.frame[candidates] * 0.5698402909980532
    return candidates[lots % 1 < _SAMPLED / max(len(candidates), 1)]


def _plane(normal: Floats, cells: Floats, ends: Floats, reach: float) -> list[Plane]:
    """A cell is last seen within a step or so of the plane, which is the `reach`."""
    if not len(ends) or not len(cells):
        return []
    heights, tips = cells @ normal, ends @ normal
    inner, rim = np.quantile(heights, [1 - 4 * _RIM, 1 - _RIM])
    at_rim, further_in = tips >= rim, np.sum((tips >= inner) & (tips < rim))
    expected = max(np.sum(~at_rim) * _RIM / (1 - _RIM), 0.5)
    if at_rim.sum() < max(_FEWEST_ENDS, _CROWDED * expected, expected + 6 * np.sqrt(expected), further_in):
        return []
    offset = float(np.quantile(tips[at_rim], 0.98))
    sharp = max(offset, np.quantile(heights, 0.998)) - np.median(tips[at_rim]) < reach
    return [Plane(normal, offset, ends[at_rim])] if sharp else []


def _likeliest_normal(cells: Floats, ends: Floats) -> Floats:
    normals, few = even_directions(150), cells[:: 1 + len(cells) // 1000]
    normal = normals[np.argmax(np.sum(ends @ normals.T > np.quantile(few @ normals.T, 1 - 2 * _RIM, axis=0), axis=0))]
    for share in (4, 3, 2, 1.5, 1):
        near = ends[ends @ normal > np.quantile(cells @ normal, 1 - share * _RIM)]
        if len(near) >= _FEWEST_ENDS:
            fitted = np.linalg.eigh(np.cov(near.T))[1][:, 0]
            normal = fitted * np.sign(fitted @ normal) if abs(fitted @ normal) > 0.8 else normal
    return np.asarray(normal)


def caps_beyond(plane: Plane, surface: Surface) -> list[Floats]:
    """For a few periods, the part of the chart that lies beyond the plane, as rows of `Cells.unseen`."""
    edges, directions, caps = np.linspace(surface.times[0], surface.times[-1], _PERIODS + 1), even_directions(1000), []
    for start, end in pairwise(edges):
        beyond = surface.positions(directions, (start + end) / 2) @ plane.normal > plane.offset
        if 0 < beyond.mean() < 1:
            axis = directions[beyond].mean(axis=0)
            caps.append(np.r_[axis / lengths(axis), 1 - 2 * beyond.mean(), start, end])
    return caps


def empty_side(seen: Floats, missed: Floats) -> tuple[Floats, float] | None:
    """The axis and the cosine of a cap that holds most of the missed cells and hardly any other, if there is one."""
    if min(len(seen), len(missed)) < _FEWEST_ENDS:
        return None
    points = np.column_stack([np.vstack([seen, missed]), np.ones(len(seen) + len(missed))])
    wanted, weights = np.arange(len(points)) >= len(seen), np.zeros(4)
    for _ in range(8):  # a logistic regression
        chances = 1 / (1 + np.exp(-(points @ weights).clip(-30, 30)))
        curvature = points.T * (chances * (1 - chances)) @ points + 0.01 * np.eye(4)
        weights += np.linalg.solve(curvature, points.T @ (wanted - chances) - 0.01 * weights)
    axis = weights[:3] / max(float(lengths(weights[:3])), 1e-300)
    cosine = float(np.quantile(seen @ axis, 0.97))
    return (axis, cosine) if np.mean(missed @ axis > cosine) > 0.5 else None
