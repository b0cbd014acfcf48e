"""An analysis's tables as they are kept: Parquet, with the units and a format version in its metadata."""

import dataclasses
import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from morphomodes.analysis import encode_table
from morphomodes.core.errors import FormatError
from morphomodes.core.units import Units
from morphomodes.parameters.analysis import TimeRange
from morphomodes_analysis import limits

FORMAT_VERSION = 1
_CELL_BYTES = 8
_PIECE = 1_000_000  # values


def save(folder: Path, units: Units, **tables: pl.DataFrame) -> None:
    facts = {"format_version": FORMAT_VERSION, "base_units": dataclasses.asdict(units)}
    for name, table in tables.items():
        (folder / f"{name}.parquet").write_bytes(encode_table(table, "parquet", units, extra=facts))


class StoredTable:
    def __init__(self, source: Path | bytes, file_name: str) -> None:
        with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
            facts = pl.read_parquet_metadata(file)
        if json.loads(facts["format_version"]) > FORMAT_VERSION:
            raise FormatError("This table was written by a newer release. Upgrade the analysis service.")
        self.units, self._file_name = Units(**json.loads(facts["base_units"])), file_name
        self._rows = pl.scan_parquet(source, glob=False, low_memory=True)
        self._height, self._width = self._rows.select(pl.len()).collect().item(), len(self._rows.collect_schema())

    def whole(self) -> pl.DataFrame:
        limits.check_held(_CELL_BYTES * self._height * self._width, self._file_name)
        return self._rows.collect()

    def by_frames(self, chosen: TimeRange) -> Iterator[pl.DataFrame]:
        """Pieces of whole frames that cover the range, of a table in the order of time. There is at least one."""
        step = _PIECE // self._width
        if self._height <= step:
            yield self.whole()
            return
        frames = self._rows.group_by("t").len().sort("t").collect(engine="streaming")
        times, edges = frames["t"].to_numpy(), np.concatenate([[0], frames["len"].to_numpy().cumsum(dtype=int)])
        first = 0 if chosen.start is None else min(int(np.searchsorted(times, chosen.start)), len(times) - 1)
        last = len(times) if chosen.end is None else max(int(np.searchsorted(times, chosen.end, "right")), first + 1)
        while first < last:
            end = int(np.clip(np.searchsorted(edges, edges[first] + step), first + 1, last))
            yield self._rows.slice(edges[first], edges[end] - edges[first]).collect()
            first = end
