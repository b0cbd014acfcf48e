"""btrack's HDF5 files: objects, and tracks that are runs of indices into them."""

import dataclasses
import operator
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from morphomodes.core.arrays import Ints
from morphomodes.core.errors import FormatError
from morphomodes.data.tracks import LAYER
from morphomodes.reading.carried import carried_names
from morphomodes.reading.context import Reading, quoted
from morphomodes.reading.detections import Detections, Origin, Source
from morphomodes.reading.hdf5 import array, member, opened
from morphomodes.reading.identifiers import identifiers

_ORIGIN = Origin("btrack HDF5", taken={"track": "LBEPR", **dict.fromkeys(("frame", "x", "y", "z"), "coords")})
_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le, "==": operator.eq}


def find(file: Any, path: Path, prefix: str) -> list[Source]:
    """One source for each type of object that was tracked."""
    kinds = list(member(file, "tracks") or ())
    if not kinds:
        raise FormatError("This btrack file has objects and no tracks. Run the tracker, and export its tracks.")
    return [Source(f"{prefix}{kind}", partial(read, path, kind)) for kind in kinds]


def read(path: Path, kind: str, reading: Reading) -> Detections:
    _ORIGIN.refuse_other_columns(reading, can_select=True)
    with opened(path, "btrack file") as file:
        objects, tracks = member(file, f"objects/{kind}"), member(file, f"tracks/{kind}")
        coords = array(objects, "coords", reading).astype(np.float64)
        table = pl.DataFrame({name: coords[:, place] for place, name in enumerate(("frame", "x", "y", "z"))})
        if name := reading.parameters.select_column:
            table = table.with_columns(selector=_property(objects, name, reading))
        names = _property_names(objects)
        carried = carried_names(names, reading.parameters)
        table = table.with_columns(pl.Series(role, _property(objects, name, reading)) for role, name in carried.items())
        if LAYER in carried:
            table = table.with_columns(identifiers(table[LAYER]))
        table = _tracked_objects(table, objects, tracks.attrs.get("f_expr"), reading)
        track, parent = _ids(tracks, table.height, reading)
        table = table.with_columns(track=track, parent=parent)
    return Detections(dataclasses.replace(_ORIGIN, columns=names), table)


def _ids(tracks: Any, objects: int, reading: Reading) -> tuple[Ints, Ints]:
    """Each object's track and that track's parent, or -1."""
    runs, lineage = (array(tracks, name, reading).astype(np.int64) for name in ("map", "LBEPR"))
    references = array(tracks, "tracks", reading).astype(np.int64).ravel()
    lengths = runs[:, 1] - runs[:, 0]
    if len(lineage) != len(runs) or lengths.sum() > len(references):
        raise ValueError("the tables of tracks disagree")
    run = np.repeat(np.arange(len(runs)), lengths)
    index = references[runs[run, 0] + np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]]
    real = index >= 0
    reading.left_out("marked-rows", int((~real).sum()), "position", "that btrack filled in")
    track, parent = np.full((2, objects), -1)
    track[index[real]], parent[index[real]] = lineage[run[real], 0], lineage[run[real], 3]
    return track, parent


def _tracked_objects(
    table: pl.DataFrame, objects: Any, condition: str | bytes | None, reading: Reading
) -> pl.DataFrame:
    """If the objects were filtered before tracking, as by `area>100`, the indices count only those that passed."""
    if condition is None:
        return table
    condition = condition.decode() if isinstance(condition, bytes) else condition
    parts = re.fullmatch(r"(\w+)(>=|<=|==|>|<)(\d+).*", condition)
    if not parts:
        raise FormatError(f"btrack's filter {quoted(condition)} is not understood. Export the tracks as CSV.")
    kept = table.filter(_COMPARISONS[parts[2]](_property(objects, parts[1], reading), int(parts[3])))
    reading.left_out(
        "marked-rows", table.height - kept.height, "object", f"that btrack's filter {quoted(condition)} rejects"
    )
    return kept


def _property_names(objects: Any) -> list[str]:
    """Older files keep the label beside the coordinates."""
    return [*(member(objects, "properties") or ()), *(name for name in objects if name == "labels")]


def _property(objects: Any, name: str, reading: Reading) -> NDArray[np.float64]:
    for place in (f"properties/{name}", name):
        if member(objects, place) is not None:
            values = array(objects, place, reading)
            return values.reshape(len(values), -1)[:, 0].astype(np.float64)
    raise FormatError(f"The objects have no property {quoted(name)}. Check `select_column`.")
