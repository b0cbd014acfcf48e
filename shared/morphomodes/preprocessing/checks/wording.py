"""Frames, ids and directions, as a warning names them."""

from collections.abc import Iterable

import numpy as np

from morphomodes.core.arrays import Floats

_MOST = 6


def _runs(numbers: Iterable[int], link: str) -> list[str]:
    values = np.unique(np.fromiter(numbers, np.int64))
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    return [f"{run[0]}{link}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def frames_named(frames: Iterable[int]) -> str:
    """Such as "frame 3" or "frames 19 to 21, 30"."""
    runs = _runs(frames := list(frames), " to ")
    return f"frame{'s' * (len(frames) > 1)} {', '.join(runs[:_MOST])}{' and more' * (len(runs) > _MOST)}"


def ids_named(ids: Iterable[int]) -> str:
    """As `drop_tracks` takes them, as far as they fit."""
    runs = _runs(ids, "-")
    return ",".join(runs[:_MOST]) + f" and more, up to {runs[-1].split('-')[-1]}" * (len(runs) > _MOST)


def direction_named(vector: Floats) -> str:
    return f"({', '.join(f'{part + 0.0:g}' for part in np.round(vector / np.linalg.norm(vector), 2))})"
