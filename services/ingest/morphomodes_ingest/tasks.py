"""What the ingest worker does."""

import re
import shutil
import tempfile
from pathlib import Path

import morphomodes as mm
from morphomodes.parameters.run import DatasetParameters
from morphomodes.pipeline import steps
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes.pipeline.work import Outcome, Work
from morphomodes.reading.sample_sheet import read_sample_sheet
from morphomodes_platform.jobs.catalogue import EXPORT_TRACKS, INGEST, INSPECT, SAMPLE_SHEET


def inspect(work: Work) -> Outcome:
    upload = work.inputs[ORIGINAL][0]
    found = mm.inspect(upload, limits=work.limits, name=work.name, progress=work.progress, **work.parameters)
    return Outcome(found, found["warnings"])


def sample_sheet(work: Work) -> Outcome:
    """Of each path only the file's name is given, which is all that a browser knows of a file."""
    with tempfile.TemporaryDirectory() as folder:
        # Its errors name it, so it gets its name back.
        path = Path(folder, re.sub(r"[^\w.-]", "_", work.name)[-50:].strip(".") or "sheet")
        samples, ignored, warnings = read_sample_sheet(shutil.copyfile(work.inputs[ORIGINAL][0], path))
    rows = [
        {
            "file": file.name,
            "label": label.model_dump(mode="json", exclude_none=True),
            "options": DatasetParameters.resolve(options=options).model_dump(mode="json", include=set(options)),
        }
        for file, label, options, *_ in samples
    ]
    return Outcome({"samples": rows, "ignored": ignored}, warnings)


def export_tracks(work: Work) -> Outcome:
    if "tracks" not in work.inputs:
        raise mm.DataError("This dataset holds simulated particles, which have no track table. Download cells.npz.")
    tracks, format_ = mm.Tracks.load(work.inputs["tracks"][0]), work.parameters["format"]
    (tracks.to_csv if format_ == "csv" else tracks.to_parquet)(work.output / f"tracks.{format_}")
    return Outcome(tracks.summary(), tracks.warnings)


def warm_up(device: str) -> None:
    """Load the compiled code while the worker waits for its first job."""
    mm.preprocess(mm.simulate_gastrula(cells=100, frames=40))


TASKS = {
    INGEST.name: steps.ingest,
    INSPECT.name: inspect,
    EXPORT_TRACKS.name: export_tracks,
    SAMPLE_SHEET.name: sample_sheet,
}
