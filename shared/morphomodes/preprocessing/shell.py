"""Putting the embryo at the origin, and measuring its shell of cells."""

from dataclasses import dataclass

import numpy as np

from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.compilation import in_threads
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.outliers import off_shell
from morphomodes.preprocessing.rows import Rows, lengths, slices, spread_over
from morphomodes.preprocessing.sphere import MIN_CELLS

_SAMPLED_FRAMES, _ENOUGH_CELLS = 8, 50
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
    """(rows,): how far each lies inside its frame's radius."""


def to_unit_shell(positions: Floats, rows: Rows, centres: Floats, chosen: PreprocessParameters) -> Shell:
    """Move each frame's centre to the origin and scale the mean radius to 1, in place."""
    distances = np.empty(len(positions))

    def shift(part: slice) -> None:
        positions[part] -= centres.take(rows.frame[part], axis=0)
        distances[part] = lengths(positions[part])

    in_threads(shift, slices(len(positions)))
    debris = off_shell(distances, rows, chosen.outlier_fence if chosen.outliers == "fence" else None)
    distances[debris] = 0
    counts = rows.counts - rows.count(debris)
    radii, squares = (np.bincount(rows.frame, sums) / np.maximum(counts, 1) for sums in (distances, distances**2))
    radius = float(radii[counts >= min(counts.max(), MIN_CELLS)].mean())
    radii[counts == 0] = radius
    positions *= 1 / radius
    spread = np.sqrt(np.maximum(squares / radii**2 - 1, 0))
    depths = np.subtract(radii[rows.frame], distances, out=distances).astype(np.float32)
    return Shell(centres, radii, spread, radius, _elongation(positions, rows, debris), debris, depths)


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
