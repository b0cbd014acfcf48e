"""Read a tracker's export, whatever its format."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from morphomodes.core.errors import FormatError, MorphomodesError
from morphomodes.core.notices import checks_behind
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data.provenance import Source
from morphomodes.data.tracks import Tracks
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading.building.build import build
from morphomodes.reading.context import STAGE, Reading, unless_damaged
from morphomodes.reading.detections import Origin
from morphomodes.reading.discovery import find_source
from morphomodes.reading.refusals import with_noticed
from morphomodes.reading.unpacking import unpack

_SUFFIXES = re.compile(
    r"(?<=.)(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|xml|(?:bd5\.)?h5|hdf5?|geff|zarr|mastodon|aut"
    r"|zip|gz|bz2|xz))+$",
    re.I,
)


def read_tracks(
    path: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    limits: Limits | None = None,
    name: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Tracks:
    """Read cell tracks from a file, a zip or a folder. The format is told from the content.

    `options` are the fields of `ReadParameters`, such as `frame_interval=2, time_unit="min"`. `name` is the file's
    name for the user, where `path` is a stored copy. Whatever was left out or assumed is in the result's `warnings`.
    """
    resolved = ReadParameters.resolve(parameters, options)
    return read_with_origin(Path(path), resolved, limits or Limits(), name, progress)[0]


def read_with_origin(
    path: Path, parameters: ReadParameters, limits: Limits, name: str | None, progress: Progress
) -> tuple[Tracks, Origin]:
    """The tracks, and how the file was understood."""
    path = path.expanduser()
    name = (name or path.absolute().name).encode(errors="replace").decode()
    reading = Reading(parameters, limits, part(progress, 0.0, 0.7))
    progress(STAGE, 0.0)
    try:
        with tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch:
            source = find_source(unpack(path, name, Path(scratch), reading), reading)
            detections = source.read(reading)
        progress("building tracks", 0.7)
        table, units = build(detections, reading)
    except PermissionError as error:
        raise FormatError(f"{name} cannot be opened: {error.strerror}. Check who may read it.") from error
    except MorphomodesError as error:
        error.args = (with_noticed(f"{name}: {error}", checks_behind(reading.warnings)),)
        raise
    inherited = detections.inherited
    origin = detections.origin
    facts: Source = {"file": name, "table": source.name, "format": origin.format, "columns": origin.taken}
    earlier = inherited.get("provenance", {})
    with unless_damaged("metadata of these saved tracks"):
        checks = checks_behind(reading.warnings, earlier.get("checks", ()))
    tracks = Tracks(
        table,
        units,
        name=_SUFFIXES.sub("", name),
        simulated=inherited.get("simulated", False),
        warnings=(*inherited.get("warnings", ()), *announce(reading.warnings)),
        provenance={**earlier, "source": facts, "read": parameters.model_dump(mode="json"), "checks": checks},
    )
    progress("building tracks", 1.0)
    return tracks, origin
