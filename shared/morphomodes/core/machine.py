"""How much of the machine this process may use, inside a container too."""

import os
from math import ceil
from pathlib import Path


def _control_group(name: str) -> list[int]:
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):  # no such file, or the word "max"
        return []


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _control_group("cpu.max")
    return min(allowed, ceil(quota[0] / quota[1])) if quota else allowed


def memory() -> int:
    """In bytes."""
    import psutil

    return min([int(psutil.virtual_memory().total), *_control_group("memory.max")])
