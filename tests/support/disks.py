"""What a folder holds, and a disk that fills up."""

import resource
from contextlib import contextmanager


def contents(folder):
    """The bytes of every file below a folder, hidden ones too, and None for each empty folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
        if path.is_file() or not any(path.iterdir())
    }


@contextmanager
def full_after(size):
    """A write past this many bytes of any file fails, here and in the processes that start meanwhile."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
