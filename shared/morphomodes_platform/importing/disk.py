"""Files under the roots on a disk. Others can write there, and may swap a folder for a link at any moment."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from morphomodes_platform.importing.errors import OutsideRoots, Unreadable
from morphomodes_platform.storage.store import CHUNK


class Disk:
    def __init__(self, roots: Sequence[str], private: Sequence[Path]) -> None:
        """`private` folders hold all users' data, and stay closed even under a root."""
        self._roots, self._private = [_real(root) for root in roots], private

    def resolve(self, address: str) -> str:
        """Where it really lies."""
        real = _real(address)
        inside = Path(address).is_absolute() and any(map(real.is_relative_to, self._roots))
        if not inside or any(map(real.is_relative_to, self._private)):
            raise OutsideRoots(address)
        return str(real)

    def members(self, address: str) -> Iterator[tuple[str, int]]:
        """The path within it and the size of each file. That of a single file is empty."""

        def refuse(error: OSError) -> None:
            raise Unreadable(error.filename, error.strerror or "")

        found = ((Path(at), names) for at, _, names in os.walk(address, onerror=refuse))
        for path in (at / name for at, names in found for name in names) if os.path.isdir(address) else [Path(address)]:  # noqa: PTH112
            with self._opened(path) as file:
                yield "/".join(path.relative_to(address).parts), os.fstat(file.fileno()).st_size

    def chunks(self, address: str, member: str) -> Iterator[bytes]:
        with self._opened(Path(address, member)) as file:
            while chunk := file.read(CHUNK):
                yield chunk

    @contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        real = self.resolve(str(path))
        try:
            with open(real, "rb", opener=_past_no_link if os.open in os.supports_dir_fd else None) as file:
                if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                    raise Unreadable(str(path), "it is a pipe or a device")
                yield file
        except OSError as error:
            raise Unreadable(str(path), error.strerror or "") from error


def _real(path: str) -> Path:
    return Path(os.path.realpath(path))


def _past_no_link(path: str, flags: int) -> int:
    """Open a resolved path one folder at a time, so that a link which has appeared since is an error."""
    anchor, *folders, name = Path(path).parts
    passing = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
    at = os.open(anchor, passing)
    try:
        for folder in folders:
            at, parent = os.open(folder, passing, dir_fd=at), at
            os.close(parent)
        return os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=at)  # a pipe would wait for a writer
    finally:
        os.close(at)
