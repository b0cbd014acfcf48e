"""What a task is given and what it returns. A task sees local files only: no database, store or credentials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from morphomodes.core.progress import Progress
from morphomodes.data.modes import Modes
from morphomodes.parameters.limits import Limits
from morphomodes_platform.jobs.catalogue import MODES


@dataclass(frozen=True)
class Work:
    name: str
    parameters: dict[str, Any]
    inputs: dict[str, list[Path]]
    """The inputs' files by role, in order. A role that has none gives an empty list."""
    checksums: dict[str, list[str]]
    """Their SHA-256, likewise."""
    output: Path
    """Every file left in this folder becomes a file of the result."""
    limits: Limits
    device: str
    progress: Progress

    def keep_modes(self, modes: Modes) -> "Outcome":
        """Make modes the result, whether measured, aligned or simulated."""
        modes.save(self.output / MODES)
        modes.table().write_csv(self.output / "modes.csv")
        return Outcome(modes.summary(), modes.warnings, modes.provenance)


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    warnings: Sequence[str] = ()
    resolved: dict[str, Any] | None = None
    """The library's record of every stage so far, with the defaults that it chose from the data."""


TaskFunction = Callable[[Work], Outcome]
