"""A sample sheet, as CSV or a workbook: one row for each embryo, with its file, its labels and its own options."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from morphomodes.core.errors import FormatError, LimitError, MorphomodesError
from morphomodes.core.notices import Notice, checks_behind
from morphomodes.core.progress import silent
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from morphomodes.parameters.run import DatasetParameters
from morphomodes.parameters.study import MAX_EMBRYOS, Label, named
from morphomodes.reading import text
from morphomodes.reading.context import Reading, listed, unless_damaged
from morphomodes.reading.tables import workbook
from morphomodes.reading.tables.roles import evident_roles
from morphomodes.reading.tables.table import Column
from morphomodes.reading.unit_names import known_unit

MAX_BYTES = 2**22
_HEADER_WITHIN = 50  # rows
_OTHER_NAMES = {
    "path": "file",
    "filename": "file",
    "file_name": "file",
    "clutch": "batch",
    "genotype": "group",
    "condition": "group",
    "embryo": "name",
}
_UNIT_OF = {"stage": "stage_unit", "frame_interval": "time_unit", "scale": "length_unit"}
_EMPTY = {"", "na", "n/a", "nan", "-"}
_COMMENT = re.compile(r"#(?!\s*\d*$)")  # "#" heads a column of numbers, and "#3" names an embryo


class Sample(NamedTuple):
    file: Path
    label: Label
    options: dict[str, Any]
    """Of `DatasetParameters`."""
    given: str
    """The file as the sheet spells it, which may be an address."""
    metadata: dict[str, str]
    """The labels that its row states, and its cells in the other columns, as a server takes them."""


class SampleSheet(NamedTuple):
    samples: list[Sample]
    ignored: list[str]
    """The columns that are neither labels nor options, such as notes."""
    warnings: list[str]
    """Of reading its text."""


def is_sample_sheet(path: Path, parameters: ReadParameters) -> bool:
    """Whether a table lists files. Tracks may have a column `file` too, but then beside their positions."""
    try:
        header = next(row for row in islice(_rows(path, _reading()), _HEADER_WITHIN) if "file" in _keys(row))
    except (StopIteration, MorphomodesError, OSError):
        return False
    return not {"x", "y"} <= evident_roles(list(map(Column.named, header)), parameters)


def read_sample_sheet(path: Path, *, grouped: bool = True) -> SampleSheet:
    """Paths are relative to the sheet. Its files need not exist. Unless `grouped`, an embryo needs no group."""
    reading, needed = _reading(), {"file", "group"} if grouped else {"file"}
    rows = [
        (number, row) for number, row in enumerate(_rows(path, reading), 1) if any(row) and not _COMMENT.match(row[0])
    ]
    start = next((index for index, (_, row) in enumerate(rows) if needed <= set(_keys(row))), None)
    if start is None:
        found = f"Its first row reads {listed(rows[0][1])}" if rows else "It is empty"
        raise FormatError(f"{path.name} is no sample sheet, which has the columns file and group. {found}.")
    header, body = rows[start][1], rows[start + 1 :]
    keys, known = _keys(header), {"file", *Label.model_fields, *DatasetParameters.model_fields}
    if twice := [key for key in known if keys.count(key) > 1]:
        raise FormatError(f"{path.name} has two columns for '{min(twice)}'. Remove or rename one.")
    if not 0 < len(body) <= MAX_EMBRYOS:
        raise LimitError(f"{path.name} lists {len(body)} embryos. Give from 1 to {MAX_EMBRYOS}.")
    samples = []
    for number, row in body:
        try:
            if any(row[len(keys) :]):
                raise FormatError(
                    "It has more cells than the header has names. Put values such as 1,1,4 in quotation marks."
                )
            cells = {key: cell for key, cell in zip(keys, row, strict=False) if key in known and _says(key, cell)}
            others = {name: cell for name, key, cell in zip(header, keys, row, strict=False) if key not in known}
            cells = _with_units(cells, dict(zip(keys, header, strict=True)))
            samples.append(_sample(cells, others, path.parent, grouped=grouped))
        except MorphomodesError as error:
            raise type(error)(f"Row {number} of {path.name}: {error}") from None
    ignored = [name for name, key in zip(header, keys, strict=True) if name and key not in known]
    guessed = f"{path.name} is not UTF-8, and was read as Windows-1252. If its names look wrong, save it as CSV UTF-8."
    assumed = any(check["code"] == "encoding-assumed" for check in checks_behind(reading.warnings))
    return SampleSheet(_named(samples), ignored, [Notice.of("encoding-assumed", "note", guessed)] if assumed else [])


def _reading() -> Reading:
    return Reading(ReadParameters(), Limits(max_positions=MAX_BYTES), silent)


def _keys(header: list[str]) -> list[str]:
    """`Frame interval [min]` is `frame_interval`. A word for a column counts unless its own name is there too."""
    keys = [re.sub(r"[\s_-]+", "_", re.sub(r"[(\[].*", "", name).strip(" -").lower()) for name in header]
    for other, key in _OTHER_NAMES.items():
        if other in keys and key not in keys:
            keys[keys.index(other)] = key
    return keys


def _says(key: str, cell: str) -> bool:
    return bool(cell) if key in ("file", "group") else cell.lower() not in _EMPTY


def _with_units(cells: dict[str, str], headings: dict[str, str]) -> dict[str, str]:
    """A unit may follow its number, as in `6 h`, or stand in the heading, as in `stage [h]`."""
    cells = dict(cells)
    for key in _UNIT_OF.keys() & cells.keys():
        if (own := re.fullmatch(r"(.*\d)\s*(\D+)", cells[key])) and (unit := known_unit(own[2])):
            cells |= {key: own[1], _UNIT_OF[key]: unit}
        elif (above := re.search(r"[(\[](.*)[)\]]", headings[key])) and (unit := known_unit(above[1])):
            cells.setdefault(_UNIT_OF[key], unit)
    if re.search(r"[^\d\s.,eE+-]", cells.get("stage", "")):
        raise FormatError(f"Its stage is {cells['stage']!r}. Give the age at the first frame as a number, such as 6 h.")
    return cells


def _sample(cells: dict[str, str], others: dict[str, str], folder: Path, *, grouped: bool) -> Sample:
    if "file" not in cells or "\0" in cells["file"]:
        raise FormatError("It names no file. Give one, or remove the row.")
    given = cells.pop("file")
    cells |= {key: re.sub(r"^(\d+)[.,]0+$", r"\1", cells[key]) for key in ("group", "batch") if key in cells}
    file = folder / given.replace("\\", "/")
    with suppress(OSError, RuntimeError):  # a name that is too long or of no user's home is only a missing file
        file = exact if (exact := folder / Path(given).expanduser()).exists() else file
    label, options = (_part(model, cells) for model in (Label, DatasetParameters))
    DatasetParameters.resolve(options=options)
    notes = {_one_line(name.replace("=", " "), 100): _one_line(cell, 200) for name, cell in others.items()}
    metadata = {name: cell for name, cell in notes.items() if name and cell} | label
    return Sample(file, Label.resolve(options=label if grouped else {"group": "all"} | label), options, given, metadata)


def _one_line(cell: str, most: int) -> str:
    return re.sub(r"[\s\x00-\x1f]+", " ", cell).strip()[:most]


def _part(model: type[Parameters], cells: dict[str, str]) -> dict[str, Any]:
    """A single number may have a decimal comma."""
    part: dict[str, Any] = {key: cell for key, cell in cells.items() if key in model.model_fields}
    numbers = [key for key in part if model.model_fields[key].annotation in (float, float | None)]
    return part | {key: part[key].replace(",", ".") for key in numbers if re.fullmatch(r"-?\d+,\d{1,2}", part[key])}


def _named(samples: list[Sample]) -> list[Sample]:
    labels = named([each.label for each in samples], [each.file.as_posix() for each in samples])
    return [each._replace(label=label) for each, label in zip(samples, labels, strict=True)]


def _rows(path: Path, reading: Reading) -> Iterator[list[str]]:
    if not path.is_file():
        raise FormatError(f"There is no sample sheet {path}. Check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise LimitError(
            f"{path.name} is over {MAX_BYTES // 2**20} MB. Give a list of the embryos' files, not their tracks."
        )
    with unless_damaged("sample sheet"):
        if path.read_bytes().startswith(workbook.MAGICS):
            rows = workbook.first_sheet(path, reading)
        else:
            lines = (
                b"".join(block for block, _ in text.blocks(path, reading, MAX_BYTES)).decode().splitlines(keepends=True)
            )
            headers = [line for line in lines if "group" in line.lower()] or [
                line for line in lines if re.search(r"\b(file|path)", line, re.I)
            ][:1]
            separator = max(",;\t", key=lambda mark: sum(line.count(mark) for line in headers))
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return ([cell.strip() for cell in row] for row in rows)
