"""A query's turn to be computed, and its table on the way out."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import IO, TYPE_CHECKING, Any, Literal

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

import morphomodes as mm
from morphomodes.parameters.base import Parameters
from morphomodes_analysis import limits
from morphomodes_platform import disk, memory
from morphomodes_platform.errors import DiskFull
from morphomodes_platform.http.context import in_lane
from morphomodes_platform.storage.store import CHUNK

if TYPE_CHECKING:
    import polars as pl

    from morphomodes.core.units import Unit
    from morphomodes.data.layout import Layout

_PIECE = 100_000  # values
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
        try:
            yield
        finally:
            await run_in_threadpool(memory.give_back)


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
    encode = partial(mm.analysis.encode_table, units=units, layout=layout, columns=columns, extra=facts)
    media_type, step = mm.analysis.MEDIA_TYPES[query.format], max(1, _PIECE // table.width)
    if table.height <= step:
        return Response(encode(table, query.format), media_type=media_type)
    pieces = (
        _json(encode(table.clear(), "json"), table, step) if query.format == "json" else [encode(table, query.format)]
    )
    file = _on_disk(pieces)
    return StreamingResponse(_chunks(file), 200, {"Content-Length": str(file.tell())}, media_type)


def _json(without_rows: bytes, table: "pl.DataFrame", step: int) -> Iterator[bytes]:
    """Each value comes with its column's name, so the text is several times the size of the table."""
    yield without_rows.removesuffix(b"]}")
    for index, rows in enumerate(table.iter_slices(step)):
        yield b"," * bool(index) + rows.write_json()[1:-1].encode()
    yield b"]}"


def _on_disk(pieces: Iterable[bytes]) -> IO[bytes]:
    """Where a long answer waits for a slow reader."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(tempfile.TemporaryFile())
            file.writelines(pieces)
            file.flush()
            stack.pop_all()
            return file
    except OSError as error:
        if disk.is_out_of_room(error):
            raise DiskFull from error
        raise


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, CHUNK), b"")
