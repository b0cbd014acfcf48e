"""The step from tracks to cells on the unit sphere, the chart of their surface.

The embryo is centred and made round first, so that a jolt of the stage is not mistaken for a jump of every cell. From
then on, lengths are in units of the radius and times in usual frame intervals, and no threshold depends on the file's
units. The large arrays are changed in place, since ten million rows and more must fit a worker.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import in_threads
from morphomodes.core.errors import DataError
from morphomodes.core.notices import checks_behind
from morphomodes.core.progress import Progress, announce, silent
from morphomodes.data.cells import Cells
from morphomodes.data.quality import Quality
from morphomodes.data.tracks import COLUMNS, Tracks
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing import gaps, pole, quality, solid
from morphomodes.preprocessing.centring import find_centres
from morphomodes.preprocessing.lineage import find_descent
from morphomodes.preprocessing.motion import Motion, follow
from morphomodes.preprocessing.rows import Rows, in_track_order, positions_of, slices
from morphomodes.preprocessing.shapes import checks as shape_checks
from morphomodes.preprocessing.shapes.find import Found, find_surface
from morphomodes.preprocessing.shell import Shell, to_unit_shell
from morphomodes.preprocessing.sphere import fit_spheres
from morphomodes.preprocessing.suitability import flatness, no_shell, table_problems
from morphomodes.preprocessing.tikhonov import smooth_series
from morphomodes.preprocessing.turnover import find_events


def preprocess(
    tracks: Tracks, parameters: PreprocessParameters | None = None, *, progress: Progress = silent, **options: Any
) -> Cells:
    """Fit the surface, denoise and differentiate the tracks, project them on its chart, and turn the pole to +z.

    `options` are the fields of `PreprocessParameters`. Data that is flat, 2D or too small raises a `DataError`.
    """
    chosen, table = PreprocessParameters.resolve(parameters, options), in_track_order(tracks.table)
    progress("fitting the surface", 0.0)
    table = _usable(solid.outer_layer(_usable(table)) if chosen.outer_layer else table)
    rows, points = Rows.of(table), positions_of(table)
    shell, found, surface_warnings = _onto_surface(table, rows, points, chosen)

    progress("smoothing tracks", 0.3)
    velocities, motion = follow(points, rows, shell.debris, chosen)
    opening = rows.in_frame(pole.first_full_frame(rows.counts - rows.count(motion.dropped)))
    rotation, pole_strength, pole_warnings = pole.find_pole(points[opening[~motion.dropped[opening]]], chosen)
    for part in slices(len(points)):
        points[part], velocities[part] = points[part] @ rotation.T, velocities[part] @ rotation.T

    progress("following lineages", 0.7)
    order, slots, counts = _frame_order(rows, motion)
    descent = find_descent(table, rows, points, velocities, motion, chosen.lineage_reach)
    names, layer = found.layers or ((), None)
    events, clones = find_events(descent, rows, points, layer)[order], descent.clones(rows.counts)
    events[slots] = 0
    filled_points, filled_velocities = gaps.cross(points, rows, motion.bridges)
    points = _gather(points, order, slots, filled_points)
    velocities = _gather(velocities, order, slots, filled_velocities)
    velocities /= rows.interval

    progress("checking quality", 0.9)
    report = _report(points, velocities, counts, rows, shell, motion, rotation, pole_strength)
    depths, layer = shell.depths[order], None if layer is None else layer[order]
    report = quality.on_surface(
        replace(report, surface=found.kind), rows.times[counts > 0], points, velocities, depths, layer
    )
    warnings = [shape_checks.solid_mass()] * found.solid + quality.shape_warnings(report, solid=found.solid)
    warnings += surface_warnings + pole_warnings
    warnings += quality.tracking_warnings(report, chosen.outliers == "fence", motion.believed)
    warnings += quality.break_warnings(rows.count(motion.false_links), rows.count(~rows.begins))
    resolved = chosen.model_dump(mode="json") | {"smoothing": motion.smoothing}
    checks = checks_behind(warnings, tracks.provenance.get("checks", ()))
    return Cells(
        rows.times[counts > 0],
        np.repeat(np.arange(len(report.counts), dtype=np.int32), report.counts),
        points,
        velocities,
        descent.lineages[order],
        shell.radius,
        units=tracks.units,
        name=tracks.name,
        simulated=tracks.simulated,
        warnings=tracks.warnings + announce(warnings),
        provenance={**tracks.provenance, "preprocess": resolved, "quality": report.summary(), "checks": checks},
        quality=report,
        false_links=motion.false_links[order],
        depth=depths,
        layer=layer,
        layers=names,
        events=events,
        clone=None if clones is None else clones[order],
        **_carried_over(table, rows, order),
    )


def _usable(table: pl.DataFrame) -> pl.DataFrame:
    if problems := table_problems(table):
        raise DataError(" ".join(problems))
    return table


def _onto_surface(
    table: pl.DataFrame, rows: Rows, points: Floats, chosen: PreprocessParameters
) -> tuple[Shell, Found, list[str]]:
    """Find the surface, and make it the unit sphere, in place."""
    spheres = fit_spheres(points, rows)
    flat = flatness(points, rows, spheres)
    if flat and chosen.surface == "sphere":
        raise no_shell(flat, points, rows, chosen)
    found = find_surface(table, rows, points, spheres, chosen)
    if flat and not found.hollow:
        raise no_shell(flat, points, rows, chosen)
    if found.surface is None:
        centres, warnings = find_centres(points, rows, spheres, chosen)
    else:
        centres, warnings = found.surface.centres, shape_checks.z_scale(found.surface, points, rows)
    if found.layers is not None and "layer" not in table.columns:
        warnings.append(shape_checks.layers_found(*found.layers))
    return to_unit_shell(points, rows, centres, found, chosen), found, warnings


def _carried_over(table: pl.DataFrame, rows: Rows, order: Ints) -> dict[str, Any]:
    """What the table says of each cell besides its place: its track and mother, and further numbers."""
    daughters = table.filter(rows.begins).filter(pl.col("parent_track_id") >= 0)
    numbers = table.select(cs.numeric() - cs.by_name(*COLUMNS, "layer", require_all=False))
    return {
        "track": table["track_id"].shrink_dtype().to_numpy()[order],
        "parents": daughters.select("track_id", "parent_track_id").to_numpy(),
        "columns": {column.name: column.cast(pl.Float64).to_numpy()[order] for column in numbers},
    }


def _frame_order(rows: Rows, motion: Motion) -> tuple[Ints, Ints, Ints]:
    """The row behind each cell of the result, the places of the cells that fill gaps, and each frame's count."""
    kept, bridges = rows.counts - rows.count(motion.dropped), motion.bridges
    places = np.cumsum(kept)[bridges.frame]
    order = np.insert(rows.by_frame[~motion.dropped[rows.by_frame]], places, bridges.before)
    return order, places + np.arange(len(places)), kept + np.bincount(bridges.frame, minlength=len(kept))


