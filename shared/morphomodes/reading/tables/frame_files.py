"""A recording with one file or sheet for each frame, as one table."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

import polars as pl

from morphomodes.core.progress import silent
from morphomodes.reading.context import STAGE, Reading, counted, quoted
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.extract import found_roles
from morphomodes.reading.tables.roles import evident_roles
from morphomodes.reading.tables.table import ROW, Column, Kind, Table

_FRAME = Column("frame in the file's name", "frame")


def frames_as_one(tables: Mapping[str, Table], reading: Reading) -> tuple[list[str], Table] | None:
    """The names of the tables that are frames, and their rows as one table. None if there are no such.

    Frames have the same columns, one time each or none at all, and names that differ in one number.
    """
    placed = {name: table for name, table in tables.items() if {"x", "y"} <= _roles(table, reading)}
    headers = Counter(tuple(table.columns) for table in placed.values())
    usual = max(headers, key=headers.__getitem__, default=())
    placed = {name: table for name, table in placed.items() if tuple(table.columns) == usual}
    if not (numbers := _numbers_in(list(placed))):
        return None
    reading.check("max_frames", len(numbers), "frames")
    frames = {name: placed[name] for name in sorted(placed, key=numbers.__getitem__)}
    first, *others = frames.values()
    joined = dataclasses.replace(first, chunks=partial(_chunks, frames, numbers))
    if _roles(first, reading) & {"frame", "time"}:
        times = [_times(table, reading) for table in (first, others[-1])]
        if max(map(len, times)) > 1:
            return None
        if times[0] != times[1]:
            return list(frames), joined
    # Where every file gives the same time, that is the time within the file, and tells nothing.
    columns = [Column(column.name, "") if _is_time(column, reading) else column for column in first.columns]
    sample = [[*row[: len(columns)], str(min(numbers.values()))] for row in first.sample]
    return list(frames), dataclasses.replace(joined, columns=[*columns, _FRAME], sample=sample)


def _roles(table: Table, reading: Reading) -> set[str]:
    return evident_roles(table.columns, reading.parameters, by_number=True)


def _is_time(column: Column, reading: Reading) -> bool:
    return bool(evident_roles([column], reading.parameters) & {"frame", "time"})


def _times(table: Table, reading: Reading) -> set[float]:
    roles = found_roles(table, reading.parameters)
    when = "frame" if "frame" in roles else "time"
    body = read_body(table, {when: roles[when]}, reading.quietly())
    # Clock times are counted from each table's first, so only their spelling tells them apart.
    start = hash(table.sample[0][roles[when]]) if body.clock and table.sample else 0
    return {start + time for time in body.table[when].drop_nulls().unique().head(2)}


def _numbers_in(names: list[str]) -> dict[str, int]:
    """The one number in which the names differ. Empty if they differ in anything else."""
    pieces = [re.split(r"(\d{1,9})", name) for name in names]
    if len(names) < 2 or len(set(map(len, pieces))) > 1:
        return {}
    varying = {choices for choices in zip(*pieces, strict=True) if len(set(choices)) > 1}
    if len(varying) != 1 or not all(map(str.isdecimal, choices := varying.pop())):
        return {}
    numbers = dict(zip(names, map(int, choices), strict=True))
    return numbers if len(set(numbers.values())) == len(names) else {}


def _chunks(
    frames: Mapping[str, Table], numbers: Mapping[str, int], wanted: Mapping[int, Kind], reading: Reading
) -> Iterator[pl.DataFrame]:
    first, *_, last = frames
    added = len(frames[first].columns)
    reading.warn(
        "files-joined",
        f"Joined {counted(len(frames), 'file')} of one frame each, from {quoted(first)} to {quoted(last)}"
        f"{', with the number in each name as its frame' if added in wanted else ''}.",
        files=len(frames),
    )
    own = {place: kind for place, kind in wanted.items() if place != added}
    for done, (name, table) in enumerate(frames.items()):
        reading.progress(STAGE, done / len(frames))
        for chunk in table.chunks(own, dataclasses.replace(reading, progress=silent)):
            blank = pl.all_horizontal(pl.exclude(ROW).cast(pl.String).str.strip_chars().fill_null("") == "")
            frame = {str(added): pl.lit(float(numbers[name]))} if added in wanted else {}
            yield chunk.filter(~blank).with_columns(pl.col(ROW).cast(pl.String) + f" of {quoted(name)}", **frame)
