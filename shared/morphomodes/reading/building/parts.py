"""Parts of one recording, pasted into one table or kept in several files, as one table."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.reading.building.seams import Part, Seam
from morphomodes.reading.context import Reading, counted

_MOST_PASTED, _AROUND = 50, 10


def join_pasted(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Where time starts anew within a table and the cells go on, continue the time."""
    chosen = reading.parameters.parts
    if chosen == "simultaneous":
        return table
    for cuts, evident in _possible_cuts(table):
        if not (seams := _seams_at(table, cuts)):
            continue
        if chosen == "consecutive" or all(seam.cells_go_on for seam in seams):
            return one_after_another(seams, reading)
        if evident and not any(map(_is_explained, seams)):
            _warn_of_overlay(cuts, seams[0].after, reading)
            break
    return table


def _possible_cuts(table: pl.DataFrame) -> Iterator[tuple[list[int], bool]]:
    """Rows at which the order of the table starts over, and whether a tracker would hardly write that by itself.

    A table is in the order of time, or of the tracks' ids. Ids that rise through all parts show a new part by a
    leap, or by returning to tracks of the first frame.
    """
    time = table[Part(table).when].fill_nan(None)
    yield _falls(time), True
    if "track" not in table.columns or time.null_count() == len(time) or time.is_sorted():
        return
    heads = table["track"].ne_missing(table["track"].shift()).arg_true()
    ids = table["track"].gather(heads)
    if ids.dtype.is_integer():
        yield heads.gather(_falls(ids)).to_list(), True
        yield heads.filter(ids.diff() > len(ids)).head(_MOST_PASTED + 1).to_list(), True
    # Single tracks may be out of order, so most of those on either side decide.
    founds = (time.gather(heads) == time.min()).cast(pl.Int32)
    before, after = (founds.rolling_sum(_AROUND).shift(shift) for shift in (1, 1 - _AROUND))
    returns = (founds.diff() == 1) & (before <= 1) & (after >= _AROUND - 1)
    yield heads.filter(returns).head(_MOST_PASTED + 1).to_list(), False


def _seams_at(table: pl.DataFrame, cuts: list[int]) -> list[Seam]:
    """Empty unless each block of rows goes back to times of the one before."""
    if not 0 < len(cuts) <= _MOST_PASTED:
        return []
    parts = [Part(table[start:end]) for start, end in pairwise([0, *cuts, table.height])]
    if min(len(part.times) for part in parts) < 2:
        return []
    seams = [Seam(*pair) for pair in pairwise(parts)]
    return seams if all((seam.restarts or seam.repeats_frames) and not _runs_backward(seam) for seam in seams) else []


def _falls(values: pl.Series) -> list[int]:
    return (values < values.forward_fill().shift()).arg_true().head(_MOST_PASTED + 1).to_list()


def _runs_backward(seam: Seam) -> bool:
    """Parts in the wrong order cover no time twice, and need no mending."""
    return bool(seam.after.times[-1] < seam.before.times[0])


def _is_explained(seam: Seam) -> bool:
    """Layers, views, repeated rows and a few added tracks are listed one after another too."""
    before, after = seam.cells
    labels = [name for name in ("group", "layer", "selector") if name in before.columns]
    if any(not before[name].is_in(after[name].implode()).any() for name in labels):
        return True
    return seam.is_copy or not seam.shares_space


def _warn_of_overlay(cuts: list[int], second: Part, reading: Reading) -> None:
    reading.warn(
        "parts-overlaid",
        f"The time starts anew {counted(len(cuts), 'time')} in the file, first after {counted(cuts[0], 'position')}, "
        f"so blocks of rows cover the same {len(second.times):,} frames and were laid over each other. If they are "
        "parts of a recording that follow one another, set `parts` to consecutive. If they are cells of one embryo at "
        "the same times, set it to simultaneous. If they are several embryos, give each its own file.",
        restarts=len(cuts),
        position=cuts[0],
    )


