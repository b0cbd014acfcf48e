"""From the text of cells to numbers."""

import re
from collections.abc import Sequence

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import quoted

_MISSING = (
    r"(?i)^\s*(?:[-–—?.]*|ø|ã\u00b8|n/?a|n\.a\.|<na>|none|null|missing|undefined|[-+]?(?:nan|inf|infinity)"
    r"|#n/?[avd]|#[\w/]+[!?])\s*$"
)
"""What stands for no value, down to a spreadsheet's #N/A and #DIV/0! in any language, and TrackMate's ø."""
_MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_CLOCK = r"^(\d{1,6}):(\d\d):(\d\d(?:[.,]\d+)?)$"
_DATE = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d"


def _grouped(mark: str) -> str:
    """The pattern of a number with this decimal mark whose thousands are set off."""
    return rf"^[-+−]?[1-9]\d{{0,2}}(?:[{_OTHER[mark]} '’\u00a0\u202f]\d{{3}})+(?:[{mark}]\d*)?$"


def decimal_mark(cells: Sequence[str], separator: str | None, chosen: str | None) -> str:
    """The decimal mark of a file, from a sample of its numbers. "1,234" alone proves nothing."""
    if chosen:
        return _MARKS[chosen]
    cells = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d.,' ’\u00a0\u202f]*\d(?:[eE][-+]?\d+)?", cell[:60])]
    holding = {mark: [cell for cell in cells if mark in cell] for mark in _OTHER}
    proof = {
        mark: next((cell for cell in holding[mark] if not re.match(_grouped(_OTHER[mark]), cell)), None)
        for mark in _OTHER
    }
    if proof["."] and proof[","]:
        conflict = f"{quoted(proof['.'])} has a decimal point, and {quoted(proof[','])} a decimal comma."
    elif proof["."] or proof[","]:
        return "." if proof["."] else ","
    elif not holding[","] and not holding["."]:
        return "," if separator == ";" else "."
    elif not holding[","] and (separator != ";" or len(holding["."]) >= 0.9 * len(cells)):
        return "."
    elif not holding["."] and (separator == ";" or len(holding[","]) >= 0.9 * len(cells)):
        return ","
    else:
        conflict = f"In {quoted((holding[','] or holding['.'])[0])}, the mark may part the fraction or the thousands."
    raise FormatError(f"{conflict} Write the numbers in one way, or set `decimal_mark` to point or comma.")


def numbers(cells: pl.Series, mark: str) -> pl.Series:
    """Float64, with null for whatever is not a number."""
    if cells.dtype.is_numeric() or cells.dtype in (pl.Null, pl.Boolean):
        return cells.cast(pl.Float64)
    text = as_text(cells)
    if mark == ".":
        plain = text.cast(pl.Float64, strict=False)
        if plain.null_count() == text.null_count():
            return plain
    cell = pl.first().str.strip_chars().str.strip_prefix("'").str.replace_all("−", "-", literal=True)
    ungrouped = pl.when(cell.str.contains(_grouped(mark))).then(cell.str.replace_all(rf"[^-+\d{mark}]", ""))
    number = ungrouped.otherwise(cell).str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    return text.to_frame().select(number).to_series()


def is_clock(cells: pl.Series) -> bool:
    """Whether a column holds times of day, durations or dates."""
    if cells.dtype == pl.String:
        return bool(cells.drop_nulls().head(1).str.strip_chars().str.contains(f"{_CLOCK}|{_DATE}").any())
    return cells.dtype.is_temporal()


def seconds(cells: pl.Series) -> pl.Series:
    """Such a column in seconds, with null for whatever else it holds."""
    cell = pl.first()
    if cells.dtype == pl.Duration:
        value = cell.dt.total_microseconds() / 1e6
    elif cells.dtype == pl.Time:
        value = cell.cast(pl.Int64) / 1e9
    elif cells.dtype.is_temporal():
        value = cell.dt.epoch("us") / 1e6
    else:
        cell = cell.cast(pl.String).str.strip_chars()
        parts = (
            cell.str.extract(_CLOCK, part).str.replace(",", ".").cast(pl.Float64, strict=False) for part in (1, 2, 3)
        )
        clock = 3600 * next(parts) + 60 * next(parts) + next(parts)
        date = cell.str.replace("T", " ").str.strip_suffix("Z").str.to_datetime("%F %T%.f", strict=False)
        value = pl.coalesce(clock, date.dt.epoch("us") / 1e6)
    return cells.to_frame().select(value).to_series()


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype in (pl.Binary, pl.Duration):
        return pl.Series(cells.name, [None if cell is None else str(cell) for cell in cells], pl.String)
    return cells.cast(pl.String)


def is_missing(cells: pl.Series) -> pl.Series:
    """Whether each cell is empty, or says that there is no value."""
    return as_text(cells).str.contains(_MISSING).fill_null(True)
