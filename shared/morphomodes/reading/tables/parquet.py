"""Tables in Parquet, among them the tracks that morphomodes saves."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import cast

import polars as pl

from morphomodes.data.tracks import stored_header
from morphomodes.reading.context import Reading, unless_damaged
from morphomodes.reading.tables.header import SAMPLE_ROWS
from morphomodes.reading.tables.table import ROW, Column, Inherited, Kind, Table
from morphomodes.reading.unit_names import stated_unit

MAGIC = b"PAR1"
_BYTES_PER_POSITION = 32


def open_parquet(path: Path, reading: Reading) -> Table:
    with unless_damaged("Parquet file"):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        rows = scan.select(pl.len()).collect().item()
        reading.check("max_positions", rows, "rows")
        reading.check_unpacked(rows * _BYTES_PER_POSITION, path.stat().st_size)
        schema = scan.collect_schema()
        flat = [pl.selectors.by_index(place) for place, dtype in enumerate(schema.values()) if not dtype.is_nested()]
        first = scan.select(flat).head(SAMPLE_ROWS).collect()
        sample = [["" if cell is None else str(cell) for cell in row] for row in first.rows()]
        saved = stored_header(path) or {}
    columns = [Column.named(name) for name in first.columns]
    if saved:
        # The stored `frame` is a rank, which knows nothing of skipped frames, so it is given no meaning.
        units = {"t": saved["units"].time, **dict.fromkeys("xyz", saved["units"].length)}
        columns = [
            Column(name, "" if name == "frame" else column.key, stated_unit(units.get(name)))
            for name, column in zip(first.columns, columns, strict=True)
        ]

    def chunks(wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        with unless_damaged("Parquet file"):
            chunk = scan.select(flat[place].as_expr().alias(str(place)) for place in wanted).collect()
        yield chunk.with_row_index(ROW, 1)

    inherited = cast(Inherited, {name: saved[name] for name in Inherited.__annotations__ if saved})
    return Table("Parquet", columns, sample, chunks, inherited=inherited)
