"""A worker's hold on one attempt at a job. Everything that it writes is conditional on still having that hold."""

import contextvars
import logging
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self

from sqlalchemy import func, select

from morphomodes_platform import garbage, quotas
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.keeping import usage
from morphomodes_platform.tables import Job

_log = logging.getLogger(__name__)
_NEWS_EVERY, _RENEW_EVERY = 0.3, 1.0  # seconds; the second also bounds how long a cancel goes unnoticed


class LeaseLost(Exception):
    """The job was cancelled, deleted, or given to another worker."""


@dataclass(frozen=True)
class Claim:
    job_id: str
    project_id: str
    attempt: int
    task: str
    name: str
    parameters: dict[str, Any]
    inputs: list[tuple[str, str, str]]
    """Role, object key and SHA-256 of each file to read."""
    failures: dict[str, list[str | None]]
    request_id: str | None
    released_at: datetime
    jobs_on_this_host: int

    @property
    def prefix(self) -> str:
        return lifecycle.attempt_prefix(self.job_id, self.attempt)


def claim(backend: Backend, job_id: str) -> Claim | None:
    """Take a job, unless it is no longer there for the taking, or its result would have no room."""
    host = socket.gethostname()
    with backend.transaction() as transaction:
        job = transaction.get(Job, job_id)
        if job is None or job.state != "queued" or job.released_at is None:
            return None
        if refusal := quotas.no_room_for(transaction, backend.settings, job):
            lifecycle.fail(transaction, job, refusal.code, str(refusal))
            return None
        job.state, job.stage, job.attempts, job.host = "running", "starting", job.attempts + 1, host
        job.started_at, job.lease_until = transaction.now, transaction.now + timedelta(seconds=backend.settings.lease)
        lifecycle.log(
            transaction, job, f"Started {job.task}" + (f", attempt {job.attempts}." if job.attempts > 1 else ".")
        )
        lifecycle.started(transaction, job)
        if job.attempts == 1:
            usage.count_job(transaction, job.item.project_id)
        busy = transaction.scalar(select(func.count()).where(Job.state == "running", Job.host == host))
        return Claim(
            job_id=job.id,
            project_id=job.item.project_id,
            attempt=job.attempts,
            task=job.task,
            name=job.item.name,
            parameters=job.item.parameters,
            inputs=[(role, file.key, file.sha256) for role, _, file in lifecycle.input_files(job.item)],
            failures=lifecycle.input_failures(job),
            request_id=job.request_id,
            released_at=job.released_at,
            jobs_on_this_host=busy or 1,
        )


class Lease:
    """Renews a claim from a thread of its own, and carries the job's stage, progress and log to the database."""

    def __init__(self, backend: Backend, claim: Claim) -> None:
        self._backend, self._claim = backend, claim
        self._stage, self._progress, self._has_news = "starting", 0.0, False
        self._lines: list[tuple[str, str]] = []
        self._written, self._renewed = 0, time.monotonic()
        self._lost, self._closed = False, threading.Event()
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._keep,), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()

    def check(self) -> None:
        if self._lost:
            raise LeaseLost

    def report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._lines.append(("info", stage))
        self._stage, self._progress, self._has_news = stage, min(max(fraction, self._progress), 1.0), True

    def warn(self, message: str) -> None:
        self._lines.append(("warning", message))
        self._has_news = True

    def conclude(self, change: Callable[[Transaction, Job], None], give_up: threading.Event) -> bool:
        """End the attempt with this change, waiting out a database that is down. False if the job is no longer ours."""
        self.__exit__()
        ended = time.monotonic()
        while True:
            try:
                with self._backend.transaction() as transaction:
                    job = self._held(transaction)
                    if job is None:
                        garbage.discard(transaction, self._claim.prefix)
                    else:
                        self._write_news(transaction, job)
                        self._count_work(transaction, job, ended)
                        usage.count_storage(transaction, self._claim.project_id)
                        change(transaction, job)
                    return job is not None
            except Unavailable as error:
                _log.warning("The job's end cannot be recorded yet. %s", error)
                if give_up.wait(1):
                    return False

    def _keep(self) -> None:
        seconds = self._backend.settings.lease
        while not self._closed.wait(_NEWS_EVERY) and not self._lost:
            if not self._has_news and time.monotonic() - self._renewed < min(_RENEW_EVERY, seconds / 4):
                continue
            self._has_news = False
            try:
                with self._backend.database.write() as transaction:
                    now, job = time.monotonic(), self._held(transaction)
                    if job is None:
                        self._lost = True
                        return
                    self._count_work(transaction, job, now)
                    job.lease_until = transaction.now + timedelta(seconds=seconds)
                    written = self._write_news(transaction, job)
                self._written, self._renewed = written, now
            except Unavailable as error:
                _log.warning("The lease cannot be renewed. %s", error)
            except Exception:  # if this thread ended, the work would go on with no way to stop it
                _log.exception("The lease cannot be renewed.")

    def _held(self, transaction: Transaction) -> Job | None:
        mine = Job.id == self._claim.job_id, Job.state == "running", Job.attempts == self._claim.attempt
        return transaction.scalar(select(Job).where(*mine))

    def _count_work(self, transaction: Transaction, job: Job, until: float) -> None:
        """The job's row says when it was last renewed, so a commit whose answer was lost is not counted again."""
        assert job.lease_until is not None
        since = job.lease_until - timedelta(seconds=self._backend.settings.lease)
        usage.count_work(transaction, self._claim.project_id, since, until - self._renewed)

    def _write_news(self, transaction: Transaction, job: Job) -> int:
        lines = self._lines[:]
        job.stage, job.progress = self._stage, self._progress
        job.warnings = [message for level, message in lines if level == "warning"]
        for level, message in lines[self._written :]:
            lifecycle.log(transaction, job, message, level)
        return len(lines)
