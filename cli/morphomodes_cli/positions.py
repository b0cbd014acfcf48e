"""Positions as a user gives them: typed as x,y,z, or in a table."""

from collections.abc import Sequence
from pathlib import Path

from morphomodes.core.errors import FormatError, ParameterError
from morphomodes.core.progress import silent
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from morphomodes.pipeline.payload import existing
from morphomodes.reading.context import Reading
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.delimited import open_text
from morphomodes.reading.tables.roles import candidates
from morphomodes_cli import terminal

_HEADER = "Save a CSV file whose first line names one column each x, y and z."


def gather(given: Sequence[str], length_unit: str) -> list[str | tuple[float, ...]]:
    """What was typed stays text, for the parameter's own check."""
    positions: list[str | tuple[float, ...]] = []
    for each in given:
        is_file = Path(each).exists() or Path(each).suffix[1:].isalpha()
        positions += _read(existing([Path(each)])[0], length_unit) if is_file else [each]
    return positions


def _read(path: Path, length_unit: str) -> list[tuple[float, ...]]:
    reading = Reading(ReadParameters(), Limits(), silent)
    try:
        table = open_text(path, reading)
    except FormatError as error:
        raise FormatError(f"{path} is no table of positions. {_HEADER}") from error
    found = candidates(table.columns)
    if any(len(found.get(axis, ())) != 1 for axis in "xyz"):
        raise table.refusal(f"{path} does not say which columns are the positions. {_HEADER}")
    roles = {axis: found[axis][0] for axis in "xyz"}
    if others := {table.columns[place].unit for place in roles.values()} - {None, length_unit}:
        raise ParameterError(
            f"The positions in {path} are in '{others.pop()}', and the flow's are in '{length_unit}'. Convert them."
        )
    try:
        rows = read_body(table, roles, reading).table.select(*"xyz").fill_nan(None)
    except FormatError as error:  # whose advice to skip rows is for tracks
        raise FormatError(f"{path}: {str(error).partition(', or leave out')[0].rstrip('.')}.") from error
    if rows.is_empty() or len(rows.drop_nulls()) < len(rows):
        raise FormatError(f"{path} has no positions, or one that lacks a number. Give x, y and z in every row.")
    terminal.warn(reading.warnings)
    return rows.rows()
