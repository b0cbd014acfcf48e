"""A whole study on this machine. Each embryo takes the steps of a run up to its own flow, and then all are compared."""

import hashlib
import importlib
import json
import os
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

import morphomodes as mm
from morphomodes.core.errors import MorphomodesError
from morphomodes.core.files import draft_folder
from morphomodes.core.folder import arriving, check_room
from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, part, silent
from morphomodes.core.version import __version__
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.run import PresetName, preset_options
from morphomodes.parameters.study import StudyParameters, check_labels
from morphomodes.pipeline.payload import payload
from morphomodes.pipeline.plan import CELLS, FLOW, MODES, ROLES, study_files, study_steps
from morphomodes.pipeline.run import take
from morphomodes.pipeline.work import Work

if TYPE_CHECKING:
    from morphomodes.reading.sample_sheet import Sample
    from morphomodes.studies.embryo import Embryo

EMBRYOS = "embryo-cache"
"""The folder in `out` that keeps each embryo's own results, under a name that stands for its file and its options."""
_EACH, _COMPARING, _FLOWS = 0.7, 0.8, 0.93  # where the shares of the progress end


def study(
    sheet: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    preset: PresetName | None = None,
    limits: Limits | None = None,
    progress: Progress = silent,
    **options: Any,
) -> "mm.StudyResult":
    """Compare the groups of embryos in a sample sheet, which has the columns `file` and `group`.

    It may also have `name`, `batch`, `stage`, `dorsal`, `body_axis`, and any option of reading or pre-processing.
    `options` are the fields of `StudyParameters`, for all embryos. An embryo that fails is named and left out. The
    folder `out` gets the report and the tables, and keeps each embryo's results for the next study in it.
    """
    from morphomodes.studies import flags, result

    settings = {name: value for name, value in preset_options(preset).items() if name in StudyParameters.model_fields}
    chosen, target = (
        StudyParameters.resolve(parameters, settings | options),
        None if out is None else Path(out).expanduser(),
    )
    samples, inputs, warnings = prepare(Path(sheet).expanduser(), target)
    embryos = []
    importlib.import_module("scipy.linalg")  # as in a run
    with tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch, threadpool_limits(1, "blas"):
        kept = Path(scratch) if target is None else target / EMBRYOS
        for number, sample in enumerate(samples, 1):
            share = part(
                progress,
                _EACH * (number - 1) / len(samples),
                _EACH * number / len(samples),
                f"embryo {number} of {len(samples)}: ",
            )
            try:
                embryos.append(_embryo(sample, number, chosen, limits or Limits(), kept, share))
            except MorphomodesError as error:
                warnings.append(flags.left_out(str(sample.label.name), number, error))
        found = result.compare(
            embryos, samples[0].label.group, warnings, chosen.seed, part(progress, _EACH, _COMPARING)
        )
        found = result.with_flows(found, part(progress, _COMPARING, _FLOWS))
    if target is None:
        return found
    from morphomodes.report.study import write_study

    with arriving(target, inputs) as incoming:
        write_study(incoming, found, chosen, part(progress, _FLOWS, 1))
        return replace(found, files=[target / file.name for file in sorted(incoming.iterdir())])


def prepare(sheet: Path, out: Path | None) -> tuple[list["Sample"], list[Path], list[str]]:
    """The embryos, all input files, and any warnings. A useless design or folder is refused before any work."""
    from morphomodes.reading.sample_sheet import read_sample_sheet

    samples, ignored, warnings = read_sample_sheet(sheet)
    groups, inputs = check_labels([each.label for each in samples]), [sheet, *(each.file for each in samples)]
    if out is not None:
        check_room(out, study_files(len(groups)), inputs)
    note = (
        f"These columns of the sheet are neither labels nor options, and were ignored: {', '.join(map(repr, ignored))}."
    )
    return samples, inputs, [*warnings, Notice.of("columns-ignored", "note", note)] if ignored else warnings


def _embryo(
    sample: "Sample", number: int, shared: StudyParameters, limits: Limits, kept: Path, progress: Progress
) -> "Embryo":
    from morphomodes.studies.embryo import Embryo

    chosen, steps = StudyParameters.resolve(shared, sample.options), study_steps()
    with payload(sample.file) as file:
        recipe = [__version__, file.name, file.sha256(), *(step.parameters.part_of(chosen) for step in steps)]
    folder = kept / hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:20]

    def loaded() -> "Embryo":
        modes, flow = mm.Modes.load(folder / MODES), mm.Flow.load(folder / FLOW)
        return Embryo.of(sample.label, number, modes, flow, partial(mm.Cells.load, folder / CELLS))

    with suppress(MorphomodesError, OSError):
        return loaded()
    kept.mkdir(parents=True, exist_ok=True)
    with draft_folder(kept) as draft:
        for index, step in enumerate(steps):
            inputs = {role: [draft / ROLES[role][1]] for role in step.inputs}
            share = part(progress, index / len(steps), (index + 1) / len(steps))
            take(
                step,
                Work("", step.parameters.part_of(chosen), inputs, {}, draft, limits, "cpu", share),
                None if inputs else sample.file,
            )
        folder.mkdir(exist_ok=True)
        for name in (CELLS, MODES, FLOW):
            (draft / name).replace(folder / name)
    return loaded()
