"""GEFF, the graph exchange file format: nodes, their properties and edges, as arrays in a zarr folder."""

import dataclasses
import json
import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading, quoted, unless_damaged
from morphomodes.reading.detections import Detections, Source
from morphomodes.reading.identifiers import identifiers
from morphomodes.reading.tables.arrays import table_of
from morphomodes.reading.tables.extract import read_table
from morphomodes.reading.tables.marks import SOLUTION, accepted_links
from morphomodes.reading.tables.roles import evident_roles
from morphomodes.reading.tables.table import Column, Table, key_of
from morphomodes.reading.unit_names import FRAME, PIXEL, stated_unit

_GROUP_FILES = (".zattrs", "zarr.json")
_METADATA_FILES = (*_GROUP_FILES, ".zgroup", ".zarray", ".zmetadata")
_LARGEST_METADATA = 2**24
_MOST_COMPONENTS = 4
_NODE_IDS = "node id"
# Zarr runs whichever codec a file names, and one of those that it knows unpickles.
_SAFE_CODECS = {
    *("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "delta", "shuffle", "bytes", "transpose"),
    *("sharding_indexed", "crc32c", "crc32", "adler32", "fletcher32", "vlen-utf8", "vlen-bytes"),
}


def find(files: Mapping[str, Path]) -> tuple[list[Source], dict[str, Path]]:
    """The GEFF groups among the files, and the files that belong to no zarr folder."""
    groups: dict[str, Path] = {}
    for name, path in files.items():
        folder, _, base = name.rpartition("/")
        if base in _GROUP_FILES:
            attributes = _json(path).get("attributes") if base == "zarr.json" else _json(path)
            if isinstance(attributes, dict) and "geff" in attributes:
                groups[folder] = path.parent
    stores = {name.removesuffix(base) for name in files if (base := name.rpartition("/")[2]) in _METADATA_FILES}
    prefixes = tuple(stores) if groups else ()
    others = {name: path for name, path in files.items() if not name.startswith(prefixes)}
    if stores and not groups and all(name.startswith(tuple(stores)) for name in files):
        raise FormatError(
            "This zarr folder has no GEFF metadata. Export the tracks as GEFF, and keep its hidden files."
        )
    return [Source(name or ".", partial(read, folder)) for name, folder in groups.items()], others


def read(folder: Path, reading: Reading) -> Detections:
    import geff

    _check_codecs(folder)
    with unless_damaged("GEFF folder"), warnings.catch_warnings(action="ignore"):
        store = _Store(geff.GeffReader(folder, validate=False), folder, reading)
        axes = _axes(store.reader.metadata.axes or [], store.names)
        if "funtracks" in (store.reader.metadata.extra or {}):
            axes |= {role: _already_scaled(axis, reading) for role, axis in axes.items() if role != "time"}
        links, table = accepted_links(store.links(), reading), store.table(axes)
        preset = {"spot": 0} | {role: store.names.index(axis.name) for role, axis in axes.items()}
    for role, axis in axes.items():
        _check_scale(axis, "frame_interval" if role == "time" else "scale", reading)
    if "x" not in preset.keys() | evident_roles(table.columns, reading.parameters, by_number=True):
        _warn_of_vectors(store.vectors, reading)
    detections = read_table(table, reading, links, preset)
    return dataclasses.replace(detections, origin=dataclasses.replace(detections.origin, format="GEFF"))


def _already_scaled(axis: Any, reading: Reading) -> Any:
    """motile, through funtracks, states the size of a voxel beside positions that it has multiplied by it."""
    if axis.scale in (None, 1):
        return axis
    reading.warn("scale-not-applied", "motile writes positions that are already scaled, so its scale was not applied.")
    unit = axis.scaled_unit or (None if stated_unit(axis.unit) == PIXEL else axis.unit)
    return axis.model_copy(update={"scale": None, "scaled_unit": None, "unit": unit})


def _check_scale(axis: Any, remedy: str, reading: Reading) -> None:
    if axis.scale not in (None, 1) and not axis.scaled_unit:
        reading.warn(
            "scale-applied",
            f"Multiplied {quoted(axis.name)} by its stated scale of {axis.scale:g}. If the tracker had already done "
            f"so, undo it with `{remedy}`.",
            scale=axis.scale,
        )


def _warn_of_vectors(vectors: list[str], reading: Reading) -> None:
    for name in vectors[:3]:
        reading.warn(
            "vector-property",
            f"{quoted(name)} is a vector whose axes are not stated. If it holds the positions, give its components, "
            f"such as {quoted(f'{name}[0]')}, in `x_column`, `y_column` and `z_column`. "
            "Images are in the order z, y, x.",
        )


def _axes(axes: list[Any], names: list[str]) -> dict[str, Any]:
    """The stated axes by role. Axes in space go by their names, or else are in the order of an image."""
    axes = [axis for axis in axes if axis.name in names]
    times = [axis for axis in axes if axis.type == "time" or (not axis.type and key_of(axis.name) in ("t", "time"))]
    by_letter = {key_of(axis.name)[-1:]: axis for axis in axes if axis.type in ("space", None) and axis not in times}
    if not by_letter.keys() <= set("xyz"):
        by_letter = dict(zip("xyz", reversed([axis for axis in axes if axis.type == "space"]), strict=False))
    return by_letter | ({"time": times[0]} if times else {})


class _Store:
    """The nodes of a GEFF group as a table, whose columns are loaded when wanted."""

    def __init__(self, reader: Any, folder: Path, reading: Reading) -> None:
        self.reader, self.reading = reader, reading
        self.size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        reader.read_node_props()
        self.properties: dict[str, tuple[Any, int | None]] = {_NODE_IDS: ({"values": reader.nodes}, None)}
        """The arrays of each column, and which of their components it is."""
        self.vectors: list[str] = []
        for name, arrays in sorted(reader.node_props.items()):
            shape = arrays["values"].shape
            if len(shape) == 1:
                self.properties[name] = arrays, None
            elif len(shape) == 2 and shape[1] <= _MOST_COMPONENTS and "data" not in arrays:
                self.vectors.append(name)
                self.properties |= {f"{name}[{place}]": (arrays, place) for place in range(shape[1])}
        self.names = list(self.properties)

    def links(self) -> pl.DataFrame:
        edges = self.load(self.reader.edges).reshape(-1, 2)
        links = pl.DataFrame({"source": _ids(edges[:, 0]), "target": _ids(edges[:, 1])})
        if SOLUTION.key not in self.reader.edge_prop_names:
            return links
        self.reader.read_edge_props([SOLUTION.key])
        return links.with_columns(identifiers(self._series(self.reader.edge_props[SOLUTION.key])).alias(SOLUTION.role))

    def load(self, array: Any) -> NDArray[Any]:
        # A few bytes can declare an array of any size.
        self.reading.check("max_positions", array.shape[0], "nodes or edges")
        self.reading.check_unpacked(8 * max(math.prod(array.shape), math.prod(array.chunks)), self.size)
        if array.size and array.nchunks_initialized < array.nchunks and array.fill_value in (0, None):
            self._check_zeros(array)
        values = np.asarray(array[...])
        return values.astype(values.dtype.newbyteorder("=")) if values.dtype.kind in "iuf" else values

    def _check_zeros(self, array: Any) -> None:
        """Zarr stores no chunk of zeros, so a lost file looks like one."""
        if array.dtype.kind in "iuf":
            self.reading.warn(
                "chunks-missing",
                f"Some chunks of {quoted(array.path)} are not stored, and were read as zeros. Unless the values are "
                "zero there, files were lost: copy the folder again.",
            )

    def table(self, axes: Mapping[str, Any]) -> Table:
        by_name = {axis.name: axis for axis in axes.values()}
        columns = {
            self._named(name, by_name.get(name)): partial(self._column, name, by_name.get(name)) for name in self.names
        }
        if len(columns) < len(self.names):
            raise ValueError("two properties have one name")
        return table_of("GEFF folder", columns)

    def _named(self, name: str, axis: Any) -> Column:
        """The unit may stand with the axis, or with the property."""
        metadata = self.reader.metadata.node_props_metadata
        unit = stated_unit(getattr(metadata.get(name) or metadata.get(name.rpartition("[")[0]), "unit", None))
        if axis is None:
            return dataclasses.replace(column := Column.named(name), unit=column.unit or unit)
        unit = stated_unit(axis.unit if axis.scale is None else axis.scaled_unit or axis.unit) or unit
        # Scaled frames or pixels are no longer frames or pixels.
        lost = axis.scale not in (None, 1) and not axis.scaled_unit and unit in (FRAME, PIXEL)
        return Column(name, key_of(name), None if lost else unit)

    def _column(self, name: str, axis: Any) -> pl.Series:
        with warnings.catch_warnings(action="ignore"):
            column = self._series(*self.properties[name])
        return column.cast(pl.Float64) * (axis.scale or 1.0) + (axis.offset or 0.0) if axis else column

    def _series(self, arrays: Mapping[str, Any], component: int | None = None) -> pl.Series:
        values = self.load(arrays["values"])
        values = values if component is None else np.ascontiguousarray(values[:, component])
        column = pl.Series(values if values.dtype.kind in "iufb" else [str(value) for value in values.tolist()])
        return column.scatter(np.flatnonzero(self.load(arrays["missing"])), None) if "missing" in arrays else column


def _ids(values: NDArray[Any]) -> pl.Series:
    return identifiers(pl.Series(np.ascontiguousarray(values) if values.dtype.kind in "iuf" else values.tolist()))


def _json(path: Path) -> dict[str, Any]:
    with unless_damaged("zarr folder's metadata"), path.open("rb") as file:
        return dict(json.loads(file.read(_LARGEST_METADATA)))


def _check_codecs(folder: Path) -> None:
    for path in (path for name in _METADATA_FILES for path in folder.rglob(name) if path.is_file()):
        with unless_damaged("zarr folder's metadata"):
            for codec in set(_codecs(_json(path))) - _SAFE_CODECS:
                raise FormatError(f"The zarr codec {quoted(codec)} is not read. Write the GEFF with zarr's defaults.")


def _codecs(node: object, within: bool = False) -> Iterator[str]:
    if isinstance(node, list):
        for item in node:
            yield from _codecs(item, within)
    elif isinstance(node, dict):
        if within:
            yield from (str(node[key]).removeprefix("numcodecs.") for key in ("id", "name") if key in node)
        for key, value in node.items():
            if key not in ("attributes", "geff"):
                yield from _codecs(value, key in ("filters", "compressor", "compressors", "codecs", "index_codecs"))
