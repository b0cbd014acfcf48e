"""Track ids and parent ids as whole numbers that can be trusted."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Ints
from morphomodes.reading.building.links import NONE
from morphomodes.reading.context import Reading
from morphomodes.reading.identifiers import tracked_and_parents

_UNKNOWN = -2
"""A parent that the file names and does not hold."""
_LARGEST_KEPT = 2**62


def whole_ids(table: pl.DataFrame, reading: Reading) -> tuple[pl.DataFrame, bool]:
    """Make `track` and `parent` Int64, and say if they still are the file's own. No track is null; no parent, -1."""
    if "parent" not in table.columns:
        table = table.with_columns(parent=pl.lit(None, table["track"].dtype))
    track, parent = tracked_and_parents(table["track"], table["parent"], reading)
    table = table.with_columns(track=track, parent=parent)
    in_range = track.dtype.is_integer() and table["track"].is_between(0, _LARGEST_KEPT).all()
    own = in_range and "group" not in table.columns
    return (table if own else _renumbered(table)).with_columns(pl.col("parent").fill_null(NONE)), own


def _renumbered(table: pl.DataFrame) -> pl.DataFrame:
    group = ["group"] if "group" in table.columns else []
    keys = [*group, "track"]
    index = table.select(keys).drop_nulls("track").unique().sort(keys)
    index = index.with_columns(number=pl.int_range(1, pl.len() + 1))
    track, parent = (
        table.select(*group, track=name).join(index, on=keys, how="left", nulls_equal=True, maintain_order="left")
        for name in ("track", "parent")
    )
    named = pl.when(pl.col("parent").is_not_null()).then(parent["number"].fill_null(_UNKNOWN))
    return table.with_columns(track=track["number"], parent=named).drop(group)


def number_untracked(table: pl.DataFrame, reading: Reading) -> tuple[pl.DataFrame, pl.Series]:
    """Make each detection without a track a track of its own. Also give the ids of these."""
    if not table["track"].has_nulls():
        return table, table["track"].clear()
    untracked = table.filter(pl.col("track").is_null())
    distinct = untracked.unique(["step", "x", "y", "z"], keep="first").sort("step", "x", "y", "z")
    reading.left_out("repeated-rows", untracked.height - distinct.height, "repeated row", "without a track id")
    first = table.select(pl.max_horizontal(pl.col("track", "parent").max(), 0)).item() + 1
    numbered = distinct.with_columns(track=pl.int_range(pl.len()) + min(first, _LARGEST_KEPT + 1))
    return pl.concat([table.drop_nulls("track"), numbered]), numbered["track"]


def unlinked(table: pl.DataFrame) -> pl.Series:
    """The ids of the tracks that are one detection, with neither parent nor daughter. `table` is sorted."""
    track = pl.col("track")
    single = table.filter(track.ne_missing(track.shift()), track.ne_missing(track.shift(-1)), pl.col("parent") == NONE)
    return single["track"].filter(~single["track"].is_in(table["parent"].unique().implode()))


def sound_parents(table: pl.DataFrame, reading: Reading | None) -> pl.DataFrame:
    """One parent per track, which exists and starts earlier, so that lineages hold no loop. `table` is sorted."""
    track, step, parent = (table[name].to_numpy() for name in ("track", "step", "parent"))
    if (parent == NONE).all():
        return table
    starts = np.flatnonzero(np.r_[True, track[1:] != track[:-1]])
    named = _first_named(parent, starts)
    place = np.minimum(np.searchsorted(track[starts], named), len(starts) - 1)
    exists = track[starts][place] == named
    sound = exists & (step[starts][place] < step[starts])
    if reading:
        reading.left_out(
            "parents-dropped", int((~exists & (named != NONE)).sum()), "parent id", "of a track that was not read"
        )
        reading.left_out(
            "parents-dropped",
            int((exists & ~sound).sum()),
            "parent id",
            "of a track that starts no earlier than its daughter",
        )
    return table.with_columns(parent=np.repeat(np.where(sound, named, NONE), np.diff(starts, append=len(track))))


def _first_named(parent: Ints, starts: Ints) -> Ints:
    """Some writers give the parent in every row of a track, and some in only one."""
    rows = np.flatnonzero(parent != NONE)
    first = rows[np.minimum(np.searchsorted(rows, starts), len(rows) - 1)]
    within = (first >= starts) & (first < np.r_[starts[1:], len(parent)])
    return np.where(within, parent[first], NONE)
