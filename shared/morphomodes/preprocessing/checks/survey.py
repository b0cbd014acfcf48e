"""All checks of one embryo. A general finding gives way to one that names its cause."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.notices import Notice, serious_first
from morphomodes.core.units import Units
from morphomodes.data.quality import Quality
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.checks import not_cells, shape, timing, tracking, turning, view
from morphomodes.preprocessing.placing import Placed
from morphomodes.preprocessing.unseen import find_planes, loose_ends
from morphomodes.sphere.surface import Surface

_EXPLAINS = {
    "solid-mass": {"thick-shell", "not-round"},
    "z-scale": {"thick-shell", "not-round", "small-cover", "radius-changes", "centre-uncertain", "fading"},
}


def survey(
    placed: Placed, quality: Quality, surface: Surface, events: Ints, chosen: PreprocessParameters, units: Units
) -> tuple[list[Notice], Floats | None]:
    """The warnings, and the caps that were not seen. The directions have their pole at +z by now."""
    found, unseen = _of_view(placed, quality, surface, events, units)
    found += [*turning.sudden_turn(placed, chosen.undo_turns != "none"), *timing.frames_skipped(placed)]
    found += turning.steady_turn(placed, quality.rotation, units.time) if chosen.undo_turns != "all" else ()
    named = {frame for notice in found if notice.check["code"] != "view-lost" for frame in notice.check["frames"]}
    found += [*timing.interval_changes(placed, units.time), *tracking.tracks_jump(placed, named)]
    found += [*not_cells.twins(placed, units.length), *not_cells.still_layer(placed)]
    found += [*shape.z_scale(placed.squash), *shape.solid_mass(placed.found.solid and not placed.squash)]
    for check in (shape.thick_shell, shape.not_round, shape.radius_changes, shape.small_cover, shape.few_cells):
        found += check(quality)
    found += [*shape.centre_uncertain(placed.centres), *shape.centre_borrowed(placed.centres)]
    if "layer" not in placed.table.columns and not _only_still_layer(placed):
        found += shape.layers_by_depth(placed.found.layers)
    found += tracking.many_outliers(quality) if chosen.outliers == "fence" else ()
    found += [*tracking.fast_cells(quality, placed.motion.believed), *tracking.few_velocities(quality)]
    grave = [notice.check["code"] for notice in found if notice.check["severity"] == "serious"]
    explained = {code for cause in grave for code in _EXPLAINS.get(cause, ())}
    return serious_first(notice for notice in found if notice.check["code"] not in explained), unseen


def _of_view(
    placed: Placed, quality: Quality, surface: Surface, events: Ints, units: Units
) -> tuple[list[Notice], Floats | None]:
    arriving, vanishing = loose_ends(placed.rows, events)
    parts = [*view.view_lost(placed, quality, surface, vanishing), *view.view_late(placed, surface, arriving)]
    if parts:
        named = np.concatenate([part.notice.check["frames"] for part in parts])
        away = ~np.isin(placed.rows.frame, np.add.outer(named, [-1, 0, 1]))
        arriving, vanishing = arriving & away, vanishing & away
    for plane in find_planes(placed, arriving | vanishing):
        parts += view.field_of_view(plane, surface, units.length)
    found, caps = [part.notice for part in parts], [cap for part in parts for cap in part.caps]
    found += view.sparse_frames(quality)
    found += () if caps else view.fading(placed, quality, arriving, vanishing)
    return found, np.array(caps) if caps else None


def _only_still_layer(placed: Placed) -> bool:
    """Whether the layers are just the cells and the still objects, which have a warning of their own."""
    if placed.still is None or (layers := placed.found.layers) is None or len(layers.names) > 2:
        return False
    return bool((np.bincount(layers.of_rows, placed.still[0]) > np.bincount(layers.of_rows) / 2).any())
