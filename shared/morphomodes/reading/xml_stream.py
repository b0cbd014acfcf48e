"""XML as a stream of start tags. No tree is built, and no entity is resolved."""

import html
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from xml.parsers import expat

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading import text
from morphomodes.reading.carried import carried_names, is_signal, not_a_signal
from morphomodes.reading.context import STAGE, Reading, quoted
from morphomodes.reading.identifiers import identifiers
from morphomodes.reading.values import is_missing

Attributes = Mapping[str, str]
Handlers = Mapping[str, Callable[[Attributes], None]]

_BLOCK_BYTES = 2**20
_BATCH_ROWS = 100_000
_PROLOG = re.compile(rb"<\?.*?\?>|<!--.*?-->", re.DOTALL)


def root_of(path: Path, reading: Reading) -> str | None:
    """The name of the outermost element, or None if the file is not XML."""
    start = text.head(path, reading, 2**14).lstrip()
    if not re.match(rb"<(?:\?xml|!|[A-Za-z_][\w:.-]*(?:\s*>\s*<|\s+[\w:]+\s*=))", start):
        return None
    root = re.search(rb"<([A-Za-z_][\w:.-]*)", _PROLOG.sub(b"", start[:4096]))
    return root[1].decode() if root else ""


def stream(path: Path, handlers: Handlers, reading: Reading) -> None:
    """Call each element's handler, if it has one, with its attributes."""
    parser = expat.ParserCreate("utf-8")
    depth, deepest = 0, reading.limits.max_xml_depth

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal depth
        depth += 1
        if depth > deepest:
            reading.check("max_xml_depth", depth, "levels of nested XML elements")
        if handler := handlers.get(tag):
            handler(attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = _refuse_definitions
    fed = 0
    try:
        for block, share in text.blocks(path, reading, min(_BLOCK_BYTES, reading.limits.max_line_bytes)):
            block = block if fed else block.lstrip()
            parser.Parse(block, False)
            fed += len(block)
            # What the parser has been fed and has not got past is one unfinished tag, give or take this block.
            reading.check("max_line_bytes", fed - parser.CurrentByteIndex - len(block), "bytes in an XML tag")
            reading.progress(STAGE, share)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise FormatError(
            f"The XML is damaged or cut off at line {error.lineno}: {expat.ErrorString(error.code)}. "
            "Save or copy it again."
        ) from error


def text_of(path: Path, tag: str, reading: Reading) -> str | None:
    """The text of a plain element near the start of a small file."""
    found = re.search(f"<{tag}>([^<]*)<", text.head(path, reading).decode(errors="replace"))
    return html.unescape(found[1]) if found else None


def _refuse_definitions(name: str, system: str | None, public: str | None, has_definitions: int) -> None:
    if system or public or has_definitions:
        raise FormatError(
            "The XML has a DOCTYPE that can define entities, which are never resolved. No tracker writes one: "
            "save the file again from the tracker."
        )


class Rows:
    """Collects rows of text, and packs them into typed columns as they come, to keep memory low."""

    def __init__(self, numbers: Iterable[str], ids: Iterable[str], reading: Reading) -> None:
        self.numbers, self.ids, self.reading = list(numbers), list(ids), reading
        self.attributes: list[str] = []
        self.carried: dict[str, str] = {}
        self.pending: list[tuple[str | None, ...]] = []
        self.batches: list[pl.DataFrame] = []
        self.count = 0

    def add(self, *cells: str | None) -> None:
        """One row: the numbers, then the ids."""
        self.pending.append(cells)
        if len(self.pending) == _BATCH_ROWS:
            self._pack()

    def add_element(self, element: Attributes, *cells: str | None) -> None:
        """One row, with the element's signals and layer. They are among `attributes`, or those of the first element."""
        if not self.count and not self.pending:
            self.attributes = list(dict.fromkeys([*element, *self.attributes]))
            self.carried = carried_names(self.attributes, self.reading.parameters)
        self.add(*cells, *map(element.get, self.carried.values()))

    def table(self) -> pl.DataFrame:
        self._pack()
        table = pl.concat(self.batches)
        ids = [*self.ids, *(role for role in self.carried if not is_signal(role))]
        return table.with_columns(identifiers(table[name]).alias(name) for name in ids)

    def _pack(self) -> None:
        names = [*self.numbers, *self.ids, *self.carried]
        batch = pl.DataFrame(self.pending, dict.fromkeys(names, pl.String), orient="row")
        self.count += batch.height
        self.reading.check("max_positions", self.count, "spots or links")
        numbers = [*self.numbers, *filter(is_signal, self.carried)]
        self.batches.append(batch.with_columns(self._numbers(batch[name]) for name in numbers))
        self.pending = []

    def _numbers(self, cells: pl.Series) -> pl.Series:
        # Some Java locales write a decimal comma, and Microsoft's C library writes NaN as 1.#QNAN or -1.#IND.
        numbers = cells.str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        unread = cells.filter(numbers.is_null())
        unread = unread.filter(~is_missing(unread) & ~unread.str.contains(r"(?i)\.#|nan"))
        if len(unread) and cells.name in self.carried:
            raise not_a_signal(self.carried[cells.name], unread[0], self.attributes)
        if len(unread):
            raise FormatError(
                f"A spot's {cells.name} is {quoted(unread[0])}, which is not a number. Save the file again."
            )
        return numbers
