"""The stored form of a result: an `.npz` of plain arrays with one JSON header. Nothing is ever pickled."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.errors import FormatError
from morphomodes.core.files import Place as Place
from morphomodes.core.files import whole_file
from morphomodes.core.version import __version__

_DAMAGE = (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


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
        with np.load(path, allow_pickle=False) as stored:
            return str(json.loads(stored["header"].tobytes())["format"]).removeprefix("morphomodes.")
    except (*_DAMAGE, OSError):
        return None


def read(place: Place, kind: str, version: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and arrays of a stored result of this kind, written in format `version` or an earlier one."""
    name = Path(place).name if isinstance(place, str | os.PathLike) else "The file"
    try:
        with np.load(place, allow_pickle=False) as stored:
            arrays = {member: stored[member] for member in stored.files}
        header = json.loads(arrays.pop("header").tobytes())
        found, found_version = header["format"], header["format_version"]
    except _DAMAGE as error:
        raise FormatError(
            f"{name} is damaged, or is not a {kind} file saved by morphomodes. Save or download it again."
        ) from error
    if found != f"morphomodes.{kind}":
        raise FormatError(f"{name} holds {found}, not morphomodes.{kind}. Load it with the class that saved it.")
    if found_version > version:
        raise FormatError(
            f"{name} has format version {found_version}, and this release reads up to {version}. "
            f"Upgrade morphomodes to {header.get('written_by', 'a newer release')} or later."
        )
    return header, arrays


def members(arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> dict[str, NDArray[Any]]:
    """The arrays that stand directly under a prefix such as `surface.`, by the rest of their names."""
    own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
    return {name: array for name, array in own.items() if "." not in name}
