"""Files that appear whole or not at all: each is written beside its place, and then moved there."""

import errno
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from morphomodes.core.errors import ParameterError

Place = str | os.PathLike[str] | IO[bytes]
"""A path, or an open binary file."""


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_new(path: Path) -> None:
    """Refuse, before any work, a name that is taken or that lies in no folder."""
    if os.path.lexists(path):
        raise ParameterError(f"{path} exists already. Choose another name, or remove it.")
    if not path.parent.is_dir():
        raise ParameterError(f"There is no folder {path.parent}. Make it, or choose another place.")


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder that is removed at the end.

    Those of `tempfile` are private, and on Windows a file that is moved out of one stays so.
    """
    folder = parent / _draft_name()
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def whole_file(place: Place, *, replace: bool = True) -> Iterator[IO[bytes]]:
    """A file to write, which takes its place at the end. Open files, pipes and devices are written as they are."""
    if not isinstance(place, str | os.PathLike):
        yield place
        return
    target = Path(os.path.realpath(place) if replace else place)
    movable = target.is_file() and all(os.access(each, os.W_OK) for each in (target, target.parent))
    if replace and Path(place).exists() and not movable:
        with Path(place).open("wb") as file:
            yield file
        return
    draft = target.with_name(_draft_name())
    try:
        with draft.open("xb") as file:
            if movable:
                with suppress(OSError):  # some network drives have no permissions to set
                    shutil.copymode(target, draft)
            yield file
            if movable:  # a power cut must not cost both the old file and the new
                file.flush()
                os.fsync(file.fileno())
        if not replace and os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        draft.replace(target)
    except Exception as error:
        if (number := _system_error(error, draft)) is None:
            raise
        raise OSError(number, os.strerror(number), os.fspath(place)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _system_error(error: Exception, draft: Path) -> int | None:
    """The number of an error in writing the draft, whose name means nothing to the user. Polars has it only as text."""
    if isinstance(error, OSError) and error.errno:
        return error.errno if error.filename in (None, str(draft)) else None
    found = re.search(r"\(os error (\d+)\)", str(error)) if os.name == "posix" else None
    return int(found[1]) if found else None


def _draft_name() -> str:
    return f".morphomodes-{secrets.token_hex(8)}"
