"""Icy's tables, which have no column of ids: each track is a block of rows below a line `track #`."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from morphomodes.reading.context import Reading
from morphomodes.reading.tables.table import ROW, Column, Kind, Table
from morphomodes.reading.values import as_text

HEADING = "track #"


def with_block_ids(table: Table, above: Sequence[list[str]]) -> Table:
    """The table, with the number of each row's block as its first column if a row `above` its body heads one."""
    if table.columns[0].name or not any(row and row[0].lower() == HEADING for row in above):
        return table
    named = next(place for place, column in enumerate(table.columns) if column.name)

    def chunks(wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        blocks = 0
        asked: dict[int, Kind] = {named: "label", **{place: kind for place, kind in wanted.items() if place}}
        for chunk in table.chunks(asked, reading):
            # Each block repeats the header.
            heads = (
                as_text(chunk[str(named)]).str.strip_chars().str.to_lowercase() == table.columns[named].name.lower()
            ).fill_null(False)
            numbered = chunk.with_columns((heads.cum_sum().cast(pl.Int64) + blocks).alias("0"))
            blocks += int(heads.sum())
            filled = pl.any_horizontal(pl.col(map(str, asked)).cast(pl.String).str.strip_chars() != "")
            yield numbered.filter(~heads, filled).select(ROW, *map(str, wanted))

    first = next((place for place, row in enumerate(table.sample) if row[0]), len(table.sample))
    sample = [["0", *row[1:]] for row in table.sample[:first]]
    return dataclasses.replace(
        table, columns=[Column(HEADING, "icytrack"), *table.columns[1:]], sample=sample, chunks=chunks
    )
