"""Compiled loops, and the threads that run them."""

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import threadpool_limits

from morphomodes.core import machine

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_ONE_AT_A_TIME = threading.RLock()

# Reordering lets sums vectorise. The flags that assume away NaN and infinity stay off. Without forced
# inlining, freshly compiled and cached code add in different orders, and the first run would differ in its last bits.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "forceinline": True,
}


def compiled(function: _Function) -> _Function:
    """Compile with Numba, releasing the GIL, and cache the machine code.

    Numba caches beside the source, or else in the user's cache folder. Where neither can be written, a private
    temporary folder keeps the function usable; set NUMBA_CACHE_DIR to keep the cache between processes there.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="morphomodes-compiled-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))


def thread_count() -> int:
    """This process's share of the machine: MORPHOMODES_THREADS, or else every core that it may use."""
    share = os.environ.get("MORPHOMODES_THREADS", "")
    return int(share) if share.isdecimal() and int(share) > 0 else machine.cores()


def in_threads(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Map over threads, in order. Plain threads, unlike Numba's pool, are safe beside torch and in a server."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The order of a threaded sum would make a model depend on the number of threads.

    The setting belongs to the whole process, so its threads learn in turn.
    """
    with _ONE_AT_A_TIME, threadpool_limits(1, "blas"):
        yield
