"""What the ingest worker does."""

import dataclasses
from functools import partial

import morphomodes as mm
from morphomodes.core.compilation import in_threads
from morphomodes.core.progress import part
from morphomodes.parameters.run import DatasetParameters
from morphomodes_platform.jobs.catalogue import CELLS, EXPORT_TRACKS, INGEST, INSPECT, ORIGINAL, TRACKS
from morphomodes_platform.jobs.work import Outcome, Work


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


def inspect(work: Work) -> Outcome:
    upload = work.inputs[ORIGINAL][0]
    found = mm.inspect(upload, limits=work.limits, name=work.name, progress=work.progress, **work.parameters)
    return Outcome(found, found["warnings"])


def export_tracks(work: Work) -> Outcome:
    if not work.inputs["tracks"]:
        raise mm.DataError("This dataset holds simulated particles, which have no track table. Download cells.npz.")
    tracks, format_ = mm.Tracks.load(work.inputs["tracks"][0]), work.parameters["format"]
    (tracks.to_csv if format_ == "csv" else tracks.to_parquet)(work.output / f"tracks.{format_}")
    return Outcome(tracks.summary(), tracks.warnings)


def warm_up(device: str) -> None:
    """Load the code and the compiled kernels while the worker waits for its first job."""
    mm.preprocess(mm.simulate_gastrula(cells=100, frames=40))


TASKS = {INGEST.name: ingest, INSPECT.name: inspect, EXPORT_TRACKS.name: export_tracks}
