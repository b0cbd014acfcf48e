"""A mass of cells that has no hollow, and the cells on its outside."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.compilation import in_threads
from morphomodes.preprocessing.rows import Rows, lengths, positions_of, spread_over
from morphomodes.preprocessing.sphere import MIN_CELLS, main_cloud

ADVICE = "Set `outer_layer` to analyse the cells on its outside."

_SAMPLED_FRAMES, _ENOUGH_CELLS = 8, 50
_CORE, _FILLED = 0.38, 0.65  # within this share of the way out, a solid has at least this share of the even density
_LONGEST = 3.5  # over the shortest axis. Beyond that it is a sheet or a rod.
_BENT, _SHEET = 0.06, 2.35
_AROUND = 3.0  # so many cells of the outermost sheet show where the outside is


def _rounded(points: Floats) -> tuple[Floats, float]:
    """The points about their middle, stretched to an equal spread along all axes, and their elongation before."""
    cloud = main_cloud(points.T)
    variances, axes = np.linalg.eigh(np.cov(cloud))
    spreads = np.sqrt(variances.clip(min=1e-12 * variances[2] + 1e-300))
    return (points - cloud.mean(axis=1)) @ axes / spreads, float(spreads[2] / spreads[0])


def is_solid(positions: Floats, rows: Rows) -> bool:
    """Whether the middle of the cells is about as full as the rest. A thick cap has cells there too, but is bent."""
    measures = []
    for frame in map(rows.in_frame, spread_over(len(rows.times), _SAMPLED_FRAMES)):
        if len(frame) >= _ENOUGH_CELLS and np.ptp(positions[frame], axis=0).all():
            points, elongation = _rounded(positions[frame])
            reach = lengths(points) / np.sqrt(5)  # the radius of a ball with unit variance along each axis
            measures.append(
                [np.mean(reach < _CORE) / _CORE**3, elongation, _bend(points[reach < 2]), _dimension(positions[frame])]
            )
    core, elongation, bend, dimension = np.mean(measures or [[0, 0, 0, 0]], axis=0)
    return bool(core > _FILLED and elongation < _LONGEST and bend < _BENT and dimension > _SHEET)


def _dimension(points: Floats) -> float:
    """2 where the cells' neighbours lie in a sheet, as on two shells side by side, and 3 where they lie all around."""
    near, far = np.median(KDTree(points).query(points[:: 1 + len(points) // 500], [4, 13])[0], axis=0)
    return float(np.log(11.67 / 2.67) / np.log(far / near)) if far > near > 0 else 0.0  # the medians' mean counts


def _bend(points: Floats) -> float:
    """How much of the spread along the shortest axis follows from the place along the other two, beyond chance."""
    across, a, b = points.T
    design = np.column_stack([np.ones(len(a)), a * a, a * b, b * b])
    return float(np.var(design @ np.linalg.lstsq(design, across)[0])) - 3 / len(a)


def outer_layer(table: pl.DataFrame) -> pl.DataFrame:
    """The tracks that, for most of their time, lie within one cell spacing of the outermost cells around them."""
    rows, positions = Rows.of(table), positions_of(table)

    def outside(frame: int) -> Bools:
        own = rows.in_frame(frame)
        if len(own) < 2 * MIN_CELLS:
            return np.ones(len(own), bool)
        points = _rounded(positions[own])[0]
        reach, spacing = lengths(points).clip(min=1e-12), (4 * np.pi / 3 / len(own)) ** (1 / 3)
        directions, count = points / reach[:, None], int(np.clip(2 * _AROUND / (1 - (1 - spacing) ** 3), 4, len(own)))
        around = np.sort(reach[KDTree(directions).query(directions, count)[1]], axis=1)
        return np.asarray(reach > around[:, -2] * (1 - 0.7 * spacing))

    outer = np.empty(len(table), bool)
    outer[rows.by_frame] = np.concatenate(in_threads(outside, range(len(rows.times))))
    return table.filter(
        table.select("track_id", outer=outer).select(pl.col("outer").mean().over("track_id") > 0.5)["outer"]
    )
