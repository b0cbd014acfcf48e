"""Putting the embryo at the origin, and measuring its shell of cells."""

from dataclasses import dataclass, replace

import numpy as np

from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.compilation import in_threads
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.outliers import off_shell
from morphomodes.preprocessing.rows import Rows, lengths, slices, spread_over
from morphomodes.preprocessing.shapes.find import Found
from morphomodes.preprocessing.sphere import MIN_CELLS

_SAMPLED_FRAMES, _ENOUGH_CELLS = 8, 50
_CENTRAL = 0.01  # of the way to the surface
_SURROUNDED = 0.3  # the mean direction is shorter than this if the cells cover 70% of the sphere


@dataclass(frozen=True)
class Shell:
    """One centre, radius and relative radial spread per frame, and the mean radius, in the file's unit."""

    centres: Floats
    radii: Floats
    spread: Floats
    radius: float
    elongation: float | None
    debris: Bools
    """(rows,): the detections far from the shell, which these measures leave out."""
    depths: Floats
    """(rows,): how far each lies inside its frame's surface, on the way to the centre."""
    stretch: Floats | None = None
    relief: Floats | None = None


def to_unit_shell(positions: Floats, rows: Rows, centres: Floats, found: Found, chosen: PreprocessParameters) -> Shell:
    """Move each frame's centre to the origin, make its surface round, and scale the mean radius to 1, in place.

    Without a fitted surface, each frame's is the sphere at its cells' mean distance.
    """
    surface, distances, depths = found.surface, np.empty(len(positions)), np.empty(len(positions), np.float32)

    def shift(part: slice) -> None:
        positions[part] -= centres.take(rows.frame[part], axis=0)
        distances[part] = lengths(positions[part])
        if surface is not None:
            t = rows.clock[rows.frame[part]]
            rays = np.where(distances[part, None] > 0, positions[part], [0, 0, 1e-9 * float(surface.radius())])
            directions, shares = replace(surface, centres=0 * centres).locate(rays, t)
            depths[part], distances[part] = lengths(rays) * (1 / shares - 1), shares * surface.radius(t)
            positions[part] = directions * distances[part, None]

    in_threads(shift, slices(len(positions)))
    debris = off_shell(distances, rows, chosen.outlier_fence if chosen.outliers == "fence" else None)
    if surface is not None and found.families is not None:
        # A close fit would cast out the cells that leave the surface to gastrulate. Debris never was on it.
        odd, sizes = np.flatnonzero(debris), np.bincount(found.families)
        family, shares = found.families[odd], distances[odd] / surface.radius(rows.clock[rows.frame[odd]])
        debris[odd] = (shares > 1) | (shares < _CENTRAL) | (np.bincount(family, minlength=len(sizes)) == sizes)[family]
    distances[debris] = 0
    counts = rows.counts - rows.count(debris)
    means, squares = (np.bincount(rows.frame, sums) / np.maximum(counts, 1) for sums in (distances, distances**2))
    radii = means if surface is None else surface.radius(rows.clock)
    radius = float(radii[counts >= min(counts.max(), MIN_CELLS)].mean())
    means[counts == 0] = radius
    positions *= 1 / radius
    spread = np.sqrt(np.maximum(squares / means**2 - 1, 0))
    if surface is None:
        depths[:] = np.subtract(radii[rows.frame], distances, out=distances)
    if surface is None or surface.relief is None:
        return Shell(centres, radii, spread, radius, _elongation(positions, rows, debris), debris, depths)
    least, _, most = np.median(np.linalg.eigvalsh(surface.axes), axis=0)
    stretch = surface.axes / radii[:, None, None]
    return Shell(centres, radii, spread, radius, float(most / least), debris, depths, stretch, surface.relief)


def _elongation(positions: Floats, rows: Rows, debris: Bools) -> float | None:
    """The shell's longest axis over its shortest, from `r . A r = 1`, in frames whose cells surround the centre."""
    ratios = []
    for frame in map(rows.in_frame, spread_over(len(rows.times), _SAMPLED_FRAMES)):
        points = positions[frame[~debris[frame]]]
        if len(points) >= _ENOUGH_CELLS and lengths((points / lengths(points)[:, None]).mean(axis=0)) < _SURROUNDED:
            form = np.linalg.lstsq(np.einsum("ni,nj->nij", points, points).reshape(-1, 9), np.ones(len(points)))[0]
            least, _, most = np.linalg.eigvalsh(form.reshape(3, 3))
            ratios += [np.sqrt(most / least)] if least > 0 else []
    return float(np.median(ratios)) if ratios else None
