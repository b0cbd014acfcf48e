"""Tables in text, separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading import text
from morphomodes.reading.context import STAGE, Reading, counted
from morphomodes.reading.tables.blocks import with_block_ids
from morphomodes.reading.tables.header import SAMPLE_ROWS, Header, find_header
from morphomodes.reading.tables.table import ROW, SURPLUS, Column, Kind, Table
from morphomodes.reading.tables.unnamed import ROW_NAMES, completed

_BLOCK_BYTES = 2**22
_BLANKS = "blanks"
"""In place of a separator: any run of spaces and tabs, as in aligned columns."""
_CONTAINERS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "text with bars"}
_SPACED = "text with spaces"
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_WHOLE = re.compile(r"-?(?:0|[1-9]\d{0,17})|")
_PLAIN_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|NaN|nan|")


def open_text(path: Path, reading: Reading) -> Table:
    lines = _first_lines(path, reading)
    layouts = [layout for separator in (*_CONTAINERS, " ", _BLANKS) if (layout := _layout(lines, separator, reading))]
    best = max((layout for layout in layouts if layout.is_plausible), key=lambda layout: layout.merit, default=None)
    if best is None:
        raise _no_header(lines)
    body = _Body(path, best)
    table = Table(_CONTAINERS.get(best.separator, _SPACED), best.columns, best.sample, body.chunks, best.separator)
    return with_block_ids(table, best.above)


def _first_lines(path: Path, reading: Reading) -> list[str]:
    size = text.HEAD_BYTES + 2 * reading.limits.max_line_bytes
    start = text.head(path, reading, size)
    if not start.strip():
        raise FormatError("The file is empty. Export the tracks again.")
    if len(_CONTROL.findall(start[:1024])) > 4:
        raise FormatError(
            "This is no format that morphomodes reads. It takes tables (CSV, TSV, Excel, Parquet), TrackMate, MaMuT "
            "and TGMM XML, and the files of Mastodon, GEFF, btrack, BD5 and OrganoidTracker, also in a zip. Export the "
            "tracks as one of these."
        )
    lines = start.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    reading.check("max_line_bytes", max(map(len, lines)), "bytes in a line")
    return [line.decode(errors="replace") for line in lines]


def _no_header(lines: list[str]) -> FormatError:
    if all(re.fullmatch(r"\s*(?:\d+\s+){3}\d+\s*|\s*", line) for line in lines):
        return FormatError(
            "This is a lineage table without positions, as the Cell Tracking Challenge keeps beside its masks. "
            "Measure the masks' centroids, and export a table of track_id, t, x, y, z."
        )
    return FormatError(
        "Found no table with a header row, and columns are never guessed by their order. If this is a table of "
        "positions, give each column one name in a first line, such as track_id,t,x,y,z. Or give the columns by "
        "their numbers, counted from 1, in `track_column`, `time_column`, `x_column`, `y_column` and `z_column`."
    )


@dataclass(frozen=True)
class _Layout:
    separator: str
    header: Header
    columns: list[Column]
    sample: list[list[str]]
    above: list[list[str]]
    in_quotes: bool

    @property
    def regularity(self) -> float:
        """The share of rows that are as wide as the header."""
        widths = Counter(len(row) for row in self.sample)
        return widths[len(self.columns)] / len(self.sample) if self.sample else 1.0

    @property
    def is_plausible(self) -> bool:
        """Spaces also part the words of a name, so with them the rows must match the header."""
        if self.separator in _CONTAINERS:
            return self.header.score >= 2 or self.regularity >= 0.5
        return self.regularity >= 0.8

    @property
    def merit(self) -> tuple[int, bool, float]:
        return self.header.score, self.separator in _CONTAINERS and self.regularity >= 0.5, self.regularity


def _layout(lines: list[str], separator: str, reading: Reading) -> _Layout | None:
    rows = [_cells(line, separator) for line in lines]
    header = find_header(rows, reading.parameters)
    if header is None:
        return None
    sample = [row for row in rows[header.body :] if any(row)]
    in_quotes = all(line.startswith('"') for line in (lines[0], *lines[header.body :]) if line)
    return _Layout(
        separator, header, completed(header.columns, sample, in_quotes), sample, rows[: header.body], in_quotes
    )


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%").lstrip(" ") if line.startswith(("#", "%")) and line[1:2] != separator.strip() else line
    if separator == _BLANKS:
        line, separator = " ".join(line.split()), " "
    cells = [cell.strip() for cell in _split(line, separator)]
    if separator == " ":
        # A unit belongs to the name before it.
        for place in range(len(cells) - 1, 0, -1):
            if re.fullmatch(r"[\[(].*[\])]", cells[place]):
                cells[place - 1] += " " + cells.pop(place)
    return cells


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error:
        return line.split(separator)


class _Body:
    """The rows below the header, parsed a block at a time, so that limits strike early and memory stays low."""

    def __init__(self, path: Path, layout: _Layout) -> None:
        self.path, self.layout = path, layout
        self.separator = " " if layout.separator == _BLANKS else layout.separator
        self.names = [*map(str, range(len(layout.columns))), SURPLUS]

    def chunks(self, wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        self.layout.header.warn(reading)
        if self.layout.columns[0] is ROW_NAMES and not self.layout.in_quotes:
            reading.warn(
                "row-names", "Each row has one cell more than the header. The first was taken for R's row name."
            )
        types = {str(place): self._quick_type(place, kind) for place, kind in wanted.items()}
        line, joined = self.layout.header.body + 1, 0
        for block in self._blocks(reading):
            if self.layout.separator == _BLANKS:
                block = b"\n".join(b" ".join(row.split()) for row in block.split(b"\n"))
            chunk = self._parse(block, types)
            yield chunk.with_row_index(ROW, line)
            lines = block.count(b"\n") if b'"' in block else chunk.height
            line, joined = line + lines, joined + lines - chunk.height
        if joined > 0:
            reading.warn(
                "lines-joined",
                f"Took {counted(joined, 'line')} for the rest of a quoted cell above. If no cell holds a line break, "
                "a stray quotation mark hides these rows: remove it.",
                count=joined,
            )

    def _quick_type(self, place: int, kind: Kind) -> pl.DataType:
        """The type to try first. Text is slower, and is left for the columns that need a closer look."""
        cells = [row[place] for row in self.layout.sample if place < len(row)]
        if kind == "label":
            return pl.Int64() if all(map(_WHOLE.fullmatch, cells)) else pl.String()
        plain = self.separator != ";" and all(map(_PLAIN_NUMBER.fullmatch, cells))
        return pl.Float64() if plain else pl.String()

    def _parse(self, block: bytes, types: Mapping[str, pl.DataType]) -> pl.DataFrame:
        source = self.separator.join(self.names).encode() + b"\n" + block
        used = sorted(self.names.index(name) for name in (*types, SURPLUS))
        for attempt in (types, {}):
            schema = {name: attempt.get(name, pl.String()) for name in self.names}
            try:
                return pl.read_csv(
                    source, separator=self.separator, schema=schema, columns=used, truncate_ragged_lines=True
                )
            except pl.exceptions.PolarsError:
                continue
        # Quotation marks out of place: take each line by itself, so that one cannot swallow the next.
        rows = (_split(line, self.separator) for line in block.decode(errors="replace").split("\n")[:-1])
        cells = [[row[place] or None if place < len(row) else None for place in used] for row in rows]
        return pl.DataFrame(cells, {self.names[place]: pl.String for place in used}, orient="row")

    def _blocks(self, reading: Reading) -> Iterator[bytes]:
        """Whole lines from below the header."""
        rest, to_skip = b"", self.layout.header.body
        for block, share in text.blocks(self.path, reading, _BLOCK_BYTES):
            block = rest + block
            _check_lines(block, reading)
            while to_skip and b"\n" in block:
                block, to_skip = block[block.index(b"\n") + 1 :], to_skip - 1
            end = _end_of_rows(block) if share < 1 else block.rfind(b"\n") + 1
            if end:
                yield block[:end]
            rest = block[end:]
            reading.progress(STAGE, share)
        if not to_skip and (rest := rest.rstrip(b"\x1a")).strip():
            yield self._last_line(rest, reading)

    def _last_line(self, line: bytes, reading: Reading) -> bytes:
        """Trackers end every line. A file that does not may have been cut off, in the middle of a number."""
        cells = _cells(line.decode(errors="replace"), self.layout.separator)
        if len(cells) < min(map(len, self.layout.sample[:-1]), default=0):
            reading.warn(
                "cut-off", "The last line is incomplete, and was left out. If the file was cut off, copy it again."
            )
            return b"\n"
        reading.warn(
            "cut-off", "The last line has no line end, and was read as it is. If the file was cut off, copy it again."
        )
        return line + b"\n"


def _end_of_rows(block: bytes) -> int:
    """The end of the last whole line, or of one shortly before it if that line ends within quotation marks."""
    end = cut = block.rfind(b"\n") + 1
    if b'"' in block:
        quotes = block.count(b'"', 0, end)
        for _ in range(20):
            if quotes % 2 == 0:
                return cut or end
            start = block.rfind(b"\n", 0, max(cut - 1, 0)) + 1
            quotes, cut = quotes - block.count(b'"', start, cut), start
    return end


def _check_lines(block: bytes, reading: Reading) -> None:
    """Hop from each line end to the last one within the limit's reach. Where there is none, a line is too long."""
    start, most = 0, reading.limits.max_line_bytes
    while len(block) - start > most:
        end = block.rfind(b"\n", start, start + most + 1)
        reading.check("max_line_bytes", most + (end < 0), "bytes in a line")
        start = end + 1
