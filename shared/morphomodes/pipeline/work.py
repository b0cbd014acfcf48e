"""What a task is given and what it returns. A task sees local files only: no database, store or credentials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import morphomodes as mm
from morphomodes.core.progress import Progress
from morphomodes.data.provenance import Provenance
from morphomodes.parameters.limits import Limits
from morphomodes.pipeline.plan import MODES


@dataclass(frozen=True)
class Outcome:
    summary: Mapping[str, object]
    warnings: Sequence[str] = ()
    resolved: Provenance | Mapping[str, object] | None = None
    """The library's record of every stage so far, with the defaults that it chose from the data."""


@dataclass(frozen=True)
class Work:
    name: str
    parameters: dict[str, Any]
    inputs: Mapping[str, Sequence[Path]]
    """The inputs' files by role, in order."""
    checksums: Mapping[str, Sequence[str]]
    """Their SHA-256, likewise."""
    output: Path
    """Every file left in this folder becomes a file of the result."""
    limits: Limits
    device: str
    progress: Progress
    failures: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    """For a task that goes on without some inputs: by role, why each has no file, or None where it has one."""

    def places(self, role: str) -> list[Path | str]:
        """Each input's file, or else why it has none."""
        files = iter(self.inputs.get(role, ()))
        return [cause or next(files) for cause in self.failures[role]] if self.failures else list(files)

    def cells(self) -> list["mm.Cells"]:
        return [mm.Cells.load(path) for path in self.inputs.get("dataset", ())]

    def modes(self, role: str = "modes") -> list["mm.Modes"]:
        return [mm.Modes.load(path) for path in self.inputs.get(role, ())]

    def models(self) -> list["mm.Model"]:
        return [mm.Model.load(path) for path in self.inputs.get("model", ())]

    def flow(self) -> "mm.Flow | None":
        return next((mm.Flow.load(path) for path in self.inputs.get("flow", ())), None)

    def keep_modes(self, modes: "mm.Modes") -> Outcome:
        """Make modes the result, whether measured, aligned or simulated."""
        modes.save(self.output / MODES)
        modes.table().write_csv(self.output / "modes.csv")
        return Outcome(modes.summary(), modes.warnings, modes.provenance)


TaskFunction = Callable[[Work], Outcome]
