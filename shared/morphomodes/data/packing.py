"""The arrays that have a row for each cell, in under half their size and bit for bit.

Rows are taken along each track, where they change least, and in blocks: the member `packed.NAME.COLUMN.BLOCK` is one
series of `core.planes`. A direction has length 1 and a velocity is tangent to it, so their z follows from x and y to
within rounding. Of z, only the bits that differ from that guess are kept.
"""

import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphomodes.core import archive, planes
from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import in_threads

_Arrays = dict[str, NDArray[Any]]
_Columns = dict[str, list[NDArray[Any]]]

_BLOCK = 2**16  # rows; part of the format
_VECTORS = ("directions", "angular_velocities")


def pack(arrays: Mapping[str, NDArray[Any]]) -> tuple[dict[str, Any] | None, _Arrays]:
    """A note for the header, and the members that stand for these arrays. What cannot be packed stays as it is."""
    chosen = {name: array for name, array in arrays.items() if _fits(name, array, len(arrays["frame"]))}
    if (key := _key(chosen)) not in chosen:
        return None, dict(arrays)
    order, members = np.argsort(chosen[key], kind="stable"), {}

    def pack_block(start: int) -> int:
        span = slice(start, start + _BLOCK)
        rows = {name: a[span] if name in ("frame", key) else a.take(order[span], 0) for name, a in chosen.items()}
        columns = {name: list(np.atleast_2d(block.T).copy()) for name, block in rows.items()}
        checksum = _swap_z(columns, packing=True)
        for name, column, member in _series(chosen, start):
            packed = planes.pack(columns[name][column], _differences(chosen, name, column))
            members[member] = np.frombuffer(packed, np.uint8)
        return checksum

    checksums = in_threads(pack_block, range(0, len(order), _BLOCK))
    if archive.inflates(sum(a.nbytes for a in chosen.values()), sum(a.nbytes for a in members.values())):
        return None, dict(arrays)  # so regular that `unpack` would take it for an attack
    forms = {name: [array.dtype.str, np.isfortran(array)] for name, array in chosen.items()}
    plain = {name: array for name, array in arrays.items() if name not in chosen}
    return {"rows": len(order), "arrays": forms, "checksums": checksums}, plain | dict(sorted(members.items()))


def unpack(note: Mapping[str, Any], members: _Arrays, file_size: int) -> _Arrays:
    """`members`, with the arrays in place of what `pack` made of them."""
    forms = {name: (_shape(name, note["rows"]), np.dtype(dtype)) for name, (dtype, _) in note["arrays"].items()}
    plain = {name: member for name, member in members.items() if not name.startswith("packed.")}
    size = sum(prod(map(int, shape)) * dtype.itemsize for shape, dtype in forms.values())
    archive.check_size(size, file_size)
    starts = range(0, note["rows"], _BLOCK)
    if len(starts) != len(note["checksums"]) or not all(planes.can_pack(dtype) for _, dtype in forms.values()):
        raise ValueError("The note does not describe packed arrays.")
    arrays = {name: np.empty(*form, order="F" if note["arrays"][name][1] else "C") for name, form in forms.items()}

    def columns_of(wanted: _Arrays, start: int) -> _Columns:
        columns: _Columns = {name: [] for name in wanted}
        length = min(_BLOCK, starts.stop - start)
        for name, column, member in _series(wanted, start):
            differences = _differences(arrays, name, column)
            columns[name].append(planes.unpack(members[member], length, wanted[name].dtype, differences))
        return columns

    unsorted = {name: array for name, array in arrays.items() if name in ("frame", _key(arrays))}
    for start in starts:
        for name, [series] in columns_of(unsorted, start).items():
            arrays[name][start : start + _BLOCK] = series
    order = np.argsort(arrays[_key(arrays)], kind="stable")

    def unpack_block(start: int) -> int:
        columns = columns_of({name: array for name, array in arrays.items() if name not in unsorted}, start)
        checksum = _swap_z(columns, packing=False)
        for name, block in columns.items():
            for target, series in zip(np.atleast_2d(arrays[name].T), block, strict=True):
                target[order[start : start + _BLOCK]] = series
        return checksum

    if in_threads(unpack_block, starts) != note["checksums"]:
        raise ValueError("The guesses are not those that were made in packing.")
    return plain | arrays


def _shape(name: str, rows: int) -> tuple[int, ...]:
    return (rows, 3) if name in _VECTORS else (rows,)


def _fits(name: str, array: NDArray[Any], rows: int) -> bool:
    return array.shape == _shape(name, rows) and planes.can_pack(array.dtype)


def _key(arrays: _Arrays) -> str:
    """What the rows are sorted by. It keeps its own order, as the frames do."""
    return "track" if "track" in arrays else "lineage"


def _series(arrays: _Arrays, start: int) -> list[tuple[str, int, str]]:
    columns = ((name, column) for name, array in arrays.items() for column in range(prod(array.shape[1:])))
    return [(name, column, f"packed.{name}.{column}.{start // _BLOCK}") for name, column in columns]


def _differences(arrays: _Arrays, name: str, column: int) -> int:
    if column == 2 or arrays[name].itemsize == 1:
        return 0
    return 2 if name == "directions" else 1


def _swap_z(columns: _Columns, *, packing: bool) -> int:
    """Exchange each z and its difference from the guess. Gives the guesses' checksum.

    They use only the operations that IEEE 754 rounds exactly, one at a time, so every machine makes the same ones.
    """
    if not all(name in columns and columns[name][0].dtype == np.float64 for name in _VECTORS):
        return 0
    directions, velocities = (columns[name] for name in _VECTORS)
    x, y, u, v = map(_tame, directions[:2] + velocities[:2])
    height, given = np.sqrt(np.abs(1 - x * x - y * y)), directions[2]
    directions[2] = _either(given, height)
    z = _tame(given if packing else directions[2])
    rise = np.divide(-(x * u + y * v), z, out=np.zeros_like(z), where=z != 0)
    velocities[2] = _either(velocities[2], rise)
    return zlib.crc32(rise.data, zlib.crc32(height.data))


def _either(one: Floats, other: Floats) -> Floats:
    return (one.view(np.uint64) ^ other.view(np.uint64)).view(np.float64)


def _tame(values: Floats) -> Floats:
    """Zero for what could lead to NaN or a subnormal number, on which processors differ."""
    sizes = np.abs(values)
    with np.errstate(invalid="ignore"):
        return np.where((sizes > 1e-60) & (sizes < 1e60), values, 0.0)
