"""A worker's working space on disk. What a killed worker leaves is removed by the next one to start."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from morphomodes_platform.settings import Settings


def root(settings: Settings) -> Path:
    default = Path(tempfile.gettempdir()) if settings.s3_endpoint else settings.data / "scratch"
    return (settings.scratch or default).resolve()


def in_use(settings: Settings) -> list[Path]:
    """The folders of all workers, living or not."""
    return list(root(settings).glob(f"morphomodes-worker-{'[0-9a-f]' * 16}/"))


def remove_abandoned(settings: Settings) -> None:
    for folder in in_use(settings):
        with suppress(Timeout, OSError), _lock(folder):
            _remove(folder)


@contextmanager
def working_space(settings: Settings) -> Iterator[Path]:
    root(settings).mkdir(parents=True, exist_ok=True)
    remove_abandoned(settings)
    folder = root(settings) / f"morphomodes-worker-{secrets.token_hex(8)}"
    with _lock(folder):
        folder.mkdir(mode=0o700)
        try:
            yield folder
        finally:
            _remove(folder)


def _lock(folder: Path) -> FileLock:
    return FileLock(folder.with_suffix(".lock"), timeout=0)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.with_suffix(".lock").unlink()
