"""One stream of events for a whole project."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy import func, select

from morphomodes_platform.access import find_project
from morphomodes_platform.errors import Refusal
from morphomodes_platform.http.context import Context, Reader
from morphomodes_platform.notifying.events import BEGINNING
from morphomodes_platform.tables.notifying import Event
from morphomodes_portal.streaming import KEEP_ALIVE, STILL_HERE, STREAM, stream
from morphomodes_portal.watching import Listener, Watcher, watcher_of

router = APIRouter(prefix="/v1/projects", tags=["projects"])

_GAP = (
    'event: gap\ndata: {"type":"gap","detail":"The event in Last-Event-ID is not on record here, so later ones may '
    'be missing too. List the items of the project to catch up."}\n\n'
)


@router.get("/{id}/events", **STREAM)
async def stream_project_events(
    id: str,
    request: Request,
    context: Reader,
    after: Annotated[
        str | None,
        Header(
            alias="Last-Event-ID",
            pattern=rf"^({BEGINNING}|event-[0-9a-f]{{24}})?$",
            description="Resume after this event. 0 gives all that are kept. Default: only what happens from now on.",
        ),
    ] = None,
    wait: Annotated[
        float | None,
        Query(ge=0, le=86_400, description="End after this many seconds, once caught up. Default: never."),
    ] = None,
) -> StreamingResponse:
    """Server-sent events, one whenever a job in the project ends. Each has the type and the body of a webhook."""
    newest, is_known = await run_in_threadpool(_position, context, id, after or BEGINNING)
    context.turn.step_aside()
    listener = Listener(context.caller, id, min(after or newest, newest))
    # The id lets a client that is cut off before its first event resume from here.
    opening = f"{'' if is_known else _GAP}id: {listener.cursor}\n\n"
    return stream(_events(watcher_of(request), listener, opening, newest, math.inf if wait is None else wait))


def _position(context: Context, id: str, after: str) -> tuple[str, bool]:
    """The project's newest event, and whether all since `after` are still there. The oldest are forgotten first."""
    with context.read() as session:
        ours = Event.project_id == find_project(session, context.caller, id).id
        is_known = after == BEGINNING or session.scalar(select(Event.id).where(ours, Event.id == after)) is not None
        return session.scalar(select(func.max(Event.id)).where(ours)) or BEGINNING, is_known


async def _events(
    watcher: Watcher, listener: Listener, opening: str, newest: str, seconds: float
) -> AsyncIterator[str]:
    """If it ends early, the client connects again, and is then told why."""
    deadline = time.monotonic() + seconds
    yield opening
    while (left := KEEP_ALIVE if listener.cursor < newest else deadline - time.monotonic()) > 0:
        try:
            events = await asyncio.wait_for(watcher.wait(listener), min(left, KEEP_ALIVE))
        except TimeoutError:
            newest = BEGINNING  # if it was still owed, it has been forgotten meanwhile
            yield STILL_HERE
            continue
        except Refusal:
            return
        if not events:
            return
        yield "".join(f"event: {event.type}\nid: {event.id}\ndata: {event.body}\n\n" for event in events)
        listener.cursor = events[-1].id
