"""Objects as files in a folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from morphomodes_platform import disk
from morphomodes_platform.errors import DiskFull, ObjectMissing, Unavailable
from morphomodes_platform.storage.store import Checkpoint, file_chunks

_UNFINISHED = ".unfinished"


class FolderStore:
    settling = 0.0

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def prepare(self) -> None:
        self.root.mkdir(parents=True, exist_ok=True)

    def check(self) -> None:
        if not os.access(self.root, os.W_OK):
            raise Unavailable("The storage folder is missing or cannot be written. Tell an administrator.")

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        path = self._path(key)
        unfinished = path.with_name(path.name + _UNFINISHED)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
            self._sync_folders(path)
        except OSError as error:
            refusal = DiskFull if disk.is_out_of_room(error) else Unavailable
            raise refusal(f"The storage folder cannot be written ({error.strerror}). Free some space.") from error
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def _sync_folders(self, path: Path) -> None:
        """Make the new name last through a power cut, before the database comes to rely on it."""
        for folder in (path.parent, path.parent.parent) if os.name == "posix" else ():
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def read(self, key: str) -> Iterator[bytes]:
        return file_chunks(self._existing(key))

    def read_part(self, key: str, start: int, size: int) -> bytes:
        with self._existing(key).open("rb") as file:
            file.seek(start)
            return file.read(size)

    def local_copy(self, key: str, spare: Path, checkpoint: Checkpoint) -> Path:
        return self._existing(key)

    def _existing(self, key: str) -> Path:
        if not self._path(key).is_file():
            raise ObjectMissing(key)
        return self._path(key)

    def _path(self, key: str) -> Path:
        if Path(key).is_absolute() or ".." in Path(key).parts:  # only a backup that was tampered with has such keys
            raise ObjectMissing(key)
        return self.root / key

    def keys(self, prefix: str) -> list[str]:
        return [key for key in self._files(prefix) if not key.endswith(_UNFINISHED)]

    def _files(self, prefix: str) -> list[str]:
        # Unlike Path.rglob, os.walk passes over a folder that another sweeper has just removed.
        found = os.walk(self.root / prefix.rpartition("/")[0])
        keys = (Path(folder, name).relative_to(self.root).as_posix() for folder, _, names in found for name in names)
        return [key for key in keys if key.startswith(prefix)]

    def delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)
        with suppress(OSError):
            (self.root / key).parent.rmdir()

    def abandon_writes(self, prefix: str) -> None:
        for key in self._files(prefix):
            if key.endswith(_UNFINISHED):
                self.delete(key)
        with suppress(OSError):
            (self.root / prefix).rmdir()
