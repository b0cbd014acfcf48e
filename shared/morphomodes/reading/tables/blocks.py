"""Icy's tables, which have no column of ids: each track is a block of rows below a line `track #`."""

import dataclasses
from collections.abc import Iterator, Mapping

import polars as pl

from morphomodes.reading.context import Reading
from morphomodes.reading.tables.table import ROW, Column, Kind, Table
from morphomodes.reading.values import as_text

HEADING = "track #"


def with_block_ids(table: Table, above: list[str]) -> Table:
    """The table, with the number of each row's block as its first column if the row `above` its header heads one."""
    if not above or above[0].lower() != HEADING or table.columns[0].name:
        return table
    named = next(place for place, column in enumerate(table.columns) if column.name)

    def chunks(wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        blocks = 0
        asked: dict[int, Kind] = {named: "label", **wanted, 0: "label"}
        for chunk in table.chunks(asked, reading):
            heads = (as_text(chunk["0"]).str.strip_chars().str.to_lowercase() == HEADING).fill_null(False)
            repeated = (as_text(chunk[str(named)]).str.strip_chars() == table.columns[named].name).fill_null(False)
            cells = [str(place) for place in asked if place]
            numbered = chunk.with_columns((heads.cum_sum().cast(pl.Int64) + blocks).alias("0"))
            blocks += int(heads.sum())
            filled = pl.any_horizontal(pl.col(cells).cast(pl.String).str.strip_chars() != "")
            yield numbered.filter(~heads & ~repeated, filled).select(ROW, *map(str, wanted))

    first = next((place for place, row in enumerate(table.sample) if row[0]), len(table.sample))
    sample = [["0", *row[1:]] for row in table.sample[:first]]
    return dataclasses.replace(
        table, columns=[Column(HEADING, "icytrack"), *table.columns[1:]], sample=sample, chunks=chunks
    )
