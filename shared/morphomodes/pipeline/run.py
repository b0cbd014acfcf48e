"""A whole run on this machine: the plan's steps one after another, each in a temporary folder of its own."""

import importlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

import morphomodes as mm
from morphomodes.core.folder import arriving, check_room
from morphomodes.core.progress import Progress, part, silent
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.run import ChainParameters, DatasetParameters, PresetName, RunParameters, preset_options
from morphomodes.pipeline import folder, steps
from morphomodes.pipeline.payload import existing, payload
from morphomodes.pipeline.plan import ORIGINAL, ROLES, SUMMARY, Step, kept_files, plan, weight
from morphomodes.pipeline.work import Work

if TYPE_CHECKING:
    from morphomodes.report.summary import RunSummary

_FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class RunResult:
    """Of several embryos, `cells` and `modes` are lists in the order of the files, and the modes are aligned."""

    cells: "mm.Cells | list[mm.Cells]"
    modes: "mm.Modes | list[mm.Modes]"
    model: "mm.Model | None"
    summary: "RunSummary" = field(repr=False)
    """What summary.json holds, with the `findings` and the `warnings`."""
    files: list[Path] = field(repr=False)
    flow: "mm.Flow | None" = None


def run(
    paths: _FilePath | Iterable[_FilePath],
    parameters: Parameters | None = None,
    *,
    out: _FilePath | None = None,
    preset: PresetName | None = None,
    limits: Limits | None = None,
    progress: Progress = silent,
    **options: Any,
) -> RunResult:
    """Take one embryo's file or folder, or those of several, through modes, a matrix and a flow to a report.

    `options` are the fields of `RunParameters`. They win over the `preset`, and that over `parameters`. The folder
    `out` gets the files that the command and a server give. Without it nothing is kept, and no figure is drawn.
    """
    unseen = {"report_figures": False} if out is None else {}
    chosen = RunParameters.resolve(parameters, preset_options(preset) | options | unseen)
    files = [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    target = None if out is None else Path(out).expanduser()
    return carry_out(existing(files), target, chosen, limits or Limits(), "auto", progress)


def carry_out(
    paths: Sequence[Path], out: Path | None, chosen: RunParameters, limits: Limits, device: str, progress: Progress
) -> RunResult:
    """`device` is this machine's choice, for parameters that leave it open."""
    if out is not None:
        check_room(out, folder.run_files(len(paths), chosen), paths)
    planned = plan(len(paths), chosen)
    originals, total, done = dict(zip(planned, paths, strict=False)), sum(weight(step.task) for step in planned), 0.0
    # One BLAS thread, as in a worker: the last bits depend on their number. SciPy's BLAS must be loaded to be limited.
    importlib.import_module("scipy.linalg")
    with tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch, threadpool_limits(1, "blas"):
        outputs = {step: Path(tempfile.mkdtemp(dir=scratch)) for step in planned}
        for step in planned:
            inputs = {role: [outputs[each] / ROLES[role][1] for each in step.inputs[role]] for role in step.inputs}
            share = part(progress, done / total, (done := done + weight(step.task)) / total, f"{step.task}: ")
            work = Work("", step.parameters.part_of(chosen), inputs, {}, outputs[step], limits, device, share)
            take(step, work, originals.get(step))
        # The last work is the report's, whose inputs are the run's results.
        cells, modes, model, flow = work.cells(), work.modes(), next(iter(work.models()), None), work.flow()
        summary, files = json.loads((work.output / SUMMARY).read_bytes()), []
        if out is not None:
            with arriving(out, paths) as incoming:
                for file in work.output.iterdir():
                    shutil.copyfile(file, incoming / file.name)
                for name, (source, stored) in kept_files(planned[-1].links).items():
                    shutil.copyfile(outputs[source] / stored, incoming / name)
                used = DatasetParameters.part_of(chosen) | ChainParameters.part_of(chosen)
                folder.write_recipe(incoming, used, paths)
                files = [out / file.name for file in sorted(incoming.iterdir())]
    several = len(paths) > 1
    return RunResult(cells if several else cells[0], modes if several else modes[0], model, summary, files, flow)


def take(step: Step, work: Work, original: Path | None) -> None:
    work.progress("starting", 0.0)
    task = getattr(steps, step.task)
    if original is None:
        task(work)
        return
    with payload(original) as file:
        task(replace(work, name=file.name, inputs={ORIGINAL: [file.path]}, checksums={ORIGINAL: [file.sha256()]}))
