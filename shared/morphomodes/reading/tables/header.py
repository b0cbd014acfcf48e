"""Where the header is, among title rows above it and rows of sub-names and units below it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading.context import Reading
from morphomodes.reading.tables.roles import chosen_names, evident_roles
from morphomodes.reading.tables.table import Column
from morphomodes.reading.unit_names import known_unit, stated_unit

SAMPLE_ROWS = 300
_MOST_ROWS_BELOW = 3
_MOST_NAMES = 20_000
_CONVINCING = 3
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")

Rows = Sequence[list[str]]


@dataclass(frozen=True)
class Header:
    columns: list[Column]
    body: int
    """The place of the first row below the header."""
    score: int
    """How many roles the names suggest."""
    rows_above: int
    """Rows above the header that look like data."""

    @property
    def merit(self) -> tuple[int, int]:
        """Unknown names still make a header, to be shown to the user. A title is narrower than they are."""
        convincing = self.score >= _CONVINCING
        return (self.score, 0) if convincing else (0, sum(bool(column.name) for column in self.columns))

    def warn(self, reading: Reading) -> None:
        reading.left_out("other-rows", self.rows_above, "row", "of numbers above the header")


def find_header(rows: Rows, parameters: ReadParameters) -> Header | None:
    """The first of the rows whose names mean the most. None if no row of names stands above the numbers."""
    best, names_seen, above = None, 0, 0
    for place, row in enumerate(rows):
        if sum(map(bool, row)) < 2 or not _is_names(row):
            above += _numbers_in(row) >= 4
            continue
        if (names_seen := names_seen + len(row)) > _MOST_NAMES:
            break
        below = _rows_below(rows, place)
        columns = _columns(row, [rows[other] for other in below])
        header = Header(columns, max(below, default=place) + 1, len(evident_roles(columns, parameters)), above)
        if best is None or header.merit > best.merit:
            best = header
    if best and best.score >= _CONVINCING:
        return best
    numbered = _numbered(rows, parameters)
    is_title = best and numbered and len(best.columns) < len(numbered.columns)
    return best if best and not best.rows_above and not is_title else numbered


def _numbered(rows: Rows, parameters: ReadParameters) -> Header | None:
    """For a table without names whose columns the user gives by number."""
    numbers = [name for name in chosen_names(parameters).values() if name.isdecimal()]
    body = next((place for place, row in enumerate(rows) if _numbers_in(row) >= 3 and not _is_names(row)), None)
    if len(numbers) < _CONVINCING or body is None:
        return None
    width = min(max(map(len, rows[body:])), _MOST_NAMES)
    # pandas heads the columns of an array with 0, 1, 2.
    body += list(filter(None, rows[body])) == list(map(str, range(sum(map(bool, rows[body])))))
    return Header([Column.named(str(place + 1)) for place in range(width)], body, len(numbers), 0)


def _numbers_in(row: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell[:50])) for cell in row)


def _is_names(row: list[str]) -> bool:
    return 2 * _numbers_in(row) < sum(map(bool, row))


def _rows_below(rows: Rows, place: int) -> list[int]:
    """The rows without any number that follow. TrackMate writes three, and Mastodon two."""
    below: list[int] = []
    for other in range(place + 1, len(rows)):
        if len(below) == _MOST_ROWS_BELOW or _numbers_in(rows[other]):
            break
        if any(rows[other]):
            below.append(other)
    return below


def _columns(names: list[str], below: Rows) -> list[Column]:
    repeats = Counter(names)
    columns = []
    for place, name in enumerate(names):
        cells = [row[place] if place < len(row) else "" for row in below]
        if name and repeats[name] > 1 and cells and cells[0] != name and not _unit_in(cells[0]):
            name = f"{name} {cells[0]}"
        column = Column.named(name)
        # TrackMate repeats the name "Frame" below its key, where it is no unit.
        units = (_unit_in(cell) for cell in reversed(cells) if Column.named(cell).key != column.key)
        columns.append(Column(column.name, column.key, column.unit or next(filter(None, units), None)))
    return columns


def _unit_in(cell: str) -> str | None:
    bracketed = re.fullmatch(r"[\[(](.*)[\])]", cell)
    return stated_unit(bracketed[1]) if bracketed else known_unit(cell)
