"""What one file holds, as far as its start tells: enough to sort the files of a folder, and never an error."""

import dataclasses
import re
import tempfile
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from morphomodes.core.errors import LimitError, MorphomodesError
from morphomodes.core.progress import silent
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading import hdf5, organoid_tracker, tgmm, xml_stream
from morphomodes.reading.context import Reading, unless_damaged
from morphomodes.reading.discovery import find_source
from morphomodes.reading.sample_sheet import is_sample_sheet
from morphomodes.reading.tables import extract, parquet, workbook
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.delimited import open_text
from morphomodes.reading.tables.roles import evident_roles
from morphomodes.reading.tables.table import Table
from morphomodes.reading.unpacking import first_bytes, unpack

_GLANCE = Limits(max_unpacked_bytes=2**24, max_members=100)
_STATISTICS = (
    {"unit", "category"},
    {"trackindex", "numberspots"},
)  # columns of Imaris, and of TrackMate's table of tracks
_LINEAGE = re.compile(r"(man|res)_track\.txt")  # of the Cell Tracking Challenge


class Glance(NamedTuple):
    holds: Literal["tracks", "frame", "companion", "sheet", "nothing"]
    """A companion goes with a table of positions, as its links or one of its statistics."""
    start: float | None = None
    """The first time in a table of tracks."""


def glance(path: Path, parameters: ReadParameters) -> Glance:
    if _LINEAGE.fullmatch(path.name):
        return Glance("companion")
    reading = Reading(parameters, _GLANCE, silent)
    try:
        with unless_damaged("file"), tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch:
            files = unpack(path, path.name, Path(scratch), reading)
            found = _of_file(files[path.name], reading) if path.name in files else Glance("tracks")
    except LimitError:  # only tracks are this large
        return Glance("tracks")
    except MorphomodesError:
        found = Glance("nothing")
    return Glance("sheet") if found.holds != "tracks" and is_sample_sheet(path, parameters) else found


def _of_file(path: Path, reading: Reading) -> Glance:
    start = first_bytes(path)
    if start.startswith(parquet.MAGIC):
        return _of_table(parquet.open_parquet(path, reading), reading)
    if start.startswith(workbook.MAGICS):
        sheets = [_of_table(table, reading) for table in workbook.open_sheets(path, reading).values()]
        placed = any(each.holds in ("tracks", "frame") for each in sheets)
        return sheets[0] if len(sheets) == 1 else Glance("tracks" if placed else "nothing")
    if not start.startswith(hdf5.MAGIC) and not organoid_tracker.is_aut(path, reading):
        if (root := xml_stream.root_of(path, reading)) is None:
            return _of_table(open_text(path, reading), reading)
        if root == tgmm.ROOT:
            return Glance("frame")
    find_source({path.name: path}, reading)
    return Glance("tracks")


def _of_table(table: Table, reading: Reading) -> Glance:
    if not extract.holds_positions(table, reading):
        keys = [column.key for column in table.columns]
        is_statistic = keys[1:2] == ["unit"] or any(marks <= set(keys) for marks in _STATISTICS)
        if extract.holds_links(table) or is_statistic:
            return Glance("companion")
        placed = {"x", "y"} <= evident_roles(table.columns, reading.parameters, by_number=True)
        return Glance("frame" if placed and table.sample else "nothing")
    first = dataclasses.replace(table, chunks=lambda wanted, reading: islice(table.chunks(wanted, reading), 1))
    try:
        roles = extract.found_roles(table, reading.parameters)
        when = "frame" if "frame" in roles else "time"
        times = read_body(first, {when: roles[when]}, reading).table[when].drop_nulls().unique().sort()
    except MorphomodesError:  # it is for the reader to say what is wrong with them
        return Glance("tracks")
    return Glance("tracks", times[0]) if len(times) > 1 else Glance("frame" if len(times) else "nothing")
