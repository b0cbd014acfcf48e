"""Streamlines of a tangent field, traced on the sphere itself, so that neither the poles nor a map's edge bend them."""

from collections.abc import Callable

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.figures.mollweide import unit_vectors

VectorField = Callable[[Floats], Floats]
"""From unit vectors (points, 3) to tangent vectors (points, 3)."""

STEP = 0.05
"""Radians between the points of a line."""
_SHORTEST = 6


def even_points(count: int) -> Floats:
    """A Fibonacci lattice: points (count, 3) that each stand for the same area."""
    index = np.arange(count)
    return unit_vectors(1 - (2 * index + 1) / count, index * np.pi * (3 - np.sqrt(5)))


def _unit(vectors: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("...k,...k->...", vectors, vectors))[..., None]
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def trace(field: VectorField, seeds: Floats, steps: int) -> Floats:
    """Lines (seeds, 2 steps + 1, 3) along the field, each with its seed in the middle. NaN past a zero of the field."""
    point = np.concatenate([seeds, seeds])
    stride = np.repeat([-STEP, STEP], len(seeds))[:, None]
    path, alive = np.full((steps, *point.shape), np.nan), np.ones(len(point), bool)
    heading = _unit(field(point))
    for step in range(steps):
        midway = _unit(field(_unit(point + stride / 2 * heading)))
        point = _unit(point + stride * midway)
        before, heading = heading, _unit(field(point))
        # A sharp turn within one step means that the line has run into a zero.
        alive &= np.einsum("pk,pk->p", before, heading) > 0.5
        path[step, alive] = point[alive]
    upstream, downstream = path[::-1, : len(seeds)], path[:, len(seeds) :]
    return np.concatenate([upstream, seeds[None], downstream]).swapaxes(0, 1)


def short_lines(field: VectorField, count: int) -> list[Floats]:
    """Short lines through fixed points. They change smoothly with the field, as the frames of a movie must."""
    lines = [line[~np.isnan(line[:, 0])] for line in trace(field, even_points(count), 2)]
    return [line for line in lines if len(line) > 2]


def spaced_lines(field: VectorField, spacing: float) -> list[Floats]:
    """Long lines (points, 3) about `spacing` radians apart: each ends where it comes too close to an earlier one."""
    steps = 22
    seeds = even_points(round(16 / spacing**2))
    lines = trace(field, seeds, steps)
    drawn, kept = np.empty((0, 3)), []
    free = np.ones(len(seeds), bool)
    ends = np.isnan(lines[..., 0])
    for index in np.argsort(ends.sum(axis=1), kind="stable"):
        if not free[index]:
            continue
        line = lines[index]
        blocked = np.flatnonzero(ends[index] | (line @ drawn.T > np.cos(0.55 * spacing)).any(axis=1))
        line = line[blocked[blocked <= steps].max(initial=-1) + 1 : blocked[blocked >= steps].min(initial=len(line))]
        line = _first_lap(line)
        if len(line) >= _SHORTEST:
            kept.append(line)
            drawn = np.concatenate([drawn, line])
            free &= (seeds @ line.T).max(axis=1) < np.cos(0.85 * spacing)
    return kept


def _first_lap(line: Floats) -> Floats:
    """The line up to where it meets itself, as it does around a vortex."""
    again = np.flatnonzero(np.tril(line @ line.T > np.cos(0.9 * STEP), -4).any(axis=1))
    return line[: again[0] + 1] if len(again) else line
