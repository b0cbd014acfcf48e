"""What the reader makes of a file, and whether the method suits it, before any long work."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.progress import Progress, part, silent
from morphomodes.data.tracks import Tracks
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.parameters.reading import ReadParameters
from morphomodes.preprocessing.preprocess import preprocess
from morphomodes.preprocessing.suitability import assess
from morphomodes.reading.read import read_with_origin

_FIRST_POSITIONS = 5
_SMALL = 200_000  # positions, which take a tenth of a second to pre-process


def inspect(
    path: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    limits: Limits | None = None,
    name: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> dict[str, Any]:
    """Read a file as `read_tracks` does, and describe it in plain JSON values.

    `options` are the fields of `ReadParameters` and `PreprocessParameters`. The result has the keys of
    `Tracks.summary()`, and

    - `table`: the file, sheet or group that was read;
    - `columns`, `first_rows`: the file's column names, and its first rows as text;
    - `taken`: for each role (`track`, `parent`, `spot`, `group`, `frame`, `time`, `x`, `y`, `z`, `select`) that has a
      column, its name. The option `<role>_column` chooses another;
    - `first_positions`: the first rows of the tracks;
    - `warnings`: what the reader left out or assumed;
    - `suitable`, and `suitability` with the `problems`, `warnings` and measures behind it.

    A file that cannot be read raises as in `read_tracks`. Where columns are the cause, the error has `columns`.
    """
    known = ReadParameters.model_fields | PreprocessParameters.model_fields
    if unknown := sorted(options.keys() - known.keys()):
        raise ParameterError(f"There is no parameter '{unknown[0]}'. Choose from: {', '.join(known)}.")
    reading, preprocessing = (
        {key: value for key, value in options.items() if key in model.model_fields}
        for model in (ReadParameters, PreprocessParameters)
    )
    geometry = PreprocessParameters.resolve(parameters, preprocessing)
    resolved = ReadParameters.resolve(parameters, reading)
    tracks, origin = read_with_origin(Path(path), resolved, limits or Limits(), name, part(progress, 0.0, 0.8))
    progress("checking the geometry", 0.8)
    suitability = _judge(tracks, geometry)
    progress("checking the geometry", 1.0)
    return {
        **tracks.summary(),
        **dataclasses.asdict(origin),
        "table": tracks.provenance["source"]["table"],
        "first_positions": tracks.table.head(_FIRST_POSITIONS).to_dicts(),
        "warnings": list(tracks.warnings),
        "suitable": suitability["suitable"],
        "suitability": suitability,
    }


def _judge(tracks: Tracks, geometry: PreprocessParameters) -> dict[str, Any]:
    """From some frames of a large embryo. A small one is pre-processed whole: its single frames fit too poorly."""
    suitability = assess(tracks, geometry)
    if not suitability["suitable"] or len(tracks.table) > _SMALL:
        return suitability
    try:
        cells = preprocess(dataclasses.replace(tracks, warnings=()), geometry)
    except DataError as error:
        return dict.fromkeys(suitability) | {"suitable": False, "problems": [str(error)], "warnings": []}
    assert cells.quality is not None
    return suitability | {
        "warnings": list(cells.warnings),
        "radius": cells.radius,
        "spread": float(np.median(cells.quality.spread)),
        "cover": float(np.median(cells.quality.cover)),
        "pole_strength": cells.quality.pole_strength,
    }
