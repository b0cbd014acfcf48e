"""The wanted columns of a table, as clean numbers and ids. What cannot be read is refused or counted."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading import values
from morphomodes.reading.carried import is_signal, not_a_signal
from morphomodes.reading.context import Reading, quoted
from morphomodes.reading.identifiers import identifiers
from morphomodes.reading.tables.roles import MEASURES, Roles
from morphomodes.reading.tables.table import ROW, SURPLUS, Kind, Table

_TEXT = "of text among the numbers, such as a repeated header or a footer"
_SUMMARY = "of totals or averages"
_SUMMARY_WORDS = [
    spelling(word)
    for word in ("total", "totals", "grand total", "sum", "mean", "average", "avg", "median", "sd", "stdev", "summe")
    for spelling in (str.lower, str.title, str.upper)
]
_UNREADABLE = "that cannot be read"


@dataclass(frozen=True)
class Body:
    table: pl.DataFrame
    """One column per role: Float64 for positions, times and signals, and ids for all others."""
    clock: bool
    """Whether `time` was written as times of day or dates. It then holds seconds since the first."""


def read_body(table: Table, roles: Roles, reading: Reading) -> Body:
    wanted: dict[int, Kind] = dict.fromkeys(roles.values(), "label")
    wanted |= {place: "number" for role, place in roles.items() if _is_number(role)}
    cleaner = _Cleaner(table, roles, reading)
    chunks, rows = [], 0
    for chunk in table.chunks(wanted, reading):
        chunks.append(cleaner.clean(chunk))
        rows += chunks[-1].height
        reading.check("max_positions", rows, "rows")
    for reason, count in cleaner.left_out.items():
        reading.left_out("bad-rows" if reason == _UNREADABLE else "other-rows", count, "row", reason)
    if not rows:
        return Body(pl.DataFrame(schema=dict.fromkeys(roles, pl.Int64)), False)
    body = pl.DataFrame({role: _joined([chunk.drop_in_place(role) for chunk in chunks], role) for role in roles})
    if cleaner.clock:
        body = body.with_columns((pl.col("time") - pl.col("time").min()).round(6))
    return Body(body, cleaner.clock)


def _is_number(role: str) -> bool:
    return role in MEASURES or is_signal(role)


def _joined(parts: list[pl.Series], role: str) -> pl.Series:
    if len({part.dtype for part in parts}) > 1:
        parts = [values.as_text(part) for part in parts]
    column = pl.concat(parts, rechunk=True)
    return column if _is_number(role) else identifiers(column)


class _Cleaner:
    """Cleans the chunks of one table, and counts what it leaves out."""

    def __init__(self, table: Table, roles: Roles, reading: Reading) -> None:
        self.table, self.roles, self.reading = table, roles, reading
        self.measures = [role for role in MEASURES if role in roles]
        self.numbers = [*self.measures, *filter(is_signal, roles)]
        self.left_out: Counter[str] = Counter()
        self.clock = False
        self.mark: str | None = None

    def clean(self, chunk: pl.DataFrame) -> pl.DataFrame:
        chunk = self._data_rows(chunk)
        cells = pl.DataFrame({role: chunk[str(place)] for role, place in self.roles.items()})
        clean = cells.with_columns(self._numbers(role, cells).alias(role) for role in self.numbers)
        unread = {role: _unread(cells[role], clean[role]) for role in self.numbers}
        if SURPLUS in chunk.columns and chunk[SURPLUS].null_count() < chunk.height:
            unread[SURPLUS] = chunk.select(~_is_blank(chunk[SURPLUS])).to_series()
        faults = pl.DataFrame({role: mask for role, mask in unread.items() if mask is not None and mask.any()})
        if faults.is_empty():
            return clean
        faulty = faults.select(pl.any_horizontal(pl.all())).to_series()
        wordy = self._is_wordy(cells, clean)
        bad = faulty & ~wordy
        for role in filter(is_signal, faults.columns):
            if (faults[role] & bad).sum() > clean[role].count():
                names = [column.name for column in self.table.columns]
                raise not_a_signal(names[self.roles[role]], cells[role].filter(faults[role] & bad)[0], names)
        if SURPLUS in faults.columns and faults[SURPLUS].all() and faults.height > 3:
            raise self.table.refusal(
                "Every row has more cells than the header has names, as with R's row names, a column without a name, "
                "or decimal commas between commas. Give each column one name, or save the numbers with points."
            )
        if bad.any() and not self.reading.parameters.skip_bad_rows:
            raise self._refusal(chunk.filter(bad), faults.filter(bad))
        self.left_out.update({_TEXT: int((faulty & wordy).sum()), _UNREADABLE: int(bad.sum())})
        return clean.filter(~faulty)

    def _data_rows(self, chunk: pl.DataFrame) -> pl.DataFrame:
        if all(column.has_nulls() or column.dtype == pl.String for column in chunk if column.name != ROW):
            chunk = chunk.filter(~pl.all_horizontal(_is_blank(column) for column in chunk if column.name != ROW))
        # A summary stands below the table, and would pass for a cell with a strange id.
        texts = [column.name for column in chunk if column.dtype == pl.String]
        is_summary = pl.any_horizontal(
            pl.lit(False), *(pl.col(name).is_in(_SUMMARY_WORDS) for name in texts)
        ).fill_null(False)
        if not chunk.tail(20).filter(is_summary).is_empty() and chunk.filter(is_summary).height < 20:
            self.left_out[_SUMMARY] += chunk.filter(is_summary).height
            chunk = chunk.filter(~is_summary)
        return chunk

    def _is_wordy(self, cells: pl.DataFrame, clean: pl.DataFrame) -> pl.Series:
        """Rows with no number in any measure, unless that is because their numbers were not understood."""
        if not self.measures:
            return pl.repeat(False, cells.height, eager=True)
        digits = [
            values.as_text(cells[role]).str.contains(r"\d").fill_null(False).cast(pl.Int8) for role in self.measures
        ]
        return clean.select(
            pl.all_horizontal(pl.col(self.measures).is_null()) & (pl.sum_horizontal(digits) < 2)
        ).to_series()

    def _numbers(self, role: str, cells: pl.DataFrame) -> pl.Series:
        if role == "time" and (self.clock or values.is_clock(cells[role])):
            self.clock = True
            return values.seconds(cells[role])
        if cells[role].dtype == pl.String and self.mark is None:
            self.mark = values.decimal_mark(
                self._written_numbers(cells), self.table.separator, self.reading.parameters.decimal_mark
            )
        return values.numbers(cells[role], self.mark or ".")

    def _written_numbers(self, cells: pl.DataFrame) -> list[str]:
        """Some coordinates as the file writes them, and if these show no decimal mark, some other numbers too."""
        written: list[str] = []
        for role in self.numbers:
            if role not in ("x", "y", "z") and any("," in cell or "." in cell for cell in written):
                break
            if cells[role].dtype == pl.String:
                written += cells[role].drop_nulls().head(2000).str.strip_chars().to_list()
            elif self.table.separator:
                written += [row[self.roles[role]] for row in self.table.sample if len(row) > self.roles[role]]
        return written

    def _refusal(self, chunk: pl.DataFrame, faults: pl.DataFrame) -> FormatError:
        fault = faults.row(0, named=True)
        remedy = "or leave out such rows with `skip_bad_rows`."
        if fault.get(SURPLUS):
            return FormatError(
                f"Row {chunk[ROW][0]} has more cells than the header has names. A separator within a number or a "
                f"name does that. Put such cells in quotation marks, {remedy}"
            )
        place = self.roles[next(role for role, found in fault.items() if found)]
        cell = str(chunk[str(place)][0])
        if "," in cell and self.mark == ".":
            remedy = f"set `decimal_mark`, {remedy}"
        name = quoted(self.table.columns[place].name)
        return FormatError(
            f"Row {chunk[ROW][0]}: {name} is {quoted(cell)}, which is not a number. Fix the row, {remedy}"
        )


def _is_blank(column: pl.Series) -> pl.Expr:
    cell = pl.col(column.name)
    return cell.str.strip_chars().fill_null("") == "" if column.dtype == pl.String else cell.is_null()


def _unread(cells: pl.Series, numbers: pl.Series) -> pl.Series | None:
    """Where a cell holds something that is neither a number nor a word for a missing one."""
    if numbers.null_count() == cells.null_count():
        return None
    return numbers.is_null() & ~values.is_missing(cells)
