"""The steps from detections to the table of `Tracks`, in their order."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools
from morphomodes.core.errors import FormatError
from morphomodes.core.units import Units
from morphomodes.reading.building import filtering, ids, plausibility
from morphomodes.reading.building.dropping import without_dropped
from morphomodes.reading.building.links import follow_links
from morphomodes.reading.building.parts import join_pasted
from morphomodes.reading.building.shared_ids import split_shared_ids
from morphomodes.reading.building.timing import number_steps, warn_of_leap
from morphomodes.reading.building.true_tracks import check_lineages
from morphomodes.reading.carried import carried_columns
from morphomodes.reading.context import Reading
from morphomodes.reading.detections import Detections, IdColumn


def build(detections: Detections, reading: Reading) -> tuple[pl.DataFrame, Units]:
    """The table of the tracks, and its units. `detections` is emptied, so that a large file is not held twice."""
    if detections.table.is_empty():
        raise FormatError("The file is empty: it holds no positions. Export the tracks again.")
    table, clock = number_steps(join_pasted(detections.table, reading), detections, reading)
    for name in detections.table.columns:
        detections.table.drop_in_place(name)
    # Links are followed before any row is left out, so that a missing position is a gap, and not the track's end.
    if detections.links is None:
        table, own_ids = ids.whole_ids(table, reading)
    else:
        table, own_ids = follow_links(table, detections.links, reading), False
    table = filtering.usable_rows(table, reading)
    table, length_unit = filtering.scaled(table, detections.length_unit, reading)
    table, untracked = ids.number_untracked(table, reading)
    table = ids.sound_parents(_one_cell_per_frame(table, detections.id_column, reading), reading)
    plausibility.check(table, detections, reading)
    kept = without_dropped(table, untracked if detections.links is None else ids.unlinked(table), own_ids, reading)
    if (kept := filtering.in_frame_range(kept, reading)).height < table.height:
        table = ids.sound_parents(kept, None)
    step = table["step"].to_numpy()
    present = np.bincount(step, minlength=len(clock.times)) > 0
    warn_of_leap(clock.times[present], reading)
    tracks = table.select(
        track_id="track",
        parent_track_id="parent",
        frame=(np.cumsum(present) - 1)[step],
        t=clock.times[step],
        x="x",
        y="y",
        z="z",
    )
    return tracks.hstack(carried_columns(table, detections.origin.columns, reading)), Units(length_unit, clock.unit)


def _one_cell_per_frame(table: pl.DataFrame, column: IdColumn | None, reading: Reading) -> pl.DataFrame:
    table = _sorted(table)
    if (repeats := _repeats(table)).any():
        shared = np.r_[repeats, False] | np.r_[False, repeats]
        first = table.filter(shared).select(pl.struct("track", "step", "x", "y", "z").is_first_distinct()).to_series()
        reading.left_out(
            "repeated-rows", int((~first).sum()), "repeated row", "with the same id, time and position as another"
        )
        keep = ~shared
        keep[shared] = first.to_numpy()
        table = table.filter(keep)
        if _repeats(table).any():
            check_lineages(table, column, reading)
            table = _sorted(split_shared_ids(table, reading))
    return table


def _repeats(table: pl.DataFrame) -> Bools:
    track, step = table["track"].to_numpy(), table["step"].to_numpy()
    return np.asarray((track[1:] == track[:-1]) & (step[1:] == step[:-1]))


def _sorted(table: pl.DataFrame) -> pl.DataFrame:
    """By track and step. `table` is used up, a column at a time, to save memory."""
    track, step = table["track"].to_numpy(), table["step"].to_numpy()
    # Where both and the number of the row fit in one integer, a plain sort is several times faster.
    row_bits, step_bits = len(track).bit_length(), int(step.max()).bit_length()
    if int(np.ptp(track)).bit_length() + step_bits + row_bits > 63:
        return table.sort("track", "step", maintain_order=True)
    key = track - track.min()
    for bits, low in ((step_bits, step), (row_bits, np.arange(len(track)))):
        key <<= bits
        key |= low
    key.sort()
    key &= 2**row_bits - 1
    order = pl.Series(key.astype(np.uint32))
    return pl.DataFrame([table.drop_in_place(name).gather(order) for name in table.columns])
