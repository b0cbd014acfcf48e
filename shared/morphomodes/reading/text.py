"""Text in any encoding and with any line ends, as blocks of UTF-8. Tables and XML both come through here."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading

HEAD_BYTES = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ESCAPED = re.compile("[\udc80-\udcff]+")
_ESCAPED_MICRO = "\udcb5"
"""A lone µ needs no guess: the Windows and Mac code pages agree on it."""
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)["']""")


def head(path: Path, reading: Reading, size: int = HEAD_BYTES) -> bytes:
    """The start of the text, to tell its format by. It leaves no warning."""
    return next(blocks(path, reading.quietly(), size), (b"", 1.0))[0]


def blocks(path: Path, reading: Reading, size: int) -> Iterator[tuple[bytes, float]]:
    """The text as UTF-8 with Unix line ends, in blocks that end anywhere, each with the share of the file read."""
    total = max(path.stat().st_size, 1)
    with path.open("rb") as file:
        recode = _Recoder(_encoding(file.read(4096), reading), reading)
        file.seek(0)
        first, after_return = True, False
        while raw := file.read(size):
            block = recode(raw, final=file.tell() >= total)
            while first and block.startswith(codecs.BOM_UTF8):
                block = block.removeprefix(codecs.BOM_UTF8)
            if after_return:
                block = block.removeprefix(b"\n")
            first, after_return = False, block.endswith(b"\r")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield block, file.tell() / total


def _encoding(start: bytes, reading: Reading) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if reading.parameters.encoding:
        return reading.parameters.encoding
    # UTF-16 without a mark: the Latin letters and digits have a zero for every second byte.
    even, odd = (start[offset::2].count(0) > 0.4 * len(start) for offset in (0, 1))
    if even != odd:
        return "utf-16-be" if even else "utf-16-le"
    if declared := _DECLARED.match(start):
        name = declared[1].decode()
        try:
            if "<?xml".encode(name) == b"<?xml":
                return codecs.lookup(name).name
        except (LookupError, UnicodeError):
            pass
    return "utf-8"


class _Recoder:
    """Turns blocks of one file into UTF-8. In what should be UTF-8, bytes that are not are taken for Windows-1252."""

    def __init__(self, encoding: str, reading: Reading) -> None:
        self.encoding, self.reading = encoding, reading
        self.decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")

    def __call__(self, raw: bytes, final: bool) -> bytes:
        if self.encoding == "utf-8" and not self.decoder.getstate()[0] and raw.isascii():
            return raw
        try:
            text = self.decoder.decode(raw, final)
        except UnicodeError:
            raise FormatError(f"The text is not in {self.encoding}. Set `encoding`.") from None
        try:
            return text.encode()
        except UnicodeEncodeError:
            if set(_ESCAPED.findall(text)) != {_ESCAPED_MICRO}:
                self.reading.warn(
                    "encoding-assumed",
                    "The text is not UTF-8, and was read as Windows-1252. "
                    "If names or units look wrong, set `encoding`.",
                )
            return _ESCAPED.sub(_as_windows, text).encode(errors="replace")


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
