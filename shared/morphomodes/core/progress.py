"""How long work tells its caller where it stands, and what the user should know about the result."""

import logging
from collections.abc import Callable, Iterable

Progress = Callable[[str, float], None]
"""Called with the stage in plain words and the share of the whole work that is done, from 0 to 1."""

_log = logging.getLogger("morphomodes")


def silent(stage: str, fraction: float) -> None:
    """The default: report nothing."""


def part(progress: Progress, start: float, end: float, prefix: str = "") -> Progress:
    """The reporter for a step that fills the range from `start` to `end` of the whole work."""
    return lambda stage, fraction: progress(prefix + stage, start + (end - start) * fraction)


def announce(warnings: Iterable[str]) -> tuple[str, ...]:
    """Log new warnings, so that a script or notebook shows them, and return them to be kept with the result."""
    kept = tuple(warnings)
    for warning in kept:
        _log.warning("%s", warning)
    return kept
