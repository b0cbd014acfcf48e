"""The stored form of a result: an `.npz` of plain arrays with one JSON header. Nothing is ever pickled."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from morphomodes.core.errors import FormatError, LimitError
from morphomodes.core.files import Place as Place
from morphomodes.core.files import whole_file
from morphomodes.core.version import __version__

_DAMAGE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
    *(EOFError, RuntimeError, zipfile.BadZipFile, zlib.error),
)
_ALWAYS_SAFE, _MOST_RATIO = 10**8, 200  # as for a tracker's compressed file


def write(
    place: Place, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any] | None]
) -> None:
    """Store `arrays` (skipping None) under a header that names the kind of result and its format version."""
    stamp = {"format": f"morphomodes.{kind}", "format_version": version, "written_by": __version__}
    text = json.dumps({**header, **stamp}, allow_nan=False)
    stored: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    stored["header"] = np.frombuffer(text.encode(), np.uint8)
    with whole_file(place) as file:
        np.savez(file, **stored)


def kind_of(path: Path) -> str | None:
    """That of the result which a file holds, such as "modes". None for anything else."""
    try:
        with _opened(path) as stored:
            return str(json.loads(_array(stored, "header.npy").tobytes())["format"]).removeprefix("morphomodes.")
    except (*_DAMAGE, OSError, LimitError):
        return None


def read(place: Place, kind: str, version: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and arrays of a stored result of this kind, written in format `version` or an earlier one."""
    name = _name(place)
    with reading(place, kind), _opened(place) as stored:
        arrays = {each.removesuffix(".npy"): _array(stored, each) for each in stored.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        found, found_version = header["format"], int(header["format_version"])
    if found != f"morphomodes.{kind}":
        raise FormatError(f"{name} holds {found}, not morphomodes.{kind}. Load it with the class that saved it.")
    if found_version > version:
        raise FormatError(
            f"{name} has format version {found_version}, and this release reads up to {version}. "
            f"Upgrade morphomodes to {header.get('written_by', 'a newer release')} or later."
        )
    return header, arrays


@contextmanager
def reading(place: Place, kind: str) -> Iterator[None]:
    """Around work on a file's content, whose failure means that the file is damaged."""
    try:
        yield
    except LimitError as error:
        raise LimitError(f"{_name(place)} {error}") from None
    except _DAMAGE as error:
        raise FormatError(
            f"{_name(place)} is damaged, or is not a {kind} file saved by morphomodes. Save or download it again."
        ) from error


def inflates(size: int, packed: int) -> bool:
    return size > max(_ALWAYS_SAFE, _MOST_RATIO * packed)


def check_size(size: int, packed: int) -> None:
    """Inside `reading`, before anything is unpacked."""
    if inflates(size, packed):
        raise LimitError(
            f"would unpack to {size:,} bytes, over {_MOST_RATIO} times its size. No file that morphomodes saves "
            "does that. Save or download it again."
        )


def size_of(place: Place) -> int:
    return Path(place).stat().st_size if isinstance(place, str | os.PathLike) else place.seek(0, os.SEEK_END)


def _name(place: Place) -> str:
    return Path(place).name if isinstance(place, str | os.PathLike) else "The file"


@contextmanager
def _opened(place: Place) -> Iterator[zipfile.ZipFile]:
    with zipfile.ZipFile(place) as stored:
        entries = stored.infolist()
        check_size(sum(entry.file_size for entry in entries), size_of(place))
        # zipfile unpacks the other methods without a bound.
        if any(
            e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or e.header_offset < 0 for e in entries
        ):
            raise ValueError("NumPy did not write this.")
        yield stored


def _array(stored: zipfile.ZipFile, member: str) -> NDArray[Any]:
    with stored.open(member) as file:
        describe = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = describe(file)
        if prod(shape) * dtype.itemsize > stored.getinfo(member).file_size:
            raise ValueError("The array claims more than its member holds.")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def members(arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> dict[str, NDArray[Any]]:
    """The arrays that stand directly under a prefix such as `surface.`, by the rest of their names."""
    own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
    return {name: array for name, array in own.items() if "." not in name}
