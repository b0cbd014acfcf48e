"""Tables in the sheets of an Excel or OpenDocument workbook."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from morphomodes.reading.context import Reading, quoted, unless_damaged
from morphomodes.reading.tables.blocks import with_block_ids
from morphomodes.reading.tables.header import SAMPLE_ROWS, Header, find_header
from morphomodes.reading.tables.table import ROW, Kind, Table, key_of

if TYPE_CHECKING:
    from fastexcel import ExcelReader

MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
_FULL_SHEETS = (65_536, 1_048_576)


def open_sheets(path: Path, reading: Reading) -> dict[str, Table]:
    """The sheets that have a header, by name."""
    import fastexcel

    tables = {}
    with unless_damaged("workbook"):
        _check_extent(path, reading)
        # From bytes, because the library would go by the file's suffix.
        book = fastexcel.read_excel(path.read_bytes())
        # Imaris writes a hundred sheets, and each takes as long to look into as to read.
        wanted = re.escape(reading.parameters.table) if reading.parameters.table else r"Position[\W_\d]*"
        chosen = [name for name in book.sheet_names if re.fullmatch(wanted, name)]
        chosen += _statistics(book.sheet_names, chosen, reading)
        for name in chosen or book.sheet_names:
            first = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=SAMPLE_ROWS, dtypes="string")
            rows = [[(cell or "").strip() for cell in row] for row in first.to_polars().rows()]
            if header := find_header(rows, reading.parameters):
                sample = [row for row in rows[header.body :] if any(row)]
                table = Table("workbook", header.columns, sample, partial(_chunks, book, name, header))
                tables[name] = with_block_ids(table, rows[: header.body])
    return tables


def first_sheet(path: Path, reading: Reading) -> list[list[str]]:
    """All its cells, as text."""
    import fastexcel

    _check_extent(path, reading)
    sheet = fastexcel.read_excel(path.read_bytes()).load_sheet(0, header_row=None, skip_rows=0, dtypes="string")
    return [[cell or "" for cell in row] for row in sheet.to_polars().rows()]


def _statistics(sheets: list[str], chosen: list[str], reading: Reading) -> list[str]:
    """The further sheets that a signal is named after."""
    keys = [key_of(signal) for signal in reading.parameters.signals or ()] if chosen else []
    return [name for name in sheets if name not in chosen and any(key in key_of(name) for key in keys)]


def _chunks(
    book: "ExcelReader", name: str, header: Header, wanted: Mapping[int, Kind], reading: Reading
) -> Iterator[pl.DataFrame]:
    header.warn(reading)
    with unless_damaged("workbook"):
        sheet = book.load_sheet(name, header_row=None, skip_rows=header.body, schema_sample_rows=None).to_polars()
        chunk = sheet.select(pl.nth(place).alias(str(place)) for place in wanted if place < sheet.width)
    if header.body + sheet.height in _FULL_SHEETS:
        reading.warn(
            "sheet-full",
            f"The sheet {quoted(name)} is full, at {header.body + sheet.height:,} rows, so later rows were probably "
            "lost. Export the tracks as CSV.",
        )
    if chunk.width == len(wanted):
        yield chunk.with_row_index(ROW, header.body + 1)


def _check_extent(path: Path, reading: Reading) -> None:
    """The library holds a sheet as a full grid, so one stray cell far out would take all memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)):
            width, height, rest = 0, 0, b""
            with archive.open(name) as stream:
                while block := stream.read(2**22):
                    block, rest = rest + block, block[-32:]
                    letters = set(re.findall(rb' r="([A-Z]{2,7})', block)) | {b"Z"}
                    width = max(width, *map(_column_number, letters))
                    height = max([height, *map(int, re.findall(rb'row r="(\d{1,12})', block))])
                    reading.check("max_positions", height if width == 26 else width * height, "cells in a sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
