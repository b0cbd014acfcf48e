"""A disk that fills up: how to tell, and room kept back so that SQLite can still record a failure or a deletion."""

import errno
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from morphomodes_platform.errors import DiskFull

_KEPT_BACK, _PORTION = 4 * 2**20, 2**20  # bytes
_LENT_FOR = 600.0  # seconds
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def is_out_of_room(error: BaseException) -> bool:
    """Whether a write failed for a full disk or a disk quota. Compiled libraries say so only in words."""
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno in _NO_ROOM
    return any(os.strerror(number) in str(error) for number in _NO_ROOM)


def is_full(folder: Path) -> bool:
    """What the reserve gives up does not count as room."""
    try:
        return shutil.disk_usage(folder).free <= _KEPT_BACK
    except OSError:
        return False


def require_room(folder: Path) -> None:
    if is_full(folder):
        raise DiskFull


class Reserve:
    """A file that holds nothing, and shrinks when its neighbour needs the room."""

    def __init__(self, path: Path) -> None:
        self._path, self._grow_after = path, 0.0

    def make_room(self) -> None:
        """Before a write: give up a portion if the disk has none left."""
        with suppress(OSError):
            if shutil.disk_usage(self._path.parent).free < _PORTION:
                os.truncate(self._path, max(self._path.stat().st_size - _PORTION, 0))

    def refill(self) -> None:
        with suppress(OSError):
            short = not self._path.exists() or self._path.stat().st_size < _KEPT_BACK
            plenty = shutil.disk_usage(self._path.parent).free > 2 * _KEPT_BACK
            if short and plenty and time.monotonic() > self._grow_after:
                self._path.write_bytes(os.urandom(_KEPT_BACK))  # zeros take no room on a disk that compresses

    def give_up(self) -> None:
        """After a write that found no room, as under a disk quota, which the free space does not show."""
        self._grow_after = time.monotonic() + _LENT_FOR
        with suppress(OSError):
            os.truncate(self._path, 0)
