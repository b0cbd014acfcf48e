"""Whether the method applies to a set of tracks, judged quickly on a sample of frames.

A flat slab fits a huge sphere very well, so a good fit proves nothing. The cells are spherical if a sphere fits them
clearly better than a plane does, and they cover more than a speck of it.
"""

from typing import TypedDict

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.data.tracks import Tracks
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing import pole, quality
from morphomodes.preprocessing.centring import find_centres
from morphomodes.preprocessing.rows import Rows, in_track_order, lengths, positions_of, spread_over
from morphomodes.preprocessing.shell import to_unit_shell
from morphomodes.preprocessing.sphere import MIN_CELLS, fit_spheres, main_cloud

MIN_FRAMES = 5
_SAMPLED_FRAMES = 12
_CURVED = 1.25  # how many times farther the cells must lie from the best plane than from the best sphere
_SPECK = 0.02  # the share of the sphere in a cap of 16 degrees

_NEEDS_A_SPHERE = "The method needs cells on a sphere, or on a cap of one."


class Suitability(TypedDict):
    """The `problems` are those for which `preprocess` refuses. If there are any, the measures are None."""

    suitable: bool
    problems: list[str]
    warnings: list[str]
    radius: float | None
    spread: float | None
    cover: float | None
    pole_strength: float | None


def unsuitable(problems: list[str]) -> Suitability:
    return Suitability(
        suitable=False, problems=problems, warnings=[], radius=None, spread=None, cover=None, pole_strength=None
    )


def assess(tracks: Tracks, parameters: PreprocessParameters | None = None) -> Suitability:
    chosen, table = PreprocessParameters.resolve(parameters), in_track_order(tracks.table)
    if problems := problems_of(table):
        return unsuitable(problems)
    rows, points, opening = _sample(table)
    centres, centre_warnings = find_centres(points, rows, chosen.model_copy(update={"centring": "per-frame"}))
    shell = to_unit_shell(points, rows, centres, chosen)
    frames = [points[row[~shell.debris[row]]] for row in map(rows.in_frame, range(len(rows.times)))]
    frames = [frame / lengths(frame)[:, None] for frame in frames]
    first = max(frames[opening:], key=lambda frame: len(frame) > 0)
    rotation, strength, pole_warnings = pole.find_pole(first, chosen)
    cover = np.array([quality.covered_share(frame @ rotation.T) for frame in frames])
    return {
        "suitable": True,
        "problems": [],
        "warnings": quality.shape_warnings(rows.counts, shell.radii, shell.spread, cover, shell.elongation)
        + centre_warnings
        + pole_warnings,
        "radius": shell.radius,
        "spread": float(np.median(shell.spread)),
        "cover": float(np.median(cover)),
        "pole_strength": strength,
    }


def problems_of(table: pl.DataFrame) -> list[str]:
    """Why the method does not apply to this table, sorted by track and frame. Empty if it does."""
    return _table_problems(table) or _shape_problems(*_sample(table)[:2])


def _sample(table: pl.DataFrame) -> tuple[Rows, Floats, int]:
    """Some frames that have enough cells, their positions, and which of them defines the pole."""
    counts = np.bincount(table["frame"].to_numpy())
    full = np.flatnonzero(counts >= MIN_CELLS)
    opening = full[pole.first_full_frame(counts[full])]
    frames = np.union1d(full[spread_over(len(full), _SAMPLED_FRAMES)], opening)
    sample = table.filter(pl.col("frame").is_in(frames.tolist()))
    return Rows.of(sample), positions_of(sample), int(np.searchsorted(frames, opening))


def _table_problems(table: pl.DataFrame) -> list[str]:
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


def _shape_problems(rows: Rows, positions: Floats) -> list[str]:
    """The roundest quarter of the frames decides, so that an embryo may start as a shallow cap."""
    spheres = fit_spheres(positions, rows)
    centres, radii = spheres.centres, spheres.radii
    curvature, share = np.zeros(len(radii)), np.zeros(len(radii))
    for frame in np.flatnonzero(np.isfinite(radii)).tolist():
        points = main_cloud(positions[rows.in_frame(frame)].T).T
        offset = points - points.mean(axis=0)
        from_plane = np.abs(offset @ np.linalg.eigh(offset.T @ offset)[1][:, 0]).mean()
        distances = np.maximum(lengths(points - centres[frame]), 1e-12 * radii[frame])
        curvature[frame] = from_plane / max(np.abs(distances - radii[frame]).mean(), 1e-12 * radii[frame])
        curvature[frame] *= 1 - 4 / max(len(points), 5)  # a sphere's four numbers bend to a few cells by chance
        # On a cap that covers a share s of the sphere, the mean direction has the length 1 - s.
        share[frame] = 1 - np.linalg.norm(((points - centres[frame]) / distances[:, None]).mean(axis=0))
    if np.quantile(curvature, 0.75) < _CURVED:
        finding = "a plane fits the cells about as well as any sphere does"
    elif np.quantile(share, 0.75) < _SPECK:
        finding = f"the cells cover only {np.quantile(share, 0.75):.1%} of the sphere that fits them"
    else:
        return []
    return [
        f"The data is flat, not spherical: {finding}. {_NEEDS_A_SPHERE} "
        "If z is in slices and x and y are not, set `scale`. If the file holds several embryos, give one at a time."
    ]
