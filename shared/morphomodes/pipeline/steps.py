"""What each step of the plan does. `run` and a server's workers call these same functions, on the same files."""

import dataclasses
from functools import partial

import morphomodes as mm
from morphomodes.core.compilation import in_threads
from morphomodes.core.progress import part
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.run import DatasetParameters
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
