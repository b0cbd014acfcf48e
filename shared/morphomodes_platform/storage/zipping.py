"""A zip file that is written while it is read."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_READABLE = 0o100644 << 16  # or else unzip would make each file private


def zipped(members: Iterable[tuple[str, int, Iterable[bytes]]], *, compress: bool = True) -> Iterator[bytes]:
    """Of each member's path, size and chunks. It holds no dates, so the same members give the same bytes."""
    outlet, method = _Outlet(), zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(outlet, "w", method, compresslevel=1) as archive:
        for path, size, chunks in members:
            with archive.open(path, "w", force_zip64=size > 2**30) as member:
                for chunk in chunks:
                    member.write(chunk)
                    yield outlet.take()
            archive.getinfo(path).external_attr = _READABLE
    yield outlet.take()


class _Outlet(io.RawIOBase):
    """A file that cannot seek, and holds only what has not been sent yet."""

    def __init__(self) -> None:
        self._waiting = bytearray()

    def write(self, data: "ReadableBuffer") -> int:
        self._waiting += memoryview(data)
        return memoryview(data).nbytes

    def take(self) -> bytes:
        taken, self._waiting = bytes(self._waiting), bytearray()
        return taken
