"""Following, cancelling and retrying jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import contains_eager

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
from morphomodes_platform.tables import Item, Job
from morphomodes_portal.streaming import KEEP_ALIVE, STILL_HERE, STREAM, stream
from morphomodes_portal.watching import LOG_PAGE, Follower, News, Watcher, log_of, watcher_of

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_Cursor = Annotated[int, Field(ge=0, lt=2**63)]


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
    job = await run_in_threadpool(_describe, context, id)
    if job.ended or not wait:
        return job
    context.turn.step_aside()
    await _wait_for_end(request, context, id, wait)
    await context.turn.move_to("calls")
    return await run_in_threadpool(_describe, context, id, later=True)


@router.get("/{id}/log")
def read_log(
    id: str,
    context: Reader,
    cursor: Annotated[_Cursor, Query(description="Only the lines after this cursor.")] = 0,
    limit: Annotated[int, Query(ge=1, le=LOG_PAGE, description="The most lines to return.")] = LOG_PAGE,
) -> responses.Log:
    """A job's log. That of a run includes its steps'."""
    with context.read() as session:
        return log_of(session, find_job(session, context.caller, id), cursor, limit)


@router.get("/{id}/events", **STREAM)
async def stream_events(
    id: str,
    request: Request,
    context: Reader,
    cursor: Annotated[_Cursor, Header(alias="Last-Event-ID", description="Resume after this line of the log.")] = 0,
) -> StreamingResponse:
    """Server-sent events until the job ends: `job` with the job whenever it changes, and `log` with each line."""
    news = await run_in_threadpool(_first_news, context, id, cursor)
    context.turn.step_aside()
    return stream(_events(watcher_of(request), Follower(context.caller, id, cursor), news))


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
        Quotas.of_payer(transaction, context.backend.settings, job).enforce()
        return describe.job(job)


async def _wait_for_end(request: Request, context: Context, id: str, seconds: float) -> None:
    """Or for the client to leave."""
    ending = asyncio.create_task(watcher_of(request).wait(Follower(context.caller, id)))
    deadline = time.monotonic() + seconds
    try:
        while not ending.done() and (left := deadline - time.monotonic()) > 0 and not await request.is_disconnected():
            await asyncio.wait([ending], timeout=min(left, 1.0))
        if ending.done():
            ending.result()
    finally:
        ending.cancel()


def _describe(context: Context, id: str, *, later: bool = False) -> responses.Job:
    with context.read() as session:
        if later:
            context.check_key_again(session)
        return describe.job(find_job(session, context.caller, id))


def _first_news(context: Context, id: str, cursor: int) -> News:
    with context.read() as session:
        job = find_job(session, context.caller, id)
        return News(describe.job(job), log_of(session, job, cursor, LOG_PAGE).lines)


async def _events(watcher: Watcher, follower: Follower, news: News | None) -> AsyncIterator[str]:
    """If it ends before the job does, the client connects again, and is then told why."""
    shown = None
    while news:
        if lines := [line for line in news.lines if line.cursor > (follower.cursor or 0)]:
            yield "".join(f"event: log\nid: {line.cursor}\ndata: {line.model_dump_json()}\n\n" for line in lines)
            follower.cursor = lines[-1].cursor
        if len(news.lines) < LOG_PAGE and news.job != shown:
            shown = news.job
            yield f"event: job\ndata: {shown.model_dump_json()}\n\n"
            if shown.ended:
                return
        follower.mark = news.mark
        try:
            news = await asyncio.wait_for(watcher.wait(follower), KEEP_ALIVE)
        except TimeoutError:
            yield STILL_HERE
        except Refusal:
            return
