"""Keeping a process that lives for months small. glibc holds on to freed memory, for each thread apart."""

import ctypes
import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # from malloc.h


def share_between_threads() -> None:
    """Otherwise each of a server's threads keeps as much as the largest request that it ever had."""
    _call("mallopt", _M_ARENA_MAX, 1)


def give_back() -> None:
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has them
            getattr(ctypes.CDLL(None), name)(*arguments)
