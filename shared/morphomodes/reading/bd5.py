"""BD5, the HDF5 form of BDML: a group for each time with a table for each kind of object, and one table of links."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import STAGE, Reading, quoted
from morphomodes.reading.detections import Detections, Source
from morphomodes.reading.hdf5 import array, member, opened
from morphomodes.reading.identifiers import identifiers
from morphomodes.reading.tables.arrays import Loader, table_of
from morphomodes.reading.tables.extract import read_graph
from morphomodes.reading.tables.table import Column
from morphomodes.reading.unit_names import stated_unit

_WHAT = "BD5 file"


def find(file: Any, path: Path, prefix: str, reading: Reading) -> list[Source]:
    """One source for each kind of object, such as the nucleus."""
    if member(file, "data/trackInfo") is None:
        raise FormatError("This BD5 file has no trackInfo, so nothing says how the cells move. Take one with tracks.")
    kinds = _records(file, "data/objectDef", reading)
    return [
        Source(f"{prefix}{name}", partial(read, path, str(kind)))
        for kind, name in kinds.select(kinds.columns[:2]).rows()
    ]


def read(path: Path, kind: str, reading: Reading) -> Detections:
    with opened(path, _WHAT) as file:
        scale = _records(file, "data/scaleUnit", reading).row(0, named=True)
        objects = _centres(_over_time(file, f"object/{kind}", reading), reading)
        if not {"ID", "t", "x", "y"} <= set(objects.columns):
            raise FormatError(
                "These objects have no positions over time. Choose others with `table`, if there are any."
            )
        columns: dict[Column, pl.Series | Loader] = {Column.named("ID"): objects["ID"]}
        for name in (name for name in "txyz" if name in objects.columns):
            unit = stated_unit(scale.get("tUnit" if name == "t" else "sUnit"))
            columns[Column(name, name, unit)] = objects[name].cast(pl.Float64) * (scale.get(f"{name}Scale") or 1.0)
        columns |= {Column.named(name): objects[name] for name in ("radius", "label") if name in objects.columns}
        if member(file, "data/featureDef") is not None:
            for number, name in _records(file, "data/featureDef", reading).select("fID", "name").rows():
                columns.setdefault(Column.named(name), partial(_feature, file, kind, number, objects["ID"], reading))
        links = _records(file, "data/trackInfo", reading)
        links = pl.DataFrame({"source": identifiers(links["from"]), "target": identifiers(links["to"])})
        return read_graph("BD5", table_of(_WHAT, columns), links, "time", reading)


def _over_time(file: Any, name: str, reading: Reading) -> pl.DataFrame:
    """The tables of this name from all the numbered groups."""
    data = member(file, "data")
    reading.check("max_frames", len(data) - 4, "frames")
    times, tables, rows, size = sorted(filter(str.isdecimal, data), key=int), [], 0, 0
    for done, time in enumerate(times):
        if (dataset := member(data, f"{time}/{name}")) is not None:
            rows, size = rows + len(dataset), size + dataset.nbytes
            reading.check("max_positions", rows, "objects")
            reading.check_unpacked(size, file.id.get_filesize())
            tables.append(_records(data, f"{time}/{name}", reading))
        reading.progress(STAGE, done / len(times))
    return pl.concat(tables, how="diagonal_relaxed") if tables else pl.DataFrame()


def _centres(objects: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """An object that is drawn as lines or faces has a row for each corner."""
    if "entity" not in objects.columns or not (shapes := {"line", "face"} & set(objects["entity"].unique())):
        return objects
    reading.warn(
        "outlines-centred",
        f"The objects are of the kind {quoted(min(shapes))}. Each was put at the mean of its corners.",
    )
    axes = [axis for axis in "xyz" if axis in objects.columns]
    return objects.group_by("ID", "t", maintain_order=True).agg(pl.col(axes).mean(), pl.exclude(axes).first())


def _feature(file: Any, kind: str, number: int, ids: pl.Series, reading: Reading) -> pl.Series:
    values = _over_time(file, f"feature/{kind}", reading.quietly())
    if values.is_empty():
        return pl.repeat(None, len(ids), dtype=pl.Float64, eager=True)
    values = values.filter(pl.col("fID") == number).unique("ID", keep="first")
    return ids.to_frame().join(values, on="ID", how="left", maintain_order="left")["value"]


def _records(group: Any, name: str, reading: Reading) -> pl.DataFrame:
    records = array(group, name, reading, kinds="V").ravel()
    return pl.DataFrame({field: _column(records[field]) for field in records.dtype.names or ()})


def _column(values: Any) -> pl.Series:
    if values.dtype.kind in "iuf":
        return pl.Series(values.astype(np.float64 if values.dtype.kind == "f" else np.int64))
    # C leaves whatever was in memory after the end of a text.
    return pl.Series([text.partition(b"\0")[0].decode(errors="replace") for text in values.tolist()], dtype=pl.String)
