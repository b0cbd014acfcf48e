"""Series of numbers in fewer bytes, bit for bit.

A number's bits are taken as an integer, so that differences are exact for floats too. The differences are small, and
their high bytes mostly zero. So each byte's *plane*, that byte of every number, is compressed by itself.
"""

from typing import Any

import numpy as np
from numcodecs import zstd
from numpy.typing import NDArray


def can_pack(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biuf" and dtype.itemsize <= 8 and dtype.str[0] != ">"


def pack(series: NDArray[Any], differences: int) -> bytes:
    """One series (length,), as differences of this order: each plane's size, and then its Zstandard frame."""
    numbers = series.view(f"<i{series.itemsize}").copy()
    for _ in range(differences):
        numbers[1:] = numbers[1:] - numbers[:-1]
    if differences:  # the sign goes to the lowest bit, or it would fill every high byte
        numbers = (numbers << 1) ^ (numbers >> (8 * series.itemsize - 1))
    planes = numbers.view(np.uint8).reshape(len(numbers), -1).T
    frames = (zstd.compress(np.ascontiguousarray(plane), 1) for plane in planes)
    return b"".join(len(frame).to_bytes(4, "little") + frame for frame in frames)


def unpack(packed: NDArray[np.uint8], length: int, dtype: np.dtype[Any], differences: int) -> NDArray[Any]:
    """Whatever `packed` claims, no more is unpacked than the series holds. Damage raises ValueError or RuntimeError."""
    plane, numbers, end = np.zeros(length, np.uint8), np.empty(length, f"<u{dtype.itemsize}"), 0
    for place in numbers.view(np.uint8).reshape(length, -1).T:
        start, end = end + 4, end + 4 + int.from_bytes(packed[end : end + 4].tobytes(), "little")
        zstd.decompress(packed[start:end], plane)
        place[:] = plane
    if differences:
        numbers = (numbers >> 1) ^ -(numbers & 1)
    for _ in range(differences):
        np.cumsum(numbers, dtype=numbers.dtype, out=numbers)
    return numbers.view(dtype)
