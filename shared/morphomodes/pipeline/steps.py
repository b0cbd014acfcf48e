"""What each step of the plan does. `run` and a server's workers call these same functions, on the same files."""

import dataclasses
from functools import partial
from pathlib import Path

import morphomodes as mm
from morphomodes.core.compilation import in_threads
from morphomodes.core.errors import DataError, MorphomodesError
from morphomodes.core.progress import part
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.run import DatasetParameters
from morphomodes.parameters.study import ComparisonParameters, Label
from morphomodes.pipeline.plan import CELLS, FLOW, MODEL, ORIGINAL, TRACKS
from morphomodes.pipeline.work import Outcome, Work


def ingest(work: Work) -> Outcome:
    chosen = DatasetParameters.resolve(options=work.parameters)
    tracks = mm.read_tracks(
        work.inputs[ORIGINAL][0], chosen, limits=work.limits, name=work.name, progress=part(work.progress, 0, 0.3)
    )
    source = tracks.provenance["source"] | {"sha256": work.checksums[ORIGINAL][0]}
    tracks = dataclasses.replace(tracks, provenance={**tracks.provenance, "source": source})
    cells = mm.preprocess(tracks, chosen, progress=part(work.progress, 0.3, 0.9))
    work.progress("saving", 0.9)
    in_threads(
        lambda save: save(), [partial(tracks.save, work.output / TRACKS), partial(cells.save, work.output / CELLS)]
    )
    return Outcome({"tracks": tracks.summary(), "cells": cells.summary()}, cells.warnings, cells.provenance)


def coarsen(work: Work) -> Outcome:
    return work.keep_modes(mm.coarsen(work.cells()[0], progress=work.progress, **work.parameters))


def align(work: Work) -> Outcome:
    [modes], [reference] = work.modes(), work.modes("reference")
    return work.keep_modes(mm.align(modes, reference, progress=work.progress, **work.parameters))


def learn(work: Work) -> Outcome:
    device = work.device if work.parameters["device"] == "auto" else work.parameters["device"]
    chosen = LearnParameters.resolve(options=work.parameters | {"device": device})
    model = mm.learn(work.modes(), chosen, progress=work.progress)
    model.save(work.output / MODEL)
    model.table().write_csv(work.output / "matrix.csv")
    (work.output / "couplings.csv").write_bytes(mm.analysis.encode_table(model.couplings(), "csv", model.units))
    return Outcome(model.summary(), model.warnings, model.provenance)


def flow(work: Work) -> Outcome:
    from morphomodes.studies.alignment import aligned_like

    embryos = work.cells()
    for index, modes in enumerate(work.modes()):
        embryos[index] = aligned_like(embryos[index], modes)
    learned = mm.learn_flow(embryos, progress=work.progress, **work.parameters)
    learned.save(work.output / FLOW)
    return Outcome(learned.summary(), learned.warnings, learned.provenance)


def report(work: Work) -> Outcome:
    subjects = work.modes(), next(iter(work.models()), None), work.cells()
    summary = mm.write_report(work.output, *subjects, flow=work.flow(), progress=work.progress, **work.parameters)
    return Outcome(summary, summary["warnings"], summary["parameters"])


def groups(work: Work) -> Outcome:
    """The end of a study, from each embryo's `study_steps`. One embryo's cells are in memory at a time."""
    from morphomodes.report.study import write_study
    from morphomodes.studies import flags, result
    from morphomodes.studies.embryo import Embryo

    options = dict(work.parameters)
    labels = [Label.resolve(options=each) for each in options.pop("labels")]
    chosen, embryos, warnings = ComparisonParameters.resolve(options=options), [], []
    rows = zip(labels, *map(work.places, ("dataset", "modes", "flow")), strict=True)
    for number, (label, *places) in enumerate(rows, 1):
        work.progress("loading the embryos", 0.1 * (number - 1) / len(labels))
        try:
            cells, modes, own = map(_file, places)
            embryos.append(
                Embryo.of(label, number, mm.Modes.load(modes), mm.Flow.load(own), partial(mm.Cells.load, cells))
            )
        except MorphomodesError as error:
            warnings.append(flags.left_out(str(label.name), number, error))
    found = result.compare(embryos, labels[0].group, warnings, chosen.seed, part(work.progress, 0.1, 0.4))
    found = result.with_flows(found, part(work.progress, 0.4, 0.8))
    summary = write_study(work.output, found, chosen, part(work.progress, 0.8, 1))
    return Outcome(summary, summary["warnings"])


def _file(place: Path | str) -> Path:
    if isinstance(place, str):
        raise DataError(place)
    return place
