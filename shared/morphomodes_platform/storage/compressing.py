"""A store that keeps tables and other text in less than half the room. Its users see only the content.

A compressed object is a Zstandard file, which `zstd -d` opens. Each of its frames follows a note of the frame's sizes,
which other readers skip, and the first note tells it from an object that is kept as it is.
"""

import struct
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from morphomodes.pipeline.plan import CELLS, MODES
from morphomodes_platform.storage.store import CHUNK, Checkpoint, ObjectDamaged, Store, file_chunks

_MARK = struct.pack("<II", 0x184D2A5D, 24) + b"morphomodes.zst1"
_NOTE = struct.Struct(f"<{len(_MARK)}sII")  # the mark, the frame's size, and its content's
_AS_THEY_ARE = (MODES, CELLS, ".parquet")  # read in parts, or compressed by themselves
_SMALLEST = 4096  # bytes; a disk gives a smaller file no less room
_WORTHWHILE = 0.9  # of the size


class CompressingStore:
    def __init__(self, raw: Store) -> None:
        self.raw, self.settling = raw, raw.settling

    def prepare(self) -> None:
        self.raw.prepare()

    def check(self) -> None:
        self.raw.check()

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        self.keep(key, chunks)

    def keep(self, key: str, chunks: Iterable[bytes]) -> int:
        """Write, and give the bytes that it takes."""
        room = 0

        def counted(chunk: bytes) -> bytes:
            nonlocal room
            room += len(chunk)
            return chunk

        self.raw.write(key, map(counted, chunks if key.endswith(_AS_THEY_ARE) else _compressed(chunks)))
        return room

    def read(self, key: str) -> Iterator[bytes]:
        chunks = self.raw.read(key)
        return chunks if key.endswith(_AS_THEY_ARE) else _content(chunks, key)

    def read_part(self, key: str, start: int, size: int) -> bytes:
        if key.endswith(_AS_THEY_ARE):
            return self.raw.read_part(key, start, size)
        content = _Reader(self.read(key))
        for passed in range(0, start, CHUNK):
            content.take(min(CHUNK, start - passed))
        return content.take(size)

    def local_copy(self, key: str, spare: Path, checkpoint: Checkpoint) -> Path:
        path = self.raw.local_copy(key, spare, checkpoint)
        with path.open("rb") as file:
            if key.endswith(_AS_THEY_ARE) or file.read(len(_MARK)) != _MARK:
                return path
        draft = spare.with_name(f"{spare.name}.content")
        with draft.open("wb") as file, closing(file_chunks(path)) as chunks:
            for chunk in _content(chunks, key):
                checkpoint()
                file.write(chunk)
        return draft.replace(spare)

    def keys(self, prefix: str) -> list[str]:
        return self.raw.keys(prefix)

    def delete(self, key: str) -> None:
        self.raw.delete(key)

    def abandon_writes(self, prefix: str) -> None:
        self.raw.abandon_writes(prefix)


def _compressed(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The first block decides, so that what came compressed is not compressed again."""
    source = _Reader(chunks)
    first = source.take(CHUNK)
    # Content that begins with the mark is always wrapped, or it would come back unpacked.
    if first.startswith(_MARK) or (len(first) > _SMALLEST and len(_frame(first)) < _WORTHWHILE * len(first)):
        yield from map(_frame, chain([first], iter(lambda: source.take(CHUNK), b"")))
    else:
        yield from chain([first], source.rest())


def _frame(block: bytes) -> bytes:
    from numcodecs import zstd  # which loads NumPy

    frame: bytes = zstd.compress(block, 2, True)  # on tables of numbers, higher levels cost much and gain little
    return _NOTE.pack(_MARK, len(frame), len(block)) + frame


def _content(chunks: Iterable[bytes], key: str) -> Iterator[bytes]:
    source = _Reader(chunks)
    note = source.take(_NOTE.size)
    if not note.startswith(_MARK):
        yield from chain([note], source.rest())
        return
    from numcodecs import zstd

    while note:
        try:
            mark, packed, size = _NOTE.unpack(note)
            if mark != _MARK or packed > 2 * CHUNK or size > CHUNK:
                raise ObjectDamaged(key)
            block = zstd.decompress(source.take(packed), bytearray(size))
        except (struct.error, ValueError, RuntimeError) as error:
            raise ObjectDamaged(key) from error
        yield bytes(block)
        note = source.take(_NOTE.size)


class _Reader:
    """Chunks of any sizes, as pieces of the sizes that are asked for."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._held = iter(chunks), bytearray()

    def take(self, size: int) -> bytes:
        """Fewer only at the end."""
        while len(self._held) < size and (chunk := next(self._chunks, None)) is not None:
            self._held += chunk
        taken = bytes(self._held[:size])
        del self._held[:size]
        return taken

    def rest(self) -> Iterator[bytes]:
        return chain([self.take(len(self._held))], self._chunks)
