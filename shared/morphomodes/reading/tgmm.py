"""TGMM's results: a folder with one XML file per frame, in which each cell names its parent in the frame before."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.core.progress import part
from morphomodes.reading.context import Reading, quoted
from morphomodes.reading.detections import Detections, Origin, Source
from morphomodes.reading.xml_stream import Attributes, Rows, stream

ROOT = "document"
_ORIGIN = Origin("TGMM XML", taken={"spot": "id", "parent": "parent", "x": "m", "y": "m", "z": "m"})
_DEAD = -1e31
"""TGMM puts a dead cell at -1e32."""


def find(files: Mapping[str, Path]) -> list[Source]:
    """One source for each folder of frames. TGMM writes a second folder if it removes background."""
    folders: dict[str, dict[str, Path]] = defaultdict(dict)
    for name, path in files.items():
        folder, _, base = name.rpartition("/")
        folders[folder][base] = path
    return [Source(folder or ".", partial(read, frames)) for folder, frames in folders.items()]


def read(files: Mapping[str, Path], reading: Reading) -> Detections:
    _ORIGIN.refuse_other_columns(reading, can_select=False)
    frames = _numbered(files, reading)
    rows = Rows(["x", "y", "z", "scale_x", "scale_y", "scale_z", "frame", "id", "parent"], [], reading)

    def add_cell(frame: str, cell: Attributes) -> None:
        mean, scale = _triple(cell.get("m", "")), _triple(cell.get("scale", "1 1 1"))
        rows.add_element(cell, *mean, *scale, frame, cell.get("id"), cell.get("parent"))

    for done, (frame, path) in enumerate(sorted(frames.items())):
        progress = part(reading.progress, done / len(frames), (done + 1) / len(frames))
        handlers = {"GaussianMixtureModel": partial(add_cell, str(frame))}
        stream(path, handlers, dataclasses.replace(reading, progress=progress))
    cells = rows.table()
    dead = (cells["x"] < _DEAD).fill_null(False)
    reading.left_out("marked-rows", int(dead.sum()), "cell", "that TGMM marks as dead")
    cells = cells.filter(~dead)
    spot, parent = _spot(pl.col("frame"), pl.col("id")), _spot(pl.col("frame") - 1, pl.col("parent"))
    children = cells.filter(pl.col("parent") >= 0, pl.col("frame") > min(frames))
    return Detections(
        dataclasses.replace(_ORIGIN, columns=rows.attributes),
        cells.select(*(pl.col(axis) * pl.col(f"scale_{axis}") for axis in "xyz"), "frame", *rows.carried, spot=spot),
        children.select(source=parent, target=spot),
        length_unit="xy pixel",
    )


def _triple(text: str) -> list[str | None]:
    return [*text.split(), None, None, None][:3]


def _spot(frame: pl.Expr, cell: pl.Expr) -> pl.Expr:
    """Ids start anew in every frame."""
    return frame.cast(pl.Int64) * 2**32 + cell.cast(pl.Int32, strict=False)


def _numbered(files: Mapping[str, Path], reading: Reading) -> dict[int, Path]:
    if len(files) == 1:
        raise FormatError("This is one frame of TGMM's results. Hand over the folder with all frames, or a zip of it.")
    reading.check("max_frames", len(files), "frames")
    frames: dict[int, Path] = {}
    for name, path in files.items():
        number = re.search(r"frame_?(\d{1,9})", name, re.IGNORECASE) or re.search(r"(\d{1,9})\D*$", name)
        if not number or int(number[1]) in frames:
            raise FormatError(
                f"The name {quoted(name)} has no frame number of its own. Keep one file per frame, named as TGMM does: "
                "GMEMfinalResult_frame0000.xml."
            )
        frames[int(number[1])] = path
    return frames
