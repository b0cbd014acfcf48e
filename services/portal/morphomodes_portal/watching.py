"""Waiting for news of jobs and projects. One loop looks for all who wait, so that a still stream costs nothing."""

import asyncio
import contextvars
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast, overload

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import func, select
from sqlalchemy.orm import Session, aliased

from morphomodes.client import responses
from morphomodes_platform import accounts
from morphomodes_platform.access import Caller
from morphomodes_platform.database import Database, among
from morphomodes_platform.http import describe
from morphomodes_platform.jobs.lifecycle import sources_of
from morphomodes_platform.tables import Input, Item, Job, LogLine, Member
from morphomodes_platform.tables.notifying import Event

LOG_PAGE = 1000
_EVENT_PAGE = 200
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 0.25  # seconds
_ROUND = 0.1  # seconds of describing, after which the remaining jobs or projects wait for the next look
_Subject = TypeVar("_Subject")


@dataclass(frozen=True)
class News:
    job: responses.Job
    lines: list[responses.LogLine]
    """The next page of the log, which may begin before the follower's cursor."""
    mark: object = None
    """Changes whenever the job or its log does."""


@dataclass(eq=False)
class Follower:
    caller: Caller
    job_id: str
    cursor: int | None = None
    """In the log. One who has none waits only for the job's end."""
    mark: object = None
    since: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class Listener:
    """One who waits for a project's events."""

    caller: Caller
    project_id: str
    cursor: str
    since: float = field(default_factory=time.monotonic)


class Watcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[Follower | Listener, asyncio.Future[Any]] = {}
        self._looking: asyncio.Task[None] | None = None

    @overload
    async def wait(self, follower: Follower) -> News | None: ...
    @overload
    async def wait(self, follower: Listener) -> Sequence[Event] | None: ...
    async def wait(self, follower: Follower | Listener) -> object:
        """None if there is no more to wait for: the end that was awaited, or the loss of the key or of the access."""
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._keep_looking(), context=contextvars.Context())
        self._waiting[follower] = asyncio.get_running_loop().create_future()
        try:
            return await self._waiting[follower]
        finally:
            del self._waiting[follower]

    async def _keep_looking(self) -> None:
        """Look often at first and seldom later, and rest for longer than it took."""
        took = 0.0
        while self._waiting:
            waited = time.monotonic() - max(follower.since for follower in self._waiting)
            await asyncio.sleep(max(min(_SHORTEST_PAUSE + waited / 100, _LONGEST_PAUSE), min(4 * took, 1.0)))
            asked, began = dict(self._waiting), time.monotonic()
            try:
                found = await run_in_threadpool(self._look, list(asked))
            except Exception as error:
                for future in asked.values():
                    if not future.done():
                        future.set_exception(error)
                continue
            took = time.monotonic() - began
            for follower, news in found.items():
                if not asked[follower].done():
                    asked[follower].set_result(news)

    def _look(self, waiting: Sequence[Follower | Listener]) -> dict[Any, object]:
        with self._database.read() as session:
            keys = accounts.valid_keys(session, {each.caller.key_id for each in waiting})
            entitled = [each for each in waiting if each.caller.key_id in keys]
            found: dict[Any, object] = {each: None for each in waiting if each.caller.key_id not in keys}
            if followers := [each for each in entitled if isinstance(each, Follower)]:
                found |= _look_at_jobs(session, followers)
            if listeners := [each for each in entitled if isinstance(each, Listener)]:
                found |= _look_at_projects(session, listeners)
        return found


def watcher_of(request: Request) -> Watcher:
    state = request.app.state
    if not hasattr(state, "watcher"):
        state.watcher = Watcher(state.backend.database)
    return cast(Watcher, state.watcher)


def log_of(session: Session, job: Job, cursor: int, limit: int) -> responses.Log:
    ids = [job.id, *(step.id for step in (sources_of(job) if job.queue is None else ()))]
    rows = select(LogLine).where(LogLine.job_id.in_(ids), LogLine.id > cursor).order_by(LogLine.id).limit(limit)
    lines = [
        {"cursor": row.id, "time": row.time, "level": row.level, "job": row.job_id, "message": row.message}
        for row in session.scalars(rows)
    ]
    return responses.Log.model_validate({"lines": lines, "cursor": lines[-1]["cursor"] if lines else cursor})


