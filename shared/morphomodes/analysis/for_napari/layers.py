"""The tables of each layer, in the two forms that napari's own reader takes: points and shapes."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from morphomodes.analysis.flow.fates import flow_fate_cells
from morphomodes.analysis.for_napari.image import AXES, Image
from morphomodes.analysis.tables import tidy
from morphomodes.core.arrays import Floats
from morphomodes.core.progress import Progress
from morphomodes.data.tracks import COLUMNS
from morphomodes.flow.coverage import patch_centres
from morphomodes.flow.model import Flow, movement_of
from morphomodes.flow.movement import Movement
from morphomodes.parameters.flow import MAX_SPOTS, FateParameters

_PLACES = 300  # of velocities in a frame
_ARROWS = 40_000  # in all, since napari makes shapes one by one


def track_points(table: pl.DataFrame, image: Image) -> pl.DataFrame:
    """Of rows of `Tracks.table`. A mother that is not among them is no parent."""
    parent = pl.col("parent_track_id")
    lineage = table.select(
        "track_id", pl.when(parent.is_in(pl.col("track_id").implode())).then(parent).otherwise(-1), "t"
    )
    places = pl.DataFrame(image.columns(table["t"].to_numpy(), table.select(*"xyz").to_numpy()))
    # The reader would take a signal with such a name for a coordinate.
    further = table.drop(COLUMNS).rename(lambda name: f"_{name}" if name.startswith(("axis-", "shape-type")) else name)
    return places.hstack([*lineage, *further])


def spread_positions(movement: Movement, t: float) -> Floats:
    """Marks all over the cells."""
    points = _spread(movement.coverage.cells(t)[0], MAX_SPOTS)
    return movement.surface.positions(points, t, float(np.clip(0, *movement.depths)))


def fate_points(
    movement: Movement, positions: Floats, start: float, times: Floats, image: Image, progress: Progress
) -> pl.DataFrame:
    """`Flow.fates` from `start` to each of the times."""
    at, rows = movement.marked(positions, start), []
    for done, t in enumerate(times):
        progress("following the marks", done / len(times))
        directions, depths, seen = movement.carry(movement.drift.whole, at, start, t)
        places = image.columns(t, movement.surface.positions(directions[0], t, depths[0]))
        rows.append(tidy(places | {"mark": np.arange(1, len(seen) + 1), "t": t, "leaves_data": ~seen}))
    return pl.concat(rows).sort("mark", "t")


def fate_paths(points: pl.DataFrame) -> pl.DataFrame:
    """Without the axis of time, so that they show in every frame."""
    return _shapes(points.select(AXES[1:]).to_numpy().reshape(points["mark"].n_unique(), -1, 3))


def fate_cell_points(flow: Flow, chosen: FateParameters, image: Image) -> pl.DataFrame:
    cells = flow_fate_cells(flow, chosen)
    places = pl.DataFrame(image.columns(cells["t"].to_numpy(), cells.select(*"xyz").to_numpy()))
    return places.hstack(cells.drop(*"xyz"))


def velocity_points(flow: Flow, times: Floats, image: Image, progress: Progress) -> pl.DataFrame:
    """`Flow.velocity` at places that stay fixed on the surface, whenever cells are near."""
    movement, rows = movement_of(flow), []
    covered = np.any([movement.coverage.seen(patch_centres(), t) for t in times], axis=0)
    grid = _spread(patch_centres()[covered] if covered.any() else patch_centres(), _PLACES)
    for done, t in enumerate(times):
        progress("measuring velocities", done / len(times))
        positions = movement.surface.positions(grid, t, float(np.clip(0, *movement.depths)))
        velocities = flow.velocity(positions, t)
        steps = dict(zip(("step_z", "step_y", "step_x"), image.zyx(velocities * image.interval(t)).T, strict=True))
        rows.append(tidy(image.columns(t, positions) | steps | {"speed": np.linalg.norm(velocities, axis=1), "t": t}))
    return pl.concat(rows).drop_nulls()


def arrow_frames(points: pl.DataFrame, image: Image) -> float:
    """How many frames of movement an arrow shows: the fast ones then nearly reach the next place."""
    fullest = points.filter(pl.col(AXES[0]) == pl.col(AXES[0]).mode().min())
    places = fullest.select(AXES[1:]).to_numpy() * image.voxel[::-1]
    distances = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
    fast = np.quantile(np.linalg.norm(points.select("^step_.$").to_numpy() * image.voxel[::-1], axis=1), 0.9)
    return float(f"{np.median(distances[:, 1]) / fast:.2g}") if fast and len(places) > 1 else 1.0


def velocity_arrows(points: pl.DataFrame, length: float) -> pl.DataFrame:
    """Paths from the tail to the tip and on to a barb, in as many evenly spread frames as napari opens quickly."""
    frames = points[AXES[0]].unique().sort().to_numpy()
    points = points.filter(pl.col(AXES[0]).is_in(evenly(frames, max(1, len(frames) * _ARROWS // len(points))).tolist()))
    tails, steps = points.select(AXES).to_numpy(), points.select("^step_.$").to_numpy() * length
    aside = np.cross(steps, tails[:, 1:] - tails[:, 1:].mean(axis=0))  # roughly along the surface
    aside *= (np.linalg.norm(steps, axis=1) / np.maximum(np.linalg.norm(aside, axis=1), 1e-300))[:, None]
    offsets = np.stack([0 * steps, steps, 0.7 * steps + 0.2 * aside], axis=1)
    return _shapes(tails[:, None] + np.pad(offsets, ((0, 0), (0, 0), (1, 0))))


def evenly(values: Floats, most: int) -> Floats:
    return np.asarray(values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)])


def _shapes(paths: Floats) -> pl.DataFrame:
    """Of (paths, vertices, axes)."""
    count, vertices, axes = paths.shape
    numbers: dict[str, ArrayLike] = {
        "index": np.arange(count)[:, None],
        "shape-type": "path",
        "vertex-index": np.arange(vertices),
    }
    return tidy(numbers | {AXES[axis]: paths[..., axis] for axis in range(axes)})


def _spread(directions: Floats, most: int) -> Floats:
    """Some of the unit vectors, each the farthest from those before it."""
    chosen, nearness = [], np.full(len(directions), -1.0)
    for _ in range(min(most, len(directions))):
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions @ directions[chosen[-1]])
    return directions[chosen]
