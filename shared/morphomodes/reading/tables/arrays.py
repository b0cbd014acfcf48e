"""Formats that keep each of their columns by itself, as a table."""

from collections.abc import Callable, Iterator, Mapping

import polars as pl

from morphomodes.reading.context import Reading, unless_damaged
from morphomodes.reading.tables.table import ROW, Column, Kind, Table

Loader = Callable[[], pl.Series]


def table_of(container: str, columns: Mapping[Column, pl.Series | Loader]) -> Table:
    """A column may be given as the function that loads it, which is called only if the column is wanted."""
    contents = list(columns.values())

    def chunks(wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        with unless_damaged(container):
            chunk = pl.DataFrame({str(place): _loaded(contents[place]) for place in wanted})
        yield chunk.with_row_index(ROW, 1)

    return Table(container, list(columns), [], chunks)


def _loaded(content: pl.Series | Loader) -> pl.Series:
    return content if isinstance(content, pl.Series) else content()
