"""The arrays of stored modes, read in parts. They are not compressed, so each number has a known place."""

import io
import struct
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from morphomodes.core.arrays import Ints
from morphomodes.core.errors import FormatError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Read = Callable[[int, int], bytes]
"""So many bytes from an offset."""

_AT_ONCE = 2**22  # bytes
_LOCAL_HEADER = struct.Struct("<26xHH")  # a zip member's, which ends with the lengths of what lies before its data


@dataclass(frozen=True)
class StoredArray:
    read: Read
    start: int
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype[Any]

    @property
    def bytes(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    def whole(self) -> NDArray[Any]:
        return self._numbers(0, prod(self.shape)).reshape(self.shape, order="F" if self.by_columns else "C")

    def rows(self, wanted: Ints) -> NDArray[Any]:
        """`array[..., wanted, :]`, for increasing indices."""
        *leading, height, width = self.shape
        found = np.empty((*leading, len(wanted), width), self.dtype)
        if self.by_columns:
            column = prod(leading) * height
            step = max(1, _AT_ONCE // (column * self.dtype.itemsize))
            for first in range(0, width, step):
                columns = self._numbers(first * column, min(step, width - first) * column)
                found[..., first : first + step] = columns.reshape((*leading, height, -1), order="F")[..., wanted, :]
            return found
        runs = np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(wanted) != 1) + 1)
        for index, layer in enumerate(found.reshape(-1, len(wanted), width)):
            for run in runs:
                first = (index * height + int(wanted[run[0]])) * width
                layer[run] = self._numbers(first, len(run) * width).reshape(-1, width)
        return found

    def _numbers(self, first: int, count: int) -> NDArray[Any]:
        size = self.dtype.itemsize
        return np.frombuffer(self.read(self.start + first * size, count * size) if count else b"", self.dtype)


def members(read: Read, size: int) -> dict[str, StoredArray]:
    """Each array of a file of this size, by name."""
    file, found = io.BufferedReader(_Ranged(read, size)), {}
    try:
        for member in zipfile.ZipFile(file).infolist():
            file.seek(member.header_offset)
            file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), io.SEEK_CUR)
            describe = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_columns, dtype = describe(file)
            found[member.filename.removesuffix(".npy")] = StoredArray(read, file.tell(), shape, by_columns, dtype)
    except (ValueError, struct.error, zipfile.BadZipFile) as error:
        raise FormatError("The stored result is damaged. Ask an administrator to restore it.") from error
    return found


class _Ranged(io.RawIOBase):
    def __init__(self, read: Read, size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        count = max(0, min(len(target), self._size - self._position))
        if count:
            target[:count] = self._read(self._position, count)
        self._position += count
        return count
