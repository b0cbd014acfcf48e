"""Folders, zips and compressed files, as plain files on disk. Nothing outside the upload is read or written."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from morphomodes.core.errors import FormatError
from morphomodes.core.export_folder import among_files, is_litter
from morphomodes.reading.context import Reading, quoted, unless_damaged

_OPENERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh91AY&SY": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ZARR_ARRAYS = (".zarray", "zarr.json")
_MOST_LAYERS = 4


def first_bytes(path: Path, count: int = 16) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def unpack(path: Path, name: str, scratch: Path, reading: Reading) -> dict[str, Path]:
    """Every file of the upload, by its name within it. Archives are unpacked into `scratch`."""
    if not path.is_dir() and not path.is_file():
        raise FormatError("There is no such file or folder. Check the path.")
    files = _walk(path, reading) if path.is_dir() else {name: path}
    size = sum(file.stat().st_size for file in files.values())
    reading.check("max_file_bytes", size, "bytes")
    unpacker = _Unpacker(scratch, reading, size, len(files))
    return unpacker.open_all(files, "", 1) if path.is_dir() else unpacker.open(name, path, 0)


def _walk(folder: Path, reading: Reading) -> dict[str, Path]:
    files: dict[str, Path] = {}
    root = folder.resolve()
    for parent, folders, names in os.walk(root):
        for entry in sorted(Path(parent, name) for name in folders + names):
            name = entry.relative_to(root).as_posix()
            if entry.is_symlink() and not Path(os.path.realpath(entry)).is_relative_to(root):
                raise FormatError(f"{quoted(name)} is a link to a place outside the folder. Copy its target in.")
            if entry.is_file() and not is_litter(name):
                files[name] = entry
        reading.check("max_members", len(files), "files in the folder")
    return among_files(files)


class _Unpacker:
    """Opens archives within archives, and holds their sum to the limits."""

    def __init__(self, scratch: Path, reading: Reading, packed: int, members: int) -> None:
        self.scratch, self.reading, self.packed = scratch, reading, packed
        self.members, self.unpacked, self.opened = members - 1, 0, 0

    def open_all(self, files: dict[str, Path], prefix: str, layer: int) -> dict[str, Path]:
        # Zarr may compress its chunks as files of their own would be, and must find them as it left them.
        arrays = tuple(name.removesuffix(base) for name in files for base in _ZARR_ARRAYS if name.endswith(base))
        opened: dict[str, Path] = {}
        for name, path in files.items():
            opened |= {prefix + name: path} if name.startswith(arrays) else self.open(prefix + name, path, layer)
        return opened

    def open(self, name: str, path: Path, layer: int) -> dict[str, Path]:
        start = first_bytes(path)
        opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
        if not (opener or start.startswith((b"PK\x03\x04", b"PK\x05\x06"))):
            return {name: path}
        if layer >= _MOST_LAYERS:
            raise FormatError(f"Archives lie more than {_MOST_LAYERS} deep in one another. Unpack the outer ones.")
        self.opened += 1
        target = self.scratch / str(self.opened)
        if opener:
            with path.open("rb") as packed, opener(packed) as stream:
                for size in _copy(stream, target):
                    self._count(size)
                    # Against what has been read so far, to refuse at once and not after many gigabytes.
                    self.reading.check_unpacked(stream.tell(), packed.tell())
            return self.open(name, target, layer + 1)
        members = self._unzip(path, target)
        return {name: path} if members is None else self.open_all(members, f"{name}/" if layer else "", layer + 1)

    def _unzip(self, path: Path, folder: Path) -> dict[str, Path] | None:
        """The members, or None for a workbook, which is a zip too and stays whole."""
        with unless_damaged("zip file or workbook"), zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            self.members += len(entries)
            self.reading.check("max_members", self.members, "files in the archive")
            # The sizes can be trusted: zipfile gives no byte more than a member declares.
            self._count(sum(entry.file_size for entry in entries))
            if _WORKBOOK_MEMBERS & set(archive.namelist()):
                return None
            members = {}
            for entry in entries:
                if name := _member_name(entry):
                    if name in members:
                        raise FormatError(f"The zip holds {quoted(name)} twice. Zip the folder again.")
                    members[name] = folder / name
                    with archive.open(entry) as stream:
                        sum(_copy(stream, members[name]))
            return members

    def _count(self, size: int) -> None:
        self.unpacked += size
        self.reading.check_unpacked(self.unpacked, self.packed)


def _copy(stream: IO[bytes] | io.BufferedIOBase, target: Path) -> Iterator[int]:
    """Write the stream to a file, and yield the size of each block."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("wb") as file:
        while True:
            with unless_damaged("compressed file"):
                block = stream.read(2**20)
            if not block:
                return
            try:
                file.write(block)
            except OSError as error:
                raise FormatError(
                    f"It cannot be unpacked ({error.strerror}). Free some space, or point TMPDIR at a larger disk."
                ) from error
            yield len(block)


def _member_name(entry: zipfile.ZipInfo) -> str | None:
    """The member's path within the archive, or None for a folder or litter."""
    name = entry.filename.replace("\\", "/")
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if not parts or name.endswith("/") or is_litter(name):
        return None
    if ".." in parts or name.startswith("/") or parts[0][1:2] == ":" or stat.S_ISLNK(entry.external_attr >> 16):
        raise FormatError(f"{quoted(name)} in the zip is a link or a path that leads out of it. Zip the files alone.")
    if entry.flag_bits & 1:
        raise FormatError("The zip is locked with a password. Zip the files again without one.")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        raise FormatError(
            "The zip uses a compression that cannot be read here, such as the Deflate64 that Windows picks for large "
            "files. Unzip it, and hand over the file or the folder."
        )
    return "/".join(parts)
