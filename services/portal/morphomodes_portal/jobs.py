"""Following, cancelling and retrying jobs."""

import time
from collections.abc import AsyncIterator
from typing import Annotated

import anyio
from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session, contains_eager

from morphomodes.client import responses
from morphomodes.client.responses import Page, State
from morphomodes.parameters.base import Text
from morphomodes_platform.access import find_job, find_project, visible
from morphomodes_platform.errors import Refusal
from morphomodes_platform.http import describe
from morphomodes_platform.http.context import Context, Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.quotas import Quotas
from morphomodes_platform.tables import Item, Job, LogLine

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_Cursor = Annotated[int, Field(ge=0, lt=2**63)]
_LOG_PAGE = 1000
_KEEP_ALIVE = 15.0  # seconds; proxies close a stream that stays silent


class JobQuery(PageQuery):
    project: Text | None = Field(None, description="Only in this project.")
    state: State | None = Field(None, description="Only in this state.")


@router.get("")
def list_jobs(query: Annotated[JobQuery, Query()], context: Reader) -> Page[responses.Job]:
    """The jobs in your projects, newest first."""
    rows = select(Job).join(Item).options(contains_eager(Job.item)).where(visible(context.caller, Item.project_id))
    with context.read() as session:
        if query.project:
            rows = rows.where(Item.project_id == find_project(session, context.caller, query.project).id)
        return query.page(session, rows.where(Job.state == query.state) if query.state else rows, Job.id, describe.job)


@router.get("/{id}")
async def get_job(
    id: str,
    request: Request,
    context: Reader,
    wait: Annotated[float, Query(ge=0, le=3600, description="Wait up to this many seconds for the job to end.")] = 0,
) -> responses.Job:
    """A job's state, stage, progress and warnings, and why it failed if it did."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < wait and not await run_in_threadpool(_has_ended, context, id):
        await anyio.sleep(min(_pause(waited), wait - waited))
        if await request.is_disconnected():
            break
    return await run_in_threadpool(_describe, context, id)


@router.get("/{id}/log")
def read_log(
    id: str,
    context: Reader,
    cursor: Annotated[_Cursor, Query(description="Only the lines after this cursor.")] = 0,
    limit: Annotated[int, Query(ge=1, le=_LOG_PAGE, description="The most lines to return.")] = _LOG_PAGE,
) -> responses.Log:
    """A job's log. That of a run includes its steps'."""
    with context.read() as session:
        return _log(session, find_job(session, context.caller, id), cursor, limit)


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"description": "Server-sent events.", "content": {"text/event-stream": {}}}},
)
def stream_events(
    id: str,
    context: Reader,
    cursor: Annotated[_Cursor, Header(alias="Last-Event-ID", description="Resume after this line of the log.")] = 0,
) -> StreamingResponse:
    """Server-sent events until the job ends: `job` with the job whenever it changes, and `log` with each line."""
    _describe(context, id)
    events = _events(context, id, cursor)
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


@router.post("/{id}/cancel")
def cancel_job(id: str, context: Writer) -> responses.Job:
    """Stop the work within seconds, and for a run the steps that it made. A job that has ended stays as it is."""
    with context.backend.transaction() as transaction:
        job = find_job(transaction, context.caller, id, "editor")
        lifecycle.cancel(transaction, job)
        return describe.job(job)


@router.post("/{id}/retry")
def retry_job(id: str, context: Writer) -> responses.Job:
    """Start a failed or cancelled job again, with those of its inputs that did not succeed. Ids stay the same."""
    with context.backend.transaction() as transaction:
        job = find_job(transaction, context.caller, id, "editor")
        lifecycle.retry(transaction, job)
        Quotas(transaction, context.backend.settings, job.owner_id).enforce()
        return describe.job(job)


def _pause(waited: float) -> float:
    """Look often at first and seldom later, which adds about 1% to the wait."""
    return min(0.05 + waited / 100, 1.0)


def _has_ended(context: Context, id: str) -> bool:
    state = select(Job.state).join(Item).where(Job.id == id, visible(context.caller, Item.project_id))
    with context.read() as session:
        return session.scalar(state) not in ("queued", "running")


def _describe(context: Context, id: str) -> responses.Job:
    with context.read() as session:
        return describe.job(find_job(session, context.caller, id))


def _log(session: Session, job: Job, cursor: int, limit: int) -> responses.Log:
    ids = [job.id, *(link.source.job.id for link in (job.item.inputs if job.queue is None else ()))]
    rows = select(LogLine).where(LogLine.job_id.in_(ids), LogLine.id > cursor).order_by(LogLine.id).limit(limit)
    lines = [
        {"cursor": row.id, "time": row.time, "level": row.level, "job": row.job_id, "message": row.message}
        for row in session.scalars(rows)
    ]
    return responses.Log.model_validate({"lines": lines, "cursor": lines[-1]["cursor"] if lines else cursor})


def _news(context: Context, id: str, cursor: int) -> tuple[responses.Job, responses.Log]:
    with context.read() as session:
        context.check_key_again(session)
        job = find_job(session, context.caller, id)
        return describe.job(job), _log(session, job, cursor, _LOG_PAGE)


async def _events(context: Context, id: str, cursor: int) -> AsyncIterator[str]:
    shown, began = None, time.monotonic()
    spoke = began
    while True:
        try:
            job, log = await run_in_threadpool(_news, context, id, cursor)
        except Refusal:
            return  # the client connects again, and is then told why
        for line in log.lines:
            yield f"event: log\nid: {line.cursor}\ndata: {line.model_dump_json()}\n\n"
        cursor = log.cursor
        if len(log.lines) == _LOG_PAGE:
            continue
        if job != shown or time.monotonic() - spoke > _KEEP_ALIVE:
            yield f"event: job\ndata: {job.model_dump_json()}\n\n" if job != shown else ": still here\n\n"
            shown, spoke = job, time.monotonic()
        if job.ended:
            return
        await anyio.sleep(max(0.25, _pause(time.monotonic() - began)))
