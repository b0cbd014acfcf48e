"""A query's turn to be computed, and its table on the way out."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import IO, TYPE_CHECKING, Any, Literal

from fastapi import Depends, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

import morphomodes as mm
from morphomodes.parameters.base import Parameters
from morphomodes_analysis import limits
from morphomodes_platform import disk
from morphomodes_platform.errors import DiskFull
from morphomodes_platform.http.context import in_lane
from morphomodes_platform.storage.store import CHUNK

if TYPE_CHECKING:
    import polars as pl

    from morphomodes.core.units import Unit
    from morphomodes.data.layout import Layout

_AT_ONCE = 2  # queries that one process computes, each for another user


class TableQuery(Parameters):
    format: Literal["json", "csv", "parquet"] = Field(
        "json", description="A CSV header reads `t [min]`. Parquet has the units in its metadata."
    )


class Table(BaseModel):
    """A table as JSON."""

    model_config = ConfigDict(extra="allow")

    columns: list[str]
    units: dict[str, str] = Field(description="Each column's unit. Empty for pure numbers and text.")
    rows: list[dict[str, Any]]


async def _computing(request: Request) -> AsyncIterator[None]:
    state = request.app.state
    if not hasattr(state, "computing"):
        state.computing = asyncio.Semaphore(_AT_ONCE)
    async with state.computing:
        yield


TABLE_RESPONSE: dict[str, Any] = {
    "dependencies": [in_lane("queries"), Depends(_computing, scope="function")],
    "response_model": Table,
    "responses": {200: {"description": "A table.", "content": {"text/csv": {}, "application/vnd.apache.parquet": {}}}},
}
"""Arguments for the decorator of a route that answers with a table."""


def answer(
    table: "pl.DataFrame",
    query: TableQuery,
    units: "mm.Units",
    layout: "Layout | None" = None,
    columns: "Mapping[str, Unit] | None" = None,
    **facts: Any,
) -> Response:
    limits.check_answer(table.height * table.width, "Ask for less, or download the item's file and use the library.")
    content = mm.analysis.encode_table(table, query.format, units, layout=layout, columns=columns, extra=facts)
    media_type = mm.analysis.MEDIA_TYPES[query.format]
    if len(content) <= 4 * CHUNK:
        return Response(content, media_type=media_type)
    return StreamingResponse(_chunks(_on_disk(content)), 200, {"Content-Length": str(len(content))}, media_type)


def _on_disk(content: bytes) -> IO[bytes]:
    """Where a long answer waits for a slow reader."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(tempfile.TemporaryFile())
            file.write(content)
            file.seek(0)
            stack.pop_all()
            return file
    except OSError as error:
        if disk.is_out_of_room(error):
            raise DiskFull from error
        raise


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(partial(file.read, CHUNK), b"")