def _look_at_jobs(session: Session, followers: Sequence[Follower]) -> dict[Follower, News | None]:
    found: dict[Follower, News | None] = {}
    behind = defaultdict(list)
    states = _states(session, followers)
    marks = _marks(session, {follower.job_id for follower in followers if follower.cursor is not None})
    for follower in followers:
        state = states.get((follower.job_id, follower.caller.user_id))
        if state is None or (follower.cursor is None and state in responses.ENDED):
            found[follower] = None
        elif follower.cursor is not None and follower.mark != marks[follower.job_id]:
            behind[follower.job_id].append(follower)
    for job_id in _in_turns(behind):
        job, cursor = session.get_one(Job, job_id), min(each.cursor or 0 for each in behind[job_id])
        lines = log_of(session, job, cursor, LOG_PAGE).lines
        news = News(describe.job(job), lines, marks[job_id] if len(lines) < LOG_PAGE else None)
        found |= dict.fromkeys(behind[job_id], news)
    return found


def _look_at_projects(session: Session, listeners: Sequence[Listener]) -> dict[Listener, Sequence[Event] | None]:
    found: dict[Listener, Sequence[Event] | None] = {}
    behind = defaultdict(list)
    last = select(func.max(Event.id)).where(Event.project_id == Member.project_id).scalar_subquery()
    projects, users = {each.project_id for each in listeners}, {each.caller.user_id for each in listeners}
    rows = select(Member.project_id, Member.user_id, last)
    asked = rows.where(among(Member.project_id, projects), among(Member.user_id, users))
    newest = {(project_id, user_id): event_id or "" for project_id, user_id, event_id in session.execute(asked)}
    for listener in listeners:
        if (event_id := newest.get((listener.project_id, listener.caller.user_id))) is None:
            found[listener] = None
        elif event_id > listener.cursor:
            behind[listener.project_id, listener.cursor].append(listener)
    for project_id, cursor in _in_turns(behind):
        later = select(Event).where(Event.project_id == project_id, Event.id > cursor).order_by(Event.id)
        found |= dict.fromkeys(behind[project_id, cursor], session.scalars(later.limit(_EVENT_PAGE)).all())
    return found


def _in_turns(behind: Mapping[_Subject, Sequence[Follower | Listener]]) -> Iterator[_Subject]:
    """As many as there is time for, in an order in which every user's first comes before anyone's second."""
    counts, places = defaultdict[str, int](int), {}
    for subject, followers in behind.items():
        users = {follower.caller.user_id for follower in followers}
        places[subject] = min(counts[user] for user in users)
        for user in users:
            counts[user] += 1
    deadline = time.monotonic() + _ROUND
    for subject in sorted(places, key=places.__getitem__):
        yield subject
        if time.monotonic() > deadline:
            return


def _states(session: Session, followers: Sequence[Follower]) -> dict[tuple[str, str], str]:
    """By job and user, where the user may see the job."""
    rows = select(Job.id, Member.user_id, Job.state).join(Item).join(Member, Member.project_id == Item.project_id)
    jobs, users = {each.job_id for each in followers}, {each.caller.user_id for each in followers}
    asked = rows.where(among(Job.id, jobs), among(Member.user_id, users))
    return {(job_id, user_id): state for job_id, user_id, state in session.execute(asked)}


def _marks(session: Session, job_ids: Collection[str]) -> dict[str, set[object]]:
    """What moves in each job and, for a run, in its steps. A new warning is a new line of the log too."""
    step, marks = aliased(Job), defaultdict[str, set[object]](set)
    last_line = select(func.max(LogLine.id)).where(LogLine.job_id == step.id).scalar_subquery()
    rows = select(Job.id, step.id, step.state, step.stage, step.progress, last_line).where(among(Job.id, job_ids))
    steps = rows.join(Input, Input.item_id == Job.item_id).join(step, step.item_id == Input.source_id)
    for part in (rows.join(step, step.id == Job.id), steps.where(Job.queue.is_(None))) if job_ids else ():
        for job_id, *moving in session.execute(part):
            marks[job_id].add(tuple(moving))
    return marks
