"""Frames whose cells have times of their own, as when each plane of a stack is stamped, and no frame number."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.reading.context import Reading

_SAMPLED_TRACKS = 100
_PAUSES = (1 / 2, 1 / 4, 1 / 10, 1 / 20)
"""The pauses that are tried as the end of a frame, in usual steps of a track."""


def gather_frames(table: pl.DataFrame, marks: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """From the distinct times `marks`, the first and the middle time of each frame.

    Times are joined only if they come in groups that are shorter than a track's step, and in which no track has two.
    """
    pauses = np.diff(marks)
    if "track" not in table.columns or len(marks) < 3 or pauses.min() > pauses.max() / 2:
        return marks, marks
    some = table["track"].gather_every(table.height // _SAMPLED_TRACKS + 1)
    before, after = _steps(table.filter(pl.col("track").is_in(some.implode())))
    step = float(np.median(after - before)) if len(before) else 0.0
    for share in _PAUSES:
        ends = pauses > share * step
        first, last = marks[np.r_[True, ends]], marks[np.r_[ends, True]]
        if ends.all():
            break
        if (last - first).max() < step and not _any_track_twice(table, first):
            reading.warn(
                "times-staggered",
                f"The cells of a frame differ in time by up to {(last - first).max():.2g}. The {len(marks):,} times "
                f"were gathered into {len(first):,} frames, each at its middle time. If a column numbers the frames, "
                "name it in `frame_column`.",
            )
            return first, first + (last - first) / 2
    return marks, marks


def _steps(table: pl.DataFrame) -> tuple[Floats, Floats]:
    """The times before and after each step of each track. The id -1 marks untracked cells."""
    ids = [name for name in ("group", "track") if name in table.columns]
    visits = table.select(*ids, "time").filter(pl.col("track").cast(pl.String) != "-1").unique().sort(*ids, "time")
    follows = ~visits.select(pl.struct(ids).is_first_distinct()).to_series().to_numpy()[1:]
    times = visits["time"].to_numpy()
    return times[:-1][follows], times[1:][follows]


def _any_track_twice(table: pl.DataFrame, starts: Floats) -> bool:
    before, after = (np.searchsorted(starts, times, side="right") for times in _steps(table))
    return bool((before == after).any())
