"""Columns in which a tracker marks the rows that it rejected, hid or made up."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from morphomodes.reading.context import Reading
from morphomodes.reading.tables.table import Column

NO, YES = ("0", "false"), ("1", "true")


@dataclass(frozen=True)
class Mark:
    key: str
    values: tuple[str, ...]
    """Those that leave a row out, in lower case."""
    reason: str

    @property
    def role(self) -> str:
        return f"mark {self.key}"

    def rows(self, table: pl.DataFrame) -> pl.Series:
        if self.role not in table.columns:
            return pl.repeat(False, table.height, eager=True)
        return is_among(table[self.role], self.values)


SOLUTION = Mark("solution", NO, "that the tracker rejected: 'solution' is false")
"""A tracker that chooses among candidates may write them all, detections and links alike."""


def marked_places(marks: Sequence[Mark], columns: Sequence[Column], selecting: int | None = None) -> dict[str, int]:
    """The column of each mark that the table has. Who selects rows by that column overrules the mark."""
    places = {column.key: place for place, column in reversed(list(enumerate(columns))) if place != selecting}
    return {mark.role: places[mark.key] for mark in marks if mark.key in places}


def hidden_rows(table: pl.DataFrame, marks: Sequence[Mark], reading: Reading) -> pl.Series:
    hidden = pl.repeat(False, table.height, eager=True)
    for mark in marks:
        marked = mark.rows(table) & ~hidden
        reading.left_out("marked-rows", int(marked.sum()), "position", mark.reason)
        hidden |= marked
    return hidden


def accepted_links(links: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    rejected = SOLUTION.rows(links)
    reading.left_out("marked-links", int(rejected.sum()), "link", SOLUTION.reason)
    return links.filter(~rejected).select("source", "target")


def is_among(cells: pl.Series, words: tuple[str, ...]) -> pl.Series:
    return cells.cast(pl.String).str.to_lowercase().is_in(words).fill_null(False)
