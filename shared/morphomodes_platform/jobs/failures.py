"""How a task fails, in a worker or in a run on the user's own machine: by an exception, or by passing a limit."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import psutil
from pydantic import ByteSize

from morphomodes.core import machine
from morphomodes.core.errors import MorphomodesError
from morphomodes.core.progress import Progress
from morphomodes_platform import disk

if TYPE_CHECKING:
    from morphomodes_platform.settings import Settings


class TaskFailed(MorphomodesError):
    """The task ended without a result, and would do so again."""

    def __init__(self, code: str, detail: str, columns: list[str] | None = None) -> None:
        super().__init__(detail)
        self.code, self.columns = code, columns


def explained(error: BaseException, evidence: str) -> TaskFailed:
    """Any exception in words. `evidence` is what a report of a fault should come with."""
    if isinstance(error, MorphomodesError):
        return TaskFailed(error.code, str(error), getattr(error, "columns", None))
    if isinstance(error, MemoryError):
        return TaskFailed("memory-limit", "The job ran out of memory. Use fewer frames or cells, or a lower `l_max`.")
    if disk.is_out_of_room(error):
        return TaskFailed("disk-full", "The disk is full. Free some space or tell an administrator, then retry.")
    fault = f"The job met a fault in morphomodes itself ({type(error).__name__})."
    return TaskFailed("internal", f"{fault} Your data is kept. Report it with {evidence}.")


def enforce_limits(settings: "Settings", process: psutil.Process, started: float) -> None:
    if time.monotonic() - started > settings.time_limit:
        raise TaskFailed(
            "time-limit",
            f"The job ran past the time limit of {settings.time_limit:g} s. "
            "Ask for less, or have an administrator raise MORPHOMODES_TIME_LIMIT.",
        )
    most = settings.memory_limit or ByteSize(0.9 * machine.memory())
    with suppress(psutil.Error):
        if process.memory_info().rss > most:
            raise TaskFailed(
                "memory-limit",
                f"The job needed more than the memory limit of {most.human_readable(True, ' ')}. "
                "Use fewer frames or cells, or have an administrator raise MORPHOMODES_MEMORY_LIMIT.",
            )


@contextmanager
def as_a_job(settings: "Settings", progress: Progress) -> Iterator[Progress]:
    """For a run in this process. The limits hold for each step, and are checked when it reports its progress."""
    started = time.monotonic()

    def watched(stage: str, fraction: float) -> None:
        nonlocal started
        started = time.monotonic() if stage.endswith(": starting") else started
        enforce_limits(settings, psutil.Process(), started)
        progress(stage, fraction)

    try:
        yield watched
    except Exception as error:
        failure = explained(error, "the lines above")
        if failure.code == "internal" and isinstance(error, OSError):
            raise  # the user's folder, or its permissions
        if failure.code == "internal":
            traceback.print_exception(error)
        raise failure from error
