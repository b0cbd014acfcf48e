"""What both stores offer."""

import hashlib
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Protocol

from morphomodes.core.errors import MorphomodesError

CHUNK = 2**20

Checkpoint = Callable[[], None]
"""Called between chunks of a long transfer. It raises to stop it."""


class ObjectDamaged(MorphomodesError):
    code = "object-damaged"

    def __init__(self, key: str) -> None:
        super().__init__(
            f"The stored object {key} is damaged: its SHA-256 is not the one recorded. "
            "Ask an administrator to restore it, or delete it and upload the data again."
        )


class Store(Protocol):
    settling: float
    """Seconds after a restart in which it may answer, and yet refuse a write or deny having an object."""

    def prepare(self) -> None:
        """Make the folder or bucket if it is new."""

    def check(self) -> None:
        """Raise `Unavailable` unless the store answers."""

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        """Store a stream. The object appears whole or not at all."""

    def read(self, key: str) -> Iterator[bytes]:
        """The object's chunks. A missing object raises at once, not at the first chunk."""

    def read_part(self, key: str, start: int, size: int) -> bytes:
        """So many bytes from an offset, or fewer if the object ends before."""

    def local_copy(self, key: str, spare: Path, checkpoint: Checkpoint) -> Path:
        """A file with the object's content, to be read only: the stored file itself, or a download at `spare`."""

    def keys(self, prefix: str) -> list[str]: ...

    def delete(self, key: str) -> None: ...

    def abandon_writes(self, prefix: str) -> None:
        """Free what unfinished writes under this prefix have left."""


class Measured:
    """A stream of chunks that learns its own size and SHA-256 as it passes."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._hash, self.size = chunks, hashlib.sha256(), 0

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._chunks:
            self._hash.update(chunk)
            self.size += len(chunk)
            yield chunk

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()


def verified(chunks: Iterable[bytes], key: str, sha256: str) -> Iterator[bytes]:
    """An object's chunks, ending in an error if it is damaged, so that no copy of it is kept."""
    content = Measured(chunks)
    yield from content
    if content.sha256 != sha256:
        raise ObjectDamaged(key)


def verify(chunks: Iterable[bytes], key: str, sha256: str) -> None:
    for _ in verified(chunks, key, sha256):
        pass


def file_chunks(path: Path, checkpoint: Checkpoint = lambda: None) -> Generator[bytes, None, None]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK):
            checkpoint()
            yield chunk
