"""Whether the method applies to a set of tracks.

A flat slab fits a huge sphere very well, so a good fit proves nothing. The cells are spherical if a sphere fits them
clearly better than a plane does, and they cover more than a speck of it. Otherwise another hollow shape must fit.
"""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.rows import Rows, lengths, spread_over
from morphomodes.preprocessing.solid import ADVICE, is_solid
from morphomodes.preprocessing.sphere import MIN_CELLS, Spheres, main_cloud
from morphomodes.preprocessing.voxels import Squash

MIN_FRAMES = 5
_SAMPLED_FRAMES = 12
_CURVED = 1.25  # how many times farther the cells must lie from the best plane than from the best sphere
_SPECK = 0.02  # the share of the sphere in a cap of 16 degrees

_NEEDS_A_SPHERE = "The method needs cells on a closed surface such as a sphere or an egg, or on a cap of one."


def table_problems(table: pl.DataFrame) -> list[str]:
    """Why the method does not apply to this table, sorted by track and frame. Empty if it may."""
    if table.is_empty():
        return ["The data is empty: it holds no cell positions. Check the export, and any frame range or layer."]
    if not table.select(pl.all_horizontal(pl.col("t", "x", "y", "z").is_finite().all(ignore_nulls=False))).item():
        return ["Some times or positions are missing or infinite. Remove those rows."]
    problems = []
    counts = np.bincount(table["frame"].to_numpy())
    counts = counts[counts > 0]
    constant = [axis for axis in "xyz" if table[axis].min() == table[axis].max()]
    if constant:
        problems.append(
            f"The data is 2D, not spherical: every cell has the same {' and '.join(constant)}. {_NEEDS_A_SPHERE} "
            "Track the cells in 3D, and export all three coordinates."
        )
    if len(counts) < MIN_FRAMES:
        problems.append(
            f"There are too few frames: {len(counts)}, and velocities and a series in time need {MIN_FRAMES}. "
            "Give a longer recording, or a wider frame range."
        )
    if np.median(counts) < MIN_CELLS:
        problems.append(
            f"There are too few cells: a usual frame has {np.median(counts):.0f}, and fitting a sphere needs "
            f"{MIN_CELLS}. Export all tracks, or choose a range of frames that have more cells."
        )
    linked = pl.col("track_id") == pl.col("track_id").shift()
    if len(counts) >= MIN_FRAMES and not table.select(linked.any()).item():
        problems.append("No track spans two frames, so no cell has a velocity. Link the cells into tracks.")
    if table.select((linked & ((pl.col("t").diff() <= 0) | (pl.col("frame").diff() == 0))).any()).item():
        problems.append("A track holds two cells at one time, or runs backward. Save the table, and use read_tracks.")
    return problems


def flatness(positions: Floats, rows: Rows, spheres: Spheres) -> str | None:
    """Why no sphere suits the cells, if none does. The roundest quarter of the frames decides: a cap may be shallow."""
    full = np.flatnonzero(rows.counts >= MIN_CELLS)
    frames = full[spread_over(len(full), _SAMPLED_FRAMES)]
    centres, radii = spheres.centres[frames], spheres.radii[frames]
    curvature, share = np.zeros(len(radii)), np.zeros(len(radii))
    for frame in np.flatnonzero(np.isfinite(radii)).tolist():
        points = main_cloud(positions[rows.in_frame(frames[frame])].T).T
        offset = points - points.mean(axis=0)
        from_plane = np.abs(offset @ np.linalg.eigh(offset.T @ offset)[1][:, 0]).mean()
        distances = np.maximum(lengths(points - centres[frame]), 1e-12 * radii[frame])
        curvature[frame] = from_plane / max(np.abs(distances - radii[frame]).mean(), 1e-12 * radii[frame])
        curvature[frame] *= 1 - 4 / max(len(points), 5)  # a sphere's four numbers bend to a few cells by chance
        # On a cap that covers a share s of the sphere, the mean direction has the length 1 - s.
        share[frame] = 1 - np.linalg.norm(((points - centres[frame]) / distances[:, None]).mean(axis=0))
    if np.quantile(curvature, 0.75) < _CURVED:
        return "a plane fits the cells about as well as any sphere does"
    if np.quantile(share, 0.75) < _SPECK:
        return f"the cells cover only {np.quantile(share, 0.75):.1%} of the sphere that fits them"
    return None


def no_shell(
    flat: str, positions: Floats, rows: Rows, chosen: PreprocessParameters, squash: Squash | None
) -> DataError:
    """The refusal of cells that no sphere suits, and no other shape that was tried."""
    if squash is not None:
        return DataError(
            f"The data is flat, not spherical: {flat}. It does lie on a sphere if z is in other units than x and y. "
            f"If so, {squash.advice()}"
        )
    if is_solid(positions, rows):
        return DataError(f"The cells form a solid mass, not a shell. {ADVICE}")
    others = (
        "Set `surface` to auto if the embryo is long." if chosen.surface == "sphere" else "No other hollow shape fits."
    )
    return DataError(
        f"The data is flat, not spherical: {flat}. {others} {_NEEDS_A_SPHERE} "
        "If z is in slices and x and y are not, set `scale`. If the file holds several embryos, give one at a time."
    )
