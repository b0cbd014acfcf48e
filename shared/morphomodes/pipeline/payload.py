"""A file or folder, as the one file that is uploaded or read, and whose SHA-256 is recorded."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from morphomodes.core.errors import FormatError, ParameterError
from morphomodes.core.export_folder import export_files
from morphomodes.core.files import sha256_of
from morphomodes.core.progress import Progress


@dataclass(frozen=True)
class Payload:
    path: Path
    name: str

    @cached_property
    def size(self) -> int:
        return self.path.stat().st_size

    def sha256(self) -> str:
        return sha256_of(self.path)

    def chunks(self, progress: Progress) -> Iterator[bytes]:
        size = self.size
        with self.path.open("rb") as file:
            while (chunk := file.read(2**20)) and file.tell() <= size:
                yield chunk
                progress(f"loading {self.name}", file.tell() / size)
            if file.tell() != size:
                raise FormatError(f"{self.name} changed while it was sent. Send it again once it is complete.")


def existing(paths: Sequence[Path]) -> list[Path]:
    """Refuse a mistyped path before anything has started."""
    if not paths:
        raise ParameterError("No file is given. Name a tracker's export, such as tracks.csv.")
    if missing := [str(path) for path in paths if not path.exists()]:
        raise FormatError(f"There is no file {', '.join(missing)}. Check the path.")
    return list(paths)


def check_content(path: Path) -> None:
    """Refuse a file or folder that is missing, unreadable or empty. A pipe can be read only once, and passes."""
    with _reading(path):
        if existing([path])[0].is_dir():
            empty = not any(path.iterdir())
        elif empty := path.is_file():
            with path.open("rb") as file:
                empty = not file.read(1)
    if empty:
        raise FormatError(f"{path} is empty. Export the tracks again.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FormatError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None


@contextmanager
def payload(path: Path) -> Iterator[Payload]:
    """A folder is zipped and a pipe is saved, because an upload that is tried again must be read again."""
    name = "".join(char if char.isprintable() and char != "\\" else "_" for char in path.absolute().name[:200])
    with tempfile.TemporaryDirectory(prefix="morphomodes-upload-") as folder:
        with _reading(path):
            file = _as_file(existing([path])[0], Path(folder, "upload"))
        yield Payload(file, name or "upload")


def _as_file(path: Path, spare: Path) -> Path:
    if path.is_dir():
        with zipfile.ZipFile(spare, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, member in export_files(path).items():
                # No dates, so that the same folder always gives the same bytes and its results are reused.
                large = member.stat().st_size > 2**30
                with member.open("rb") as source, archive.open(name, "w", force_zip64=large) as target:
                    shutil.copyfileobj(source, target)
        return spare
    with path.open("rb") as source:
        if path.is_file():
            return path
        with spare.open("wb") as target:
            shutil.copyfileobj(source, target)
        return spare
