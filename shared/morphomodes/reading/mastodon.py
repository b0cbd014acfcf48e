"""Mastodon's projects: a zip or a folder whose `.raw` files hold the spots, links, tags and features.

They are Java streams. Only their plain bytes are read, and never an object.
"""

import struct
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading, quoted, unless_damaged
from morphomodes.reading.detections import Detections, Source
from morphomodes.reading.tables.arrays import Loader, table_of
from morphomodes.reading.tables.extract import read_graph
from morphomodes.reading.tables.table import Column
from morphomodes.reading.unit_names import stated_unit
from morphomodes.reading.unpacking import first_bytes
from morphomodes.reading.xml_stream import text_of

_WHAT = "Mastodon project"
_MODEL = "model.raw"
_JAVA = b"\xac\xed\x00\x05"
_BLOCK_LENGTHS = {b"\x77": 1, b"\x7a": 4}
"""After each of these marks, so many bytes give the length of a block."""
# A spot is copied from memory, in the byte order of every machine that runs Mastodon. All else is in Java's.
_SPOT = np.dtype([("x", "<f8"), ("y", "<f8"), ("z", "<f8"), ("frame", "<i4"), ("shape", "<f8", 7)])
_LINK = np.dtype([("source", ">i4"), ("target", ">i4"), ("ranks", ">i4", 2)])
_VALUE = np.dtype([("spot", ">i4"), ("value", ">f8")])
_TAGGED = np.dtype([("spot", ">i4"), ("set", ">i4")])
_FEATURES = {
    "Spot intensity": ("Mean ", "Std ", "Min ", "Max ", "Median ", "Sum "),
    "Spot center intensity": ("",),
    "Spot quick mean": ("",),
}
"""The features that measure the image, and what each keeps for a channel."""
_MOST_CHANNELS = 100


def find(files: Mapping[str, Path]) -> tuple[list[Source], dict[str, Path]]:
    """The projects among the files, and the files that belong to none."""
    models = (
        name for name, path in files.items() if f"/{name}".endswith(f"/{_MODEL}") and first_bytes(path, 4) == _JAVA
    )
    sources, others = [], dict(files)
    for prefix in [name.removesuffix(_MODEL) for name in models]:
        own = {name.removeprefix(prefix): others.pop(name) for name in list(others) if _is_own(name, prefix)}
        sources.append(Source(prefix.rstrip("/") or ".", partial(read, own)))
    return sources, others


def _is_own(name: str, prefix: str) -> bool:
    within = name.removeprefix(prefix)
    is_kept = within.endswith((".raw", ".xml", ".backup")) and "/" not in within.removeprefix("features/")
    return name.startswith(prefix) and is_kept


def read(files: Mapping[str, Path], reading: Reading) -> Detections:
    with unless_damaged(_WHAT):
        with _Stream(files[_MODEL], reading) as model:
            spots, edges = model.records(_SPOT), model.records(_LINK)
        unit = stated_unit(text_of(files["project.xml"], "SpaceUnits", reading)) if "project.xml" in files else None
        columns: dict[Column, pl.Series | Loader] = {
            Column.named("ID"): pl.int_range(len(spots), eager=True),
            Column.named("frame"): pl.Series(spots["frame"].astype(np.int64)),
            **{Column(axis, axis, unit): pl.Series(spots[axis].astype(np.float64)) for axis in "xyz"},
        }
        for name, load in (_tag_sets(files, len(spots), reading) | _features(files, len(spots), reading)).items():
            columns.setdefault(Column.named(name), load)
        links = pl.DataFrame({end: edges[end].astype(np.int64) for end in ("source", "target")})
    return read_graph(_WHAT, table_of(_WHAT, columns), links, "frame", reading)


def _tag_sets(files: Mapping[str, Path], spots: int, reading: Reading) -> dict[str, Loader]:
    """A column for each tag set. The file lists the tags, then their combinations, then that of each spot."""
    if "tags.raw" not in files:
        return {}
    with _Stream(files["tags.raw"], reading) as stream:
        sets = {}
        for _ in range(stream.count()):
            _, name, tags = stream.integer(), stream.text(), dict[int, str]()
            for _ in range(stream.count()):
                number, tag, _colour = stream.integer(), stream.text(), stream.integer()
                tags[number] = tag
            sets[name] = tags
        combinations = [stream.records(np.dtype(">i4")).tolist() for _ in range(stream.count())]
        tagged = stream.records(_TAGGED)

    def column(tags: Mapping[int, str]) -> pl.Series:
        names = [next((tags[number] for number in numbers if number in tags), None) for numbers in combinations]
        chosen = np.full(spots, len(names))
        chosen[tagged["spot"]] = tagged["set"]
        return pl.Series([*names, None], dtype=pl.String).gather(chosen)

    return {name: partial(column, tags) for name, tags in sets.items()}


def _features(files: Mapping[str, Path], spots: int, reading: Reading) -> dict[str, Loader]:
    """A column for each measure and channel, such as `Spot intensity Mean ch1`."""
    columns: dict[str, Loader] = {}
    for feature, measures in _FEATURES.items():
        if path := files.get(f"features/{feature}.raw"):
            with _Stream(path, reading) as stream:
                channels = range(min(stream.integer(), _MOST_CHANNELS))
            names = [f"{feature} {measure}ch{channel + 1}" for channel in channels for measure in measures]
            columns |= {name: partial(_values, path, name, place, spots, reading) for place, name in enumerate(names)}
    return columns


def _values(path: Path, name: str, place: int, spots: int, reading: Reading) -> pl.Series:
    column = np.full(spots, np.nan)
    try:
        with _Stream(path, reading) as stream:
            stream.integer()
            for _ in range(place + 1):
                values = stream.records(_VALUE)
    except EOFError as error:
        raise FormatError(
            f"{quoted(name)} is cut off, or kept as an early Mastodon did. Compute it again in Mastodon, and save."
        ) from error
    column[values["spot"]] = values["value"]
    return pl.Series(column)


class _Stream:
    """The plain bytes of a Java object stream, which come in blocks, up to its first object."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.file, self.size, self.reading = path.open("rb"), path.stat().st_size, reading
        self.file.seek(len(_JAVA))
        self.left = 0

    def __enter__(self) -> "_Stream":
        return self

    def __exit__(self, *error: object) -> None:
        self.file.close()

    def read(self, size: int) -> bytearray:
        if not 0 <= size <= self.size:
            raise EOFError
        content = bytearray()
        while len(content) < size:
            if not self.left:
                self.left = int.from_bytes(self.file.read(_BLOCK_LENGTHS.get(self.file.read(1), 0)))
            if not (block := self.file.read(min(self.left, size - len(content)))):
                raise EOFError
            content += block
            self.left -= len(block)
        return content

    def integer(self) -> int:
        return int(struct.unpack(">i", self.read(4))[0])

    def count(self) -> int:
        if not 0 <= (count := self.integer()) <= self.size:
            raise EOFError
        return count

    def text(self) -> str:
        return self.read(int.from_bytes(self.read(2))).decode(errors="replace")

    def records(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        """A count, and so many records."""
        self.reading.check("max_positions", count := self.count(), "spots or links")
        return np.frombuffer(self.read(count * dtype.itemsize), dtype)