def _gather(vectors: Floats, order: Ints, slots: Ints, fillers: Floats) -> Floats:
    gathered = np.empty((len(order), 3))
    in_threads(lambda part: vectors.take(order[part], 0, gathered[part], mode="clip"), slices(len(order)))
    gathered[slots] = fillers
    return gathered


def _report(
    directions: Floats,
    velocities: Floats,
    counts: Ints,
    rows: Rows,
    shell: Shell,
    motion: Motion,
    rotation: Floats,
    pole_strength: float,
) -> Quality:
    """A frame that has lost all its cells is left out."""
    kept = counts > 0
    frames = np.split(directions, np.cumsum(counts[kept])[:-1])
    return Quality(
        counts=counts[kept],
        radii=shell.radii[kept],
        spread=shell.spread[kept],
        cover=np.array([quality.covered_share(frame) for frame in frames]),
        growth_rate=_growth_rate(rows.clock[kept], counts[kept]) / rows.interval,
        centres=shell.centres[kept],
        speeds=(motion.speeds * shell.radii / rows.interval)[kept],
        outliers=rows.count(motion.dropped | motion.false_links | motion.too_fast)[kept],
        rotation=rotation,
        noise=None if motion.noise is None else motion.noise * shell.radius,
        smoothing=motion.smoothing,
        pole_strength=pole_strength,
        elongation=shell.elongation,
        stretch=None if shell.stretch is None else shell.stretch[kept],
        relief=None if shell.relief is None else shell.relief[kept],
        filled=len(motion.bridges.frame),
        dropped={
            "off_shell": int(shell.debris.sum()),
            "false_links": int(motion.false_links.sum()),
            "too_fast": int(motion.too_fast.sum()),
            "without_velocity": int(np.isnan(velocities[:, 0]).sum()),
        },
    )


def _growth_rate(clock: Floats, counts: Ints) -> Floats:
    """The slope of `log N`, smoothed over a thirtieth of the recording. A frame with few cells counts for little."""
    slack = min(max(len(clock) / 30, 1), 300) ** 4 * np.median(counts) / counts
    return smooth_series(clock, np.log(counts)[:, None], slack)[1][:, 0]
