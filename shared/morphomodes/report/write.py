"""The files of a run."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from morphomodes import analysis
from morphomodes.core.errors import ParameterError
from morphomodes.core.folder import arriving, write_summary
from morphomodes.core.progress import Progress, part, silent
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.flow.model import Flow
from morphomodes.matrix.model import Model
from morphomodes.parameters.report import ReportParameters
from morphomodes.report.document import render_report
from morphomodes.report.run import Run
from morphomodes.report.summary import RunSummary, summarise


def write_report(
    folder: str | os.PathLike[str],
    embryos: Modes | Sequence[Modes],
    model: Model | None = None,
    cells: Cells | Sequence[Cells] = (),
    parameters: ReportParameters | None = None,
    *,
    flow: Flow | None = None,
    progress: Progress = silent,
    **options: Any,
) -> RunSummary:
    """Write report.html, summary.json and the tables into `folder`, and return the summary, whose "files" lists them.

    Several embryos are stated in the first one's units, but not aligned. Their tables are numbered, from modes-1.csv.
    `cells`, one for each embryo, add the quality checks over time and the rates of division, and a `flow` adds its
    section and the tables flow-*.csv. `options` are the fields of `ReportParameters`. The files take the place of an
    earlier report's, and of no others.
    """
    chosen = ReportParameters.resolve(parameters, options)
    progress("analysing", 0.0)
    run = Run.of(_several(embryos), model, _several(cells), chosen, flow, part(progress, 0, 0.25))
    tables = _tables(run)
    summary = summarise(run, tables)
    page = render_report(run, summary, part(progress, 0.25, 0.95))

    progress("writing files", 0.95)
    target, units = Path(folder), run.embryos[0].modes.units
    try:
        with arriving(target) as incoming:
            for name, table in tables.items():
                (incoming / name).write_bytes(analysis.encode_table(table, "csv", units, units_in_header=False))
            # A file name that is not valid Unicode reaches here with surrogates in it.
            (incoming / "report.html").write_text(page, encoding="utf-8", errors="replace")
            summary["sha256"] = write_summary(incoming, summary)
    except OSError as error:
        raise ParameterError(
            f"The report cannot be written to {target}: {error.strerror}. Free some space, or choose another folder."
        ) from error
    return summary


def _several(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, Sequence) else [given]


def _tables(run: Run) -> dict[str, pl.DataFrame]:
    tables: dict[str, pl.DataFrame] = {}
    for embryo in run.embryos:
        own = {
            "modes": embryo.modes.table(),
            "errors": None if embryo.modes.errors is None else embryo.modes.table("errors"),
            "spectra": embryo.spectra,
            "observables": embryo.observables,
            "defects": embryo.defects,
            "solution": None if embryo.fit is None else embryo.fit.solution.table(),
            **embryo.tissue.files,
        }
        tables |= {embryo.file_name(stem): table for stem, table in own.items() if table is not None}
    if run.model is not None:
        tables |= {"matrix.csv": run.model.table(), "couplings.csv": run.model.couplings()}
    if run.flow is not None:
        tables |= run.flow.files
    if run.distances is not None:
        tables["distances.csv"] = run.distances
    return tables
