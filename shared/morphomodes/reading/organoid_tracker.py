"""OrganoidTracker's `.aut`: JSON, in which a position is known by its time and its coordinates in pixels."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading import text
from morphomodes.reading.context import STAGE, Reading, unless_damaged
from morphomodes.reading.detections import Detections
from morphomodes.reading.tables.arrays import Loader, table_of
from morphomodes.reading.tables.extract import read_graph
from morphomodes.reading.tables.table import Column
from morphomodes.reading.unit_names import PIXEL

_WHAT = "OrganoidTracker file"
_SIGNS = re.compile(rb'"(?:version"\s*:\s*"v\d+|coords_xyz_px|_time_point_number|image_resolution)"')
_BRACKETS_PER_POSITION = 16
"""More than either version of the format needs."""


def is_aut(path: Path, reading: Reading) -> bool:
    start = text.head(path, reading).lstrip()
    return start.startswith(b"{") and bool(_SIGNS.search(start))


def read(path: Path, reading: Reading) -> Detections:
    with unless_damaged(_WHAT):
        content = _parsed(path, reading)
        if (version := content.get("version", "v1")) not in ("v1", "v2"):
            raise FormatError("This version of OrganoidTracker's format is not read. Export the tracks as GEFF or CSV.")
        graph = _Graph()
        (graph.add_tracks if version == "v2" else graph.add_nodes)(content)
        reading.check("max_positions", len(graph.spots), "positions")
        columns = _measures(pl.DataFrame(list(graph.spots), dict.fromkeys("txyz", pl.Float64), orient="row"), content)
        for name, values in graph.metadata.items():
            columns.setdefault(Column.named(name), partial(_column, values, len(graph.spots)))
        links = pl.DataFrame(graph.links, dict.fromkeys(("source", "target"), pl.Int64), orient="row")
    return read_graph("OrganoidTracker", table_of(_WHAT, columns), links, "frame", reading)


def _parsed(path: Path, reading: Reading) -> Any:
    """JSON is held whole, so its size is checked as it comes."""
    content, brackets = bytearray(), 0
    for block, share in text.blocks(path, reading, 2**22):
        brackets += block.count(b"[") + block.count(b"{")
        reading.check("max_positions", brackets / _BRACKETS_PER_POSITION, "positions")
        content += block
        reading.progress(STAGE, share)
    return json.loads(content)


def _measures(spots: pl.DataFrame, content: Mapping[str, Any]) -> dict[Column, pl.Series | Loader]:
    """A resolution of 0 is one that was never set."""
    resolution = content.get("image_resolution", {})
    sizes = {axis: float(resolution.get(f"{axis}_um") or 0) for axis in "xyz"}
    known = all(sizes.values())
    columns: dict[Column, pl.Series | Loader] = {
        Column.named("ID"): pl.int_range(spots.height, eager=True),
        Column.named("frame"): spots["t"],
        **{Column(axis, axis, "µm" if known else PIXEL): spots[axis] * (sizes[axis] if known else 1) for axis in "xyz"},
    }
    if timings := content.get("image_timings"):
        stamps = dict(enumerate(map(float, timings["timings_m"]), timings["min_time_point"]))
        columns[Column("time", "time", "min")] = spots["t"].cast(pl.Int64).replace_strict(stamps, default=None)
    elif interval := resolution.get("t_m"):
        columns[Column("time", "time", "min")] = spots["t"] * float(interval)
    return columns


def _column(values: Mapping[int, object], spots: int) -> pl.Series:
    cells = (values.get(spot) for spot in range(spots))
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


class _Graph:
    def __init__(self) -> None:
        self.spots: dict[tuple[float, ...], int] = {}
        self.links: list[tuple[int, int]] = []
        self.metadata: dict[str, dict[int, object]] = defaultdict(dict)

    def spot(self, frame: int, place: Sequence[float]) -> int:
        return self.spots.setdefault((frame, place[0], place[1], place[2]), len(self.spots))

    def add_tracks(self, content: Mapping[str, Any]) -> None:
        """Version 2 lists each frame's positions, and each track's with those that it follows on."""
        for frame in content.get("positions", ()):
            spots = [self.spot(frame["time_point"], place) for place in frame["coords_xyz_px"]]
            for name, values in frame.get("position_meta", {}).items():
                self.metadata[name].update(zip(spots, values, strict=False))
        for track in content.get("tracks", ()):
            start = track["time_point_start"]
            spots = [self.spot(frame, place) for frame, place in enumerate(track["coords_xyz_px"], start)]
            self.links += [(self.spot(start - 1, place), spots[0]) for place in track.get("coords_xyz_px_before", ())]
            self.links += pairwise(spots)

    def add_nodes(self, content: Mapping[str, Any]) -> None:
        """Version 1 lists the positions by frame, and again as the nodes of a graph."""
        for frame, places in content.get("positions", content.get("shapes", {})).items():
            for place in places:
                self.spot(int(frame), place)
        graph = content if "directed" in content else content.get("links", {})
        for node in graph.get("nodes", ()):
            for name in sorted(node.keys() - {"id"}):
                self.metadata[name][self._node(node["id"])] = node[name]
        self.links += [(self._node(link["source"]), self._node(link["target"])) for link in graph.get("links", ())]

    def _node(self, position: Mapping[str, Any]) -> int:
        return self.spot(position["_time_point_number"], [position[axis] for axis in "xyz"])
