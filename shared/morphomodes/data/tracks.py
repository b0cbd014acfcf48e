"""Cell tracks, as read from a tracker's file."""

import dataclasses
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self, TypedDict

import polars as pl

from morphomodes.core.archive import Place
from morphomodes.core.errors import DataError, FormatError
from morphomodes.core.files import whole_file
from morphomodes.core.notebook import summary_html
from morphomodes.core.spreadsheets import FORMULA
from morphomodes.core.units import Units
from morphomodes.core.version import __version__
from morphomodes.data.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
METADATA_KEY = "morphomodes.tracks"
COLUMNS = ("track_id", "parent_track_id", "frame", "t", "x", "y", "z")
LAYER = "layer"


class TracksSummary(TypedDict):
    name: str
    simulated: bool
    format: str | None
    positions: int
    tracks: int
    divisions: int
    frames: int
    cells_per_frame: list[Any]
    time_range: list[Any]
    frame_interval: float | None
    extent: dict[str, list[Any]]
    mean_xyz: list[Any]
    units: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """One row per cell and frame, sorted by track and then by frame.

    `table` has `track_id` and `parent_track_id` (Int64, -1 for no parent), `frame` (Int64, the rank of `t` among
    the distinct times), and `t`, `x`, `y`, `z` (Float64, in `units`). A track holds at most one cell per frame.
    Signals (Float64) and `layer` (String) may follow, with null where a cell has none. They stay with the cells.
    """

    table: pl.DataFrame
    units: Units = field(default_factory=Units)
    name: str = ""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        if missing := [column for column in COLUMNS if column not in self.table.columns]:
            raise DataError(f"The table has no column {', '.join(missing)}. Save it as CSV, and use read_tracks.")

    def summary(self) -> TracksSummary:
        """The main facts, as plain JSON values. A division is a track with more than one daughter."""
        table = self.table
        per_frame = table["frame"].value_counts()["count"]
        steps = table["t"].unique().sort().diff().drop_nulls()
        tracks = table.filter(pl.col("track_id").is_first_distinct())
        daughters = tracks.filter(pl.col("parent_track_id") >= 0)["parent_track_id"].value_counts()["count"]
        return {
            "name": self.name,
            "simulated": self.simulated,
            "format": self.provenance.get("source", {}).get("format"),
            "positions": table.height,
            "tracks": tracks.height,
            "divisions": int((daughters > 1).sum()),
            "frames": len(per_frame),
            "cells_per_frame": [per_frame.min(), per_frame.max()],
            "time_range": [table["t"].min(), table["t"].max()],
            "frame_interval": steps.quantile(0.5, "lower"),
            "extent": {axis: [table[axis].min(), table[axis].max()] for axis in "xyz"},
            "mean_xyz": [table[axis].mean() for axis in "xyz"],
            "units": dataclasses.asdict(self.units),
        }

    def save(self, place: Place) -> None:
        """Write `table` as Parquet, with all else in its metadata. `Tracks.load` and `read_tracks` open it."""
        header = {
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "units": dataclasses.asdict(self.units),
            **{name: getattr(self, name) for name in ("name", "simulated", "warnings", "provenance")},
        }
        metadata = {METADATA_KEY: json.dumps(header, allow_nan=False)}
        with whole_file(place) as file:
            self.table.write_parquet(file, compression="zstd", compression_level=5, metadata=metadata)

    def to_parquet(self, place: Place) -> None:
        """Export as Parquet. This is the file that `save` writes."""
        self.save(place)

    def to_csv(self, place: Place) -> None:
        """Export `track_id, t, x, y, z, parent_track_id` as CSV, with known units in the header: `x [µm]`.

        Signals and the layer follow, and simulated tracks have one more column that says so. `read_tracks` reads the
        file back to the same tracks, with the signals that are named in `signals`.
        """
        units = {"t": self.units.time, **dict.fromkeys("xyz", self.units.length)}
        unstated = dataclasses.astuple(Units())
        measures = [pl.col(key).alias(key if unit in unstated else f"{key} [{unit}]") for key, unit in units.items()]
        mark = [pl.lit(True).alias("simulated")] if self.simulated else []
        table = self.table.select("track_id", *measures, "parent_track_id", *mark)
        further = [_as_plain_text(column) for column in self.table.drop(COLUMNS) if column.name not in table.columns]
        with whole_file(place) as file:
            table.hstack(further).write_csv(file)

    @classmethod
    def load(cls, place: Place) -> Self:
        """Open what `save` wrote, in this or an earlier release."""
        source = _local(place)
        try:
            header = stored_header(source)
            if header is None:
                raise FormatError("This Parquet file was not saved by morphomodes. Open it with read_tracks.")
            table = pl.read_parquet(source, glob=False)
        except pl.exceptions.PolarsError as error:
            raise FormatError(
                "The file is damaged, or is not a tracks file saved by morphomodes. Open a tracker's file with "
                "read_tracks, or else save or download it again."
            ) from error
        return cls(table, **header)

    def plot(self) -> "Figure":
        """An overview of the tracks."""
        from morphomodes.figures import track_overview

        return track_overview(self)

    def __repr__(self) -> str:
        tracks, frames = (self.table[column].n_unique() for column in ("track_id", "frame"))
        return f"<Tracks {self.name!r}: {self.table.height:,} positions, {tracks:,} tracks, {frames:,} frames>"

    def _repr_html_(self) -> str:
        summary = self.summary()
        facts = {name: f"{summary[name]:,}" for name in ("positions", "tracks", "divisions", "frames")}
        facts["cells per frame"] = "{} to {}".format(*summary["cells_per_frame"])
        facts["time"] = "{} to {} {}".format(*summary["time_range"], self.units.time)
        facts["unit of length"] = self.units.length
        return summary_html(f"{'Simulated tracks' if self.simulated else 'Tracks'} {self.name}", facts, self.warnings)


def stored_header(source: Path | IO[bytes]) -> dict[str, Any] | None:
    """The fields of `Tracks` that `save` put beside the table, or None for any other Parquet file."""
    if isinstance(source, Path):
        # Through an open file, because Polars would take brackets in a name for a pattern.
        with source.open("rb") as file:
            return stored_header(file)
    start = source.tell()
    text = pl.read_parquet_metadata(source).get(METADATA_KEY)
    source.seek(start)
    if text is None:
        return None
    try:
        header = json.loads(text)
        if header["format_version"] <= FORMAT_VERSION:
            return {
                "units": Units(str(header["units"]["length"]), str(header["units"]["time"])),
                "name": str(header["name"]),
                "simulated": bool(header["simulated"]),
                "warnings": tuple(map(str, header["warnings"])),
                "provenance": dict(header["provenance"]),
            }
    except (ValueError, KeyError, TypeError) as error:
        raise FormatError("The metadata of these saved tracks is damaged. Save or download them again.") from error
    raise FormatError(
        f"These tracks have format version {header['format_version']}, and this release reads up to {FORMAT_VERSION}. "
        f"Upgrade morphomodes to {header.get('written_by', 'a newer release')} or later."
    )


def _as_plain_text(column: pl.Series) -> pl.Series:
    """With an apostrophe before a name or a cell that would be taken for a formula."""
    column = column.str.replace(FORMULA, "'$1") if column.dtype == pl.String else column
    return column.alias(re.sub(FORMULA, r"'\1", column.name))


def _local(place: Place) -> Path | IO[bytes]:
    return Path(place) if isinstance(place, str | os.PathLike) else place
