"""Tracks that the user leaves out. This comes after they are numbered, so that an id means what warnings call it."""

import numpy as np
import polars as pl

from morphomodes.core.errors import ParameterError
from morphomodes.parameters.reading import id_range
from morphomodes.reading.context import Reading, counted, listed


def without_dropped(table: pl.DataFrame, untracked: pl.Series, own_ids: bool, reading: Reading) -> pl.DataFrame:
    """`untracked` are the ids of the detections without a track. `own_ids` says that the other ids are the file's."""
    kept = _without_named(table, own_ids, reading) if reading.parameters.drop_tracks else table
    if len(untracked):
        kept = _without_untracked(kept, untracked, reading)
    if kept.is_empty():
        raise ParameterError("No track is left. Leave out fewer with `drop_tracks`, or go without `drop_untracked`.")
    return kept


def _without_named(table: pl.DataFrame, own_ids: bool, reading: Reading) -> pl.DataFrame:
    ids = table["track"].unique().sort().to_numpy()
    chosen, absent = np.zeros(len(ids), bool), []
    for text in reading.parameters.drop_tracks or ():
        first, last = id_range(text)
        start, end = np.searchsorted(ids, first), np.searchsorted(ids, last, side="right")
        chosen[start:end] = True
        absent += [text] * int(start == end)
    if absent:
        raise ParameterError(
            f"`drop_tracks` names {listed(absent)}, and no track has such an id. The ids run from {ids[0]} to "
            f"{ids[-1]}{'' if own_ids else ', and are not those of the file'}."
        )
    kept = table.filter(~pl.col("track").is_in(pl.Series(ids[chosen]).implode()))
    reason = f"in {counted(int(chosen.sum()), 'track')} that `drop_tracks` names"
    reading.left_out("rows-not-chosen", table.height - kept.height, "position", reason)
    if not own_ids:
        reading.warn(
            "ids-renumbered",
            "The tracks of this file are numbered anew. `drop_tracks` went by those numbers, which warnings and "
            "exports show, and not by any id in the file.",
        )
    return kept


def _without_untracked(table: pl.DataFrame, untracked: pl.Series, reading: Reading) -> pl.DataFrame:
    alone = table["track"].is_in(untracked.implode())
    count = int(alone.sum())
    if reading.parameters.drop_untracked:
        reading.left_out("rows-not-chosen", count, "position", "without a track")
        return table.filter(~alone)
    if count:
        reading.warn(
            "untracked-kept",
            f"Kept {counted(count, 'untracked position')} as one-point tracks, for density only. If they are not "
            "cells, leave them out with `drop_untracked`.",
            count=count,
        )
    return table
