"""A table, whatever holds it."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, TypedDict

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.data.provenance import Provenance
from morphomodes.reading.context import Reading, listed
from morphomodes.reading.unit_names import is_length, known_unit, stated_unit

Kind = Literal["number", "label"]
ROW = "row"
"""In a chunk: the number of each row, as the user's editor shows it."""
SURPLUS = "surplus"
"""In a chunk, perhaps: what a row holds beyond the header's last column."""


@dataclass(frozen=True)
class Column:
    name: str
    """As the file spells it."""
    key: str
    """Without the unit, in lower-case letters and digits."""
    unit: str | None = None

    @staticmethod
    @lru_cache(maxsize=4096)
    def named(name: str) -> "Column":
        name = " ".join(name.split())[:300]
        plain = unicodedata.normalize("NFKC", name)
        if (bracketed := re.fullmatch(r"(.+?)[ _]?[\[({](.*)[\])}]_?", plain)) and not _is_index(bracketed[2]):
            return Column(name, key_of(bracketed[1]), stated_unit(bracketed[2]))
        suffixed = re.fullmatch(r"(.+?)(?:[ _]in)?[ _/.,:]+([^ _/.,:]+)\.?", plain)
        if suffixed and (unit := known_unit(suffixed[2])):
            # In "Spot frame", "track_index" and "x_min" the last word is no unit.
            key = key_of(suffixed[1])
            if is_length(unit) or key in ("t", "age", "elapsed", "positiont") or "time" in key:
                return Column(name, key, unit)
        return Column(name, key_of(plain))


class Inherited(TypedDict, total=False):
    """Fields of `Tracks` that a file carries."""

    simulated: bool
    warnings: tuple[str, ...]
    provenance: Provenance


@dataclass(frozen=True)
class Table:
    """The header and first rows are known. The body is read only when asked for, and only the wanted columns."""

    container: str
    """Such as "CSV"."""
    columns: list[Column]
    sample: list[list[str]]
    """The first rows below the header."""
    chunks: Callable[[Mapping[int, Kind], Reading], Iterator[pl.DataFrame]]
    """The columns at these places, named by their places, with `ROW`. They are text, or typed where that is safe."""
    separator: str | None = None
    inherited: Inherited = field(default_factory=Inherited)

    def refusal(self, problem: str) -> "ColumnError":
        return column_refusal(problem, (column.name for column in self.columns))


class ColumnError(FormatError):
    """A column is missing, or several could be meant. `columns` holds the names to choose from."""

    columns: tuple[str, ...] = ()


def column_refusal(problem: str, names: Iterable[str]) -> ColumnError:
    columns = tuple(filter(None, names))
    choice = f"The columns are {listed(columns, 60)}." if columns else "The file holds nothing but the positions."
    error = ColumnError(f"{problem} {choice}")
    error.columns = columns
    return error


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_index(text: str) -> bool:
    """Whether brackets hold a part of the name, as in "Position (X)" and "centroid[0]"."""
    return text.strip().lower() in ("x", "y", "z", "id") or text.strip().isdecimal()
