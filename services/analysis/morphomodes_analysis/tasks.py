"""What the analysis worker does."""

import importlib
from collections.abc import Iterable
from typing import Any

import numpy as np

import morphomodes as mm
from morphomodes import analysis, figures
from morphomodes.pipeline import steps
from morphomodes.pipeline.work import Outcome, Work
from morphomodes_analysis import stored_tables
from morphomodes_analysis.options import DivisionOptions, ExportOptions, FigureOptions, MovieOptions, NapariOptions
from morphomodes_platform.jobs import catalogue


def defects(work: Work) -> Outcome:
    [modes] = work.modes()
    found = mm.find_defects(modes, progress=work.progress)
    stored_tables.save(work.output, modes.units, defects=found)
    unresolved = found.filter(found["status"] != "ok")["frame"].n_unique()
    summary = {"frames_not_resolved": unresolved, "curl_correlation": analysis.curl_correlation(modes, found)}
    warning = (
        f"The defects of {unresolved} of {len(modes.times)} frames cannot be counted. Their column 'status' says why."
    )
    return Outcome(summary, [*modes.warnings, warning] if unresolved else modes.warnings)


def division(work: Work) -> Outcome:
    [whole], options = work.cells(), DivisionOptions.resolve(options=work.parameters)
    cells = whole if options.layer is None else whole.of_layer(options.layer)
    rates = analysis.turnover(cells, options)
    stored_tables.save(work.output, cells.units, rates=rates, map=analysis.turnover_map(cells, options))
    return Outcome({"periods": len(rates)}, whole.warnings)


def greens_functions(work: Work) -> Outcome:
    model = work.models()[0]
    profiles = analysis.kernel_profiles(model, **work.parameters)
    stored_tables.save(work.output, model.units, profiles=profiles)
    return Outcome(profiles.select("speed", "rotational_diffusion").row(0, named=True), model.warnings)


def choose(work: Work) -> Outcome:
    cells = work.cells()[0]
    study = analysis.choose_parameters(cells, progress=work.progress, **work.parameters)
    tables = {name: getattr(study, name) for name in ("entropy", "landscape", "neighbours", "correlations")}
    stored_tables.save(work.output, cells.units, **tables)
    return Outcome(study.summary(), study.warnings)


def compare(work: Work) -> Outcome:
    embryos = work.modes()
    distances = analysis.embryo_distances(embryos)
    stored_tables.save(work.output, embryos[0].units, overlay=analysis.overlay_embryos(embryos), distances=distances)
    return Outcome({"distances": distances.to_dicts()}, _warnings(embryos))


def export(work: Work) -> Outcome:
    if work.parameters["to"] == "napari":
        return _for_napari(work)
    [modes], options = work.modes(), ExportOptions.resolve(options=work.parameters)
    write = analysis.write_vtk if options.to == "vtk" else analysis.write_pyshtools
    write(modes.of_layer(options.layer), work.output / f"{options.to}.zip", options)
    return Outcome({"file": f"{options.to}.zip"}, modes.warnings)


def _for_napari(work: Work) -> Outcome:
    tracks, flow = next(map(mm.Tracks.load, work.inputs.get("tracks", ())), None), work.flow()
    if not (tracks or flow):
        raise mm.DataError("This dataset holds simulated particles, which have no track table. Give a flow of them.")
    path, options = work.output / "napari.zip", NapariOptions.resolve(options=work.parameters)
    about = analysis.write_napari(path, options, tracks=tracks, flow=flow, progress=work.progress)
    return Outcome({"file": path.name, **about}, [*_warnings([tracks, flow]), *about["warnings"]])


def figure(work: Work) -> Outcome:
    options, (subjects, warnings) = FigureOptions.resolve(options=work.parameters), _subjects(work)
    path = work.output / f"{options.figure}.{options.format}"
    path.write_bytes(figures.render_figure(options.figure, options, progress=work.progress, **subjects))
    return Outcome({"file": path.name}, warnings)


def movie(work: Work) -> Outcome:
    options, (subjects, warnings) = MovieOptions.resolve(options=work.parameters), _subjects(work)
    path = figures.write_movie(options.movie, work.output / options.movie, options, progress=work.progress, **subjects)
    return Outcome({"file": path.name}, warnings)


def _subjects(work: Work) -> tuple[dict[str, Any], list[str]]:
    """What a figure or movie is drawn from, and the warnings of it all."""
    modes, model, cells = work.modes(), next(iter(work.models()), None), next(iter(work.cells()), None)
    flow = work.flow()
    subjects = {"modes": modes, "model": model, "cells": cells} | ({"flow": flow} if flow else {})
    return subjects, _warnings([*modes, model, cells, flow])


def _warnings(results: Iterable[mm.Modes | mm.Model | mm.Flow | mm.Cells | mm.Tracks | None]) -> list[str]:
    return list(dict.fromkeys(warning for result in results if result for warning in result.warnings))


def warm_up(device: str) -> None:
    """Load Matplotlib and the compiled code while the worker waits for its first job."""
    importlib.import_module("morphomodes.report.write")
    mm.find_defects(mm.Modes(np.arange(2.0), np.random.default_rng(0).normal(size=(2, 25))))


TASKS = {
    catalogue.DEFECTS.name: defects,
    catalogue.DIVISION.name: division,
    catalogue.GREENS.name: greens_functions,
    catalogue.CHOOSE.name: choose,
    catalogue.COMPARE.name: compare,
    catalogue.EXPORT.name: export,
    catalogue.FIGURE.name: figure,
    catalogue.MOVIE.name: movie,
    catalogue.REPORT.name: steps.report,
    catalogue.GROUPS.name: steps.groups,
}
