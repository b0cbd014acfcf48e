"""What the reader makes of a file, and whether the method suits it, before any long work."""

import dataclasses
import os
from pathlib import Path
from typing import Any, TypedDict, cast

import numpy as np

from morphomodes.core.errors import DataError
from morphomodes.core.notices import Check, checks_behind
from morphomodes.core.progress import Progress, part, silent
from morphomodes.data.tracks import Tracks, TracksSummary
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.parameters.reading import ReadParameters
from morphomodes.parameters.run import DatasetParameters
from morphomodes.preprocessing.preprocess import preprocess
from morphomodes.reading.read import read_with_origin

_FIRST_POSITIONS = 5


class Suitability(TypedDict):
    """The `problems` are those for which `preprocess` refuses. If there are any, the measures are None."""

    suitable: bool
    problems: list[str]
    warnings: list[str]
    radius: float | None
    spread: float | None
    cover: float | None
    pole_strength: float | None
    surface: str | None
    layers: list[str]
    checks: list[Check]


class Inspection(TracksSummary):
    columns: list[str]
    taken: dict[str, str]
    """For each role that has a column, such as `track` or `x`, its name. The option `<role>_column` chooses another."""
    first_rows: list[list[str]]
    """The file's, as text."""
    table: str
    """The file, sheet or group that was read."""
    first_positions: list[dict[str, float | str | None]]
    """The first rows of the tracks."""
    warnings: list[str]
    """What the reader left out or assumed."""
    checks: list[Check]
    """The reader's warnings and those of the geometry, with their codes, the serious ones first."""
    suitable: bool
    suitability: Suitability


def inspect(
    path: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    limits: Limits | None = None,
    name: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Inspection:
    """Read a file as `read_tracks` does, and describe it in plain JSON values.

    `options` are the fields of `ReadParameters` and `PreprocessParameters`.
    A file that cannot be read raises as in `read_tracks`. Where columns are the cause, the error has `columns`.
    """
    chosen = DatasetParameters.resolve(parameters, options)
    resolved, geometry = ReadParameters.resolve(chosen), PreprocessParameters.resolve(chosen)
    tracks, origin = read_with_origin(Path(path), resolved, limits or Limits(), name, part(progress, 0.0, 0.8))
    progress("checking the geometry", 0.8)
    suitability = assess(tracks, geometry)
    progress("checking the geometry", 1.0)
    return {
        **tracks.summary(),
        "columns": origin.columns,
        "taken": origin.taken,
        "first_rows": origin.first_rows,
        "table": tracks.provenance["source"]["table"],
        "first_positions": tracks.table.head(_FIRST_POSITIONS).to_dicts(),
        "warnings": list(tracks.warnings),
        "checks": checks_behind((), [*tracks.provenance["checks"], *suitability["checks"]]),
        "suitable": suitability["suitable"],
        "suitability": suitability,
    }


def assess(tracks: Tracks, geometry: PreprocessParameters | None = None) -> Suitability:
    try:
        cells = preprocess(dataclasses.replace(tracks, warnings=()), geometry)
    except DataError as error:
        unknown = {"radius": None, "spread": None, "cover": None, "pole_strength": None, "surface": None}
        return cast(
            Suitability,
            {"suitable": False, "problems": [str(error)], "warnings": [], "layers": [], "checks": [], **unknown},
        )
    assert cells.quality is not None
    return {
        "suitable": True,
        "problems": [],
        "warnings": list(cells.warnings),
        "radius": cells.radius,
        "spread": float(np.median(cells.quality.spread)),
        "cover": float(np.median(cells.quality.cover)),
        "pole_strength": cells.quality.pole_strength,
        "surface": cells.quality.surface,
        "layers": list(cells.layers),
        "checks": checks_behind(cells.warnings),
    }
