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
from scipy.spatial.transform import Rotation

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.compilation import in_threads
from morphomodes.core.errors import DataError
from morphomodes.core.notices import Notice, checks_behind, serious_first
from morphomodes.core.progress import Progress, announce, silent
from morphomodes.core.units import Units
from morphomodes.data.cells import Cells
from morphomodes.data.quality import Quality
from morphomodes.data.tracks import COLUMNS, Tracks
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing import gaps, pole, quality, solid
from morphomodes.preprocessing.checks import not_cells
from morphomodes.preprocessing.checks.shape import weak_pole
from morphomodes.preprocessing.checks.survey import survey
from morphomodes.preprocessing.checks.turning import turn_removed
from morphomodes.preprocessing.lineage import find_descent
from morphomodes.preprocessing.motion import Motion
from morphomodes.preprocessing.placing import Placed, place
from morphomodes.preprocessing.rigid import Poses
from morphomodes.preprocessing.roll import Roll
from morphomodes.preprocessing.rows import Rows, in_track_order, slices
from morphomodes.preprocessing.shell import Shell
from morphomodes.preprocessing.suitability import table_problems
from morphomodes.preprocessing.tikhonov import smooth_series
from morphomodes.preprocessing.turnover import find_events
from morphomodes.reading.refusals import recalling


def preprocess(
    tracks: Tracks, parameters: PreprocessParameters | None = None, *, progress: Progress = silent, **options: Any
) -> Cells:
    """Fit the surface, denoise and differentiate the tracks, project them on its chart, and turn the pole to +z.

    `options` are the fields of `PreprocessParameters`. Data that is flat, 2D or too small raises a `DataError`.
    """
    chosen, table = PreprocessParameters.resolve(parameters, options), in_track_order(tracks.table)
    progress("fitting the surface", 0.0)
    with recalling(tracks):
        table = _usable(solid.outer_layer(_usable(table)) if chosen.outer_layer else table)
        placed, velocities, roll, done = _without_accidents(table, chosen, tracks.units)
    table, rows, shell, found, motion = placed.table, placed.rows, placed.shell, placed.found, placed.motion
    points = placed.directions
    opening = rows.in_frame(pole.first_full_frame(rows.counts - rows.count(motion.dropped)))
    opening = opening[~motion.dropped[opening]]
    rotation, pole_strength = pole.find_pole(points[opening], chosen)
    for part in slices(len(points)):
        points[part], velocities[part] = points[part] @ rotation.T, velocities[part] @ rotation.T

    progress("following lineages", 0.7)
    order, slots, counts = _frame_order(rows, motion)
    descent = find_descent(table, rows, points, velocities, motion, chosen.lineage_reach)
    names, layer = found.layers or ((), None)
    comings, clones = find_events(descent, rows, points, layer), descent.clones(rows.counts)
    events = comings[order]
    events[slots] = 0
    filled_points, filled_velocities = gaps.cross(points, rows, motion.bridges)
    velocities = _gather(velocities, order, slots, filled_velocities)
    velocities /= rows.interval
    points = _gather(points, order, slots, filled_points)

    progress("checking quality", 0.9)
    report = _report(points, velocities, counts, rows, shell, motion, rotation, pole_strength)
    depths, layer = shell.depths[order], None if layer is None else layer[order]
    report = replace(report, surface=found.kind, **_turning(placed, roll, counts > 0))
    report = quality.on_surface(report, rows.times[counts > 0], points, velocities, depths, layer)
    notices, unseen = survey(placed, report, report.surface_at(rows.times[counts > 0]), comings, chosen, tracks.units)
    notices += weak_pole(pole_strength, len(opening)) if chosen.orient and chosen.pole_axis is None else ()
    warnings = serious_first(notices + done)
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
        unseen=unseen,
        **_carried_over(table, rows, order),
    )


def _usable(table: pl.DataFrame) -> pl.DataFrame:
    if problems := table_problems(table):
        raise DataError(" ".join(problems))
    return table


def _without_accidents(
    table: pl.DataFrame, chosen: PreprocessParameters, units: Units
) -> tuple[Placed, Floats, Roll | None, list[Notice]]:
    """Placed, and placed again without each thing that is to go. With the velocities, the roll, and what was done."""
    (placed, velocities), done = place(table, chosen), list[Notice]()
    if chosen.drop_twins and placed.twins is not None:
        done += not_cells.twins(placed, units.length, dropped=True)
        placed, velocities = place(_usable(placed.table.filter(~placed.twins[0])), chosen)
    if chosen.drop_still and placed.still is not None:
        done += not_cells.still_layer(placed, dropped=True)
        placed, velocities = place(_usable(placed.table.filter(~placed.still[0])), chosen)
    if (roll := placed.roll) is not None and chosen.undo_turns == "all":
        done += turn_removed(roll)
        placed, velocities = place(placed.table, chosen, Poses.about(placed.shell.centres, roll.turns()))
    return placed, velocities, roll, done


def _turning(placed: Placed, roll: Roll | None, kept: Bools) -> dict[str, Any]:
    """The quality report's measures of rotation, and its centres back in the file's coordinates."""
    turns = np.tile(np.eye(3), (len(kept), 1, 1)) if roll is None else roll.turns()
    turns = turns if placed.jolted is None else placed.jolted.turns @ turns
    measures = {"turn": Rotation.from_matrix(turns).as_rotvec()} if roll or placed.jolted else {}
    if placed.undone is not None:
        measures |= {"undone": placed.undone.turns, "centres": placed.undone.in_file(placed.shell.centres)}
    return {name: series[kept] for name, series in measures.items()}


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
