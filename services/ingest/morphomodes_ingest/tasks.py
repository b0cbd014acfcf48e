"""What the ingest worker does."""

import morphomodes as mm
from morphomodes.pipeline import steps
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes.pipeline.work import Outcome, Work
from morphomodes_platform.jobs.catalogue import EXPORT_TRACKS, INGEST, INSPECT


def inspect(work: Work) -> Outcome:
    upload = work.inputs[ORIGINAL][0]
    found = mm.inspect(upload, limits=work.limits, name=work.name, progress=work.progress, **work.parameters)
    return Outcome(found, found["warnings"])


def export_tracks(work: Work) -> Outcome:
    if "tracks" not in work.inputs:
        raise mm.DataError("This dataset holds simulated particles, which have no track table. Download cells.npz.")
    tracks, format_ = mm.Tracks.load(work.inputs["tracks"][0]), work.parameters["format"]
    (tracks.to_csv if format_ == "csv" else tracks.to_parquet)(work.output / f"tracks.{format_}")
    return Outcome(tracks.summary(), tracks.warnings)


def warm_up(device: str) -> None:
    """Load the compiled code while the worker waits for its first job."""
    mm.preprocess(mm.simulate_gastrula(cells=100, frames=40))


TASKS = {INGEST.name: steps.ingest, INSPECT.name: inspect, EXPORT_TRACKS.name: export_tracks}