def one_after_another(seams: Sequence[Seam], reading: Reading) -> pl.DataFrame:
    """The parts on one clock. Frames that two parts share count once, and ids stay apart unless they go on."""
    parts = [seams[0].before, *(seam.after for seam in seams)]
    tables, generations = [parts[0].table], [0]
    shifts = dict.fromkeys((name for name in ("frame", "time") if name in parts[0].table.columns), 0.0)
    frames, restarts = 0, []
    for seam in seams:
        shared = _shared_times(seam)
        frames += len(seam.before.times) - len(shared)
        if seam.restarts:
            restarts.append(frames)
            shifts = {name: shift + _delay(seam, name, bool(len(shared))) for name, shift in shifts.items()}
        if len(shared):
            tables[-1] = _hiding(tables[-1], seam.before.table[seam.before.when] >= shared[0], reading)
        tables.append(seam.after.table.with_columns(pl.col(name) + shift for name, shift in shifts.items()))
        generations.append(generations[-1] + (not seam.ids_go_on))
    if restarts:
        _warn_of_restarts(restarts, generations[-1] > 0 and "track" in tables[0].columns, reading)
    return side_by_side(tables, generations)


def _shared_times(seam: Seam) -> Floats:
    times = seam.before.times
    if seam.repeats_frames:
        return np.asarray(times[times >= seam.after.times[0]])
    return times[-1:] if seam.restarts and seam.mismatch == 0 else times[:0]


def _delay(seam: Seam, name: str, shares_a_frame: bool) -> float:
    """What to add to this column of the later part, so that it begins one usual step after the earlier one ends."""
    before, after = (
        part.table.filter(pl.col(name).is_finite()).group_by(part.when).agg(mark=pl.median(name))["mark"].sort()
        for part in (seam.before, seam.after)
    )
    if before.is_empty() or after.is_empty():
        return 0.0
    steps = np.r_[np.diff(before), np.diff(after)]
    step = 0.0 if shares_a_frame else np.quantile(steps, 0.5, method="lower") if len(steps) else 1.0
    return float(before[-1] + step - after[0])


def _hiding(table: pl.DataFrame, rows: pl.Series, reading: Reading) -> pl.DataFrame:
    rows = rows.fill_null(False)
    reading.left_out("repeated-rows", int(rows.sum()), "position", "in frames that the next part holds too")
    return table.with_columns(hidden=rows | table["hidden"] if "hidden" in table.columns else rows)


def _warn_of_restarts(frames: list[int], tracks_end: bool, reading: Reading) -> None:
    later = f", and {counted(len(frames) - 1, 'time')} more" if len(frames) > 1 else ""
    reading.warn(
        "time-restarts",
        f"The time runs backwards and starts anew at what is now frame {frames[0]}{later}, as where parts of a "
        "recording were pasted together. The parts were put one after another, with no pause between them"
        f"{', and their tracks end where they meet' if tracks_end else ''}. If there was a pause, correct the times "
        "in the file. To keep the times as they are, set `parts` to simultaneous.",
        frames,
        restarts=len(frames),
    )


def side_by_side(tables: Sequence[pl.DataFrame], generations: Sequence[int]) -> pl.DataFrame:
    """All rows. The same track id in tables of different `generations` is not the same track."""
    numbered = (table.with_columns(part=pl.lit(number)) for table, number in zip(tables, generations, strict=True))
    table = pl.concat(numbered, how="diagonal_relaxed")
    if "hidden" in table.columns:
        table = table.with_columns(pl.col("hidden").fill_null(False))
    if "track" in table.columns:
        ids = [name for name in ("group", "track") if name in table.columns]
        named = table.select(*ids, "part").unique().filter(pl.col("track").cast(pl.String) != "-1")
        if named.height > named.n_unique(ids):
            table = table.with_columns(group=pl.concat_str("part", *ids[:-1], separator=" ", ignore_nulls=True))
    return table.drop("part")
