"""The steps of a run and the files in which they hand on their results, as data.

`run` takes them one after another, and a server makes a job of each. API processes import this, so it stays light.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TypeVar

from morphomodes.core.folder import SUMMARY as SUMMARY
from morphomodes.parameters.alignment import RunAlignParameters
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.flow import FlowParameters
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.report import ReportParameters
from morphomodes.parameters.run import DatasetParameters, PlanParameters

_Source = TypeVar("_Source")

ORIGINAL = "original"
"""The file that holds the user's export, byte for byte."""

TRACKS, CELLS, MODES = "tracks.parquet", "cells.npz", "modes.npz"
MODEL, FLOW, ATLAS = "model.npz", "flow.npz", "atlas.npz"

ROLES = {
    "tracks": ("dataset", TRACKS),
    "dataset": ("dataset", CELLS),
    "modes": ("modes", MODES),
    "reference": ("modes", MODES),
    "model": ("model", MODEL),
    "flow": ("flow", FLOW),
    "report": ("analysis", SUMMARY),
}
"""For each role that an input can have: the kind of result, and the file of it that the task is given."""

KEPT = ("modes", "model", "flow")
"""The inputs of a run's report whose files are kept beside it."""


@dataclass(frozen=True, eq=False)
class Step:
    task: str
    """The name of its function in `steps`, and of its job on a server."""
    role: str
    """Of its result."""
    parameters: type[Parameters]
    inputs: Mapping[str, Sequence["Step"]] = field(default_factory=dict)
    """Earlier steps, by the role that their results have here."""

    @property
    def links(self) -> list[tuple[str, "Step"]]:
        return [(role, source) for role, sources in self.inputs.items() for source in sources]


def plan(embryos: int, chosen: PlanParameters) -> list[Step]:
    """The steps in their order. One for each embryo's file comes first, and the report last."""
    datasets = [Step("ingest", "dataset", DatasetParameters) for _ in range(embryos)]
    measured = [Step("coarsen", "modes", CoarsenParameters, {"dataset": [dataset]}) for dataset in datasets]
    first, others = measured[:1], measured[1:] if chosen.align else []
    aligned = [Step("align", "modes", RunAlignParameters, {"modes": [each], "reference": first}) for each in others]
    modes = first + aligned if aligned else measured
    model = [Step("learn", "model", LearnParameters, {"modes": modes})] if chosen.until == "model" else []
    flow = (
        [Step("flow", "flow", FlowParameters, {"dataset": datasets, "modes": modes})] if chosen.until != "modes" else []
    )
    reported = {"modes": modes, "model": model, "dataset": datasets, "flow": flow}
    return [*datasets, *measured, *aligned, *model, *flow, Step("report", "report", ReportParameters, reported)]


def study_steps() -> list[Step]:
    """Those of each embryo of a study, whose flow is its own."""
    dataset = Step("ingest", "dataset", DatasetParameters)
    return [
        dataset,
        Step("coarsen", "modes", CoarsenParameters, {"dataset": [dataset]}),
        Step("flow", "flow", FlowParameters, {"dataset": [dataset]}),
    ]


def study_files(groups: int) -> list[str]:
    """The names that a study can take in its folder. Groups count from 1, the reference first."""
    tables = ("tests", "embryos", "curves", "maps", "periods", "fields", "measures-wide")
    each = [f"group-{number}-{name}" for number in range(1, groups + 1) for name in (MODES, FLOW)]
    maps = [f"group-{number}-{field}" for number in range(2, groups + 1) for field in ("velocity", "density")]
    figures = [f"{name}.pdf" for name in ("groups", "measures", "curves", *maps)]
    return [*(f"{name}.csv" for name in tables), *figures, *each, ATLAS, SUMMARY, "report.html"]


def weight(task: str) -> float:
    """Roughly where a run's time goes, so that its progress moves evenly."""
    return {"learn": 10.0, "report": 4.0, "flow": 2.0, "ingest": 2.0}.get(task, 0.5)


def kept_files(links: Sequence[tuple[str, _Source]]) -> dict[str, tuple[_Source, str]]:
    """From the inputs of a run's report: each name in the run's folder, with the input and its file."""
    kept: dict[str, tuple[_Source, str]] = {}
    for role in KEPT:
        file, sources = ROLES[role][1], [(source, ROLES[role][1]) for each, source in links if each == role]
        kept.update(zip(_numbered([file], len(sources)), sources, strict=True))
    return kept


def report_files(embryos: int, *, model: bool, flow: bool) -> list[str]:
    """The names that a report can take, known before any work so that none is taken from the user."""
    each = ["modes.csv", "errors.csv", "spectra.csv", "observables.csv", "defects.csv"] + ["solution.csv"] * model
    each += [f"{name}.csv" for name in ("shape", "shape-modes", "division", "division-map", "source", "signal-drift")]
    each += ["layer-modes.csv", "layer-spectra.csv"]
    common = ["matrix.csv", "couplings.csv"] * model + ["distances.csv"] * (embryos > 1)
    tables = ["field", "rates", "fates", "lines", "programs", "dispersal", "matrix", "layers", "slip"] * flow
    return [*_numbered(each, embryos), *common, *(f"flow-{table}.csv" for table in tables), SUMMARY, "report.html"]


def _numbered(names: Iterable[str], count: int) -> list[str]:
    marks = [""] if count == 1 else [f"-{index + 1}" for index in range(count)]
    return [f"{file.stem}{mark}{file.suffix}" for file in map(PurePath, names) for mark in marks]
