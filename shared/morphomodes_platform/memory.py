"""Keeping a process that lives for months small, on Linux."""

import ctypes
import sys
from contextlib import suppress

_M_ARENA_MAX, _PR_SET_THP_DISABLE = -8, 41  # from malloc.h and prctl.h


def keep_small() -> None:
    """For a server's own process, before it starts its threads.

    glibc would keep for each thread as much as the largest request that it ever had, and the kernel would slowly fill
    memory that was given back with huge pages.
    """
    _call("mallopt", _M_ARENA_MAX, 1)
    _call("prctl", _PR_SET_THP_DISABLE, 1, 0, 0, 0)


def allow_huge_pages() -> None:
    """For a child that computes, which inherits the ban."""
    _call("prctl", _PR_SET_THP_DISABLE, 0, 0, 0, 0)


def give_back() -> None:
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has them all
            getattr(ctypes.CDLL(None), name)(*map(ctypes.c_long, arguments))
