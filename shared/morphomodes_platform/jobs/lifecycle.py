"""Every change of a job's state, and what follows from it for the jobs that wait for it.

queued -> running -> succeeded | failed | cancelled;   running -> queued (handed back);   failed | cancelled -> queued
"""

import hashlib
import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.orm import object_session

from morphomodes.client.responses import ENDED
from morphomodes.core.version import __version__
from morphomodes.pipeline.plan import ORIGINAL, ROLES
from morphomodes_platform import garbage
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Conflict
from morphomodes_platform.jobs.catalogue import BY_NAME
from morphomodes_platform.notifying import events
from morphomodes_platform.tables import File, Input, Item, Job, LogLine

MAX_CRASHES = 3
_WAITING, _NOT_READY = "waiting for a worker", "waiting for its input"
_BROKEN = ("failed", "cancelled")


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any] | None
    warnings: Sequence[str]
    resolved: dict[str, Any] | None
    files: Sequence[File]

    @classmethod
    def of(cls, item: Item) -> Self:
        """That of a finished item, for another to share."""
        files = [file for file in item.files if file.name != ORIGINAL]
        return cls(item.summary, item.job.warnings, (item.provenance or {}).get("resolved"), files)


def log(transaction: Transaction, job: Job, message: str, level: str = "info") -> None:
    transaction.add(LogLine(job_id=job.id, time=transaction.now, level=level, message=message))


def reset(job: Job) -> None:
    """Give a job the fields of one that has yet to start."""
    job.state, job.stage, job.progress, job.warnings, job.crashes = "queued", _NOT_READY, 0.0, [], 0
    job.fingerprint = job.released_at = job.error = job.started_at = job.finished_at = None


def admit(transaction: Transaction, job: Job) -> None:
    """Take in a job that is new or was reset. It may end at once, if its input failed or its work is already done."""
    transaction.flush()
    _review(transaction, job)
    if job.state in ENDED:
        _pass_on(transaction, job)


def succeed(transaction: Transaction, job: Job, result: Result) -> None:
    """Make a result visible."""
    _fill(transaction, job, result)
    _pass_on(transaction, job)


def fail(transaction: Transaction, job: Job, code: str, detail: str, columns: list[str] | None = None) -> None:
    _end(transaction, job, "failed", {"code": code, "detail": detail, "job": job.id, "columns": columns})
    _pass_on(transaction, job)


def hand_back(transaction: Transaction, job: Job, reason: str) -> None:
    """Return a running job to the queue, through no fault of its own."""
    discard_attempt(transaction, job)
    job.state, job.stage, job.progress, job.released_at, job.lease_until = "queued", _WAITING, 0.0, None, None
    log(transaction, job, f"{reason} The job will start again.", "warning")


def crash(transaction: Transaction, job: Job, reason: str) -> None:
    """Return a job whose worker died to the queue, unless that has happened too often to be chance."""
    job.crashes += 1
    if job.crashes < MAX_CRASHES:
        hand_back(transaction, job, reason)
    else:
        advice = "It may need more memory than the worker has: try fewer frames or cells, or tell an administrator."
        fail(
            transaction, job, "crashed", f"The job was tried {MAX_CRASHES} times and never finished. {reason} {advice}"
        )


def cancel(transaction: Transaction, job: Job) -> None:
    """Stop a job that has not ended and, for a run or a study, the steps that it made."""
    steps = [link.source.job for link in job.item.inputs if link.source.run_id == job.item_id]
    stopped = [each for each in (job, *steps) if each.state not in ENDED] if job.state not in ENDED else []
    for each in stopped:
        _end(transaction, each, "cancelled")
    for each in stopped:
        _pass_on(transaction, each)


def retry(transaction: Transaction, job: Job) -> None:
    """Start a failed or cancelled job again, together with those of its inputs that did not succeed."""
    if job.state not in _BROKEN:
        raise Conflict(f"Only a failed or cancelled job can be retried, and this one is {job.state}.")
    again = [job]
    reset(job)
    for each in again:
        for source in sources_of(each):
            if source.state in _BROKEN:
                reset(source)
                again.append(source)
    for each in again:
        _hold_back(transaction, each)
    for each in reversed(again):
        log(transaction, each, "Retried.")
        if each.state == "queued":
            admit(transaction, each)


def started(transaction: Transaction, job: Job) -> None:
    """A run is running from the moment that one of its steps is."""
    for waiting in _waiting_for(transaction, job):
        if waiting.queue is None and waiting.state == "queued":
            waiting.state, waiting.started_at = "running", transaction.now


def attempt_prefix(job_id: str, attempt: int) -> str:
    """Each attempt writes under its own keys, so that a worker that lost its lease can spoil nothing."""
    return f"results/{job_id}.{attempt}/"


def discard_attempt(transaction: Transaction, job: Job) -> None:
    if job.queue is not None:
        garbage.discard(transaction, attempt_prefix(job.id, job.attempts))


def input_files(item: Item) -> list[tuple[str, Item, File]]:
    """What a job reads, as (role, item, file): its own upload, and the file that each input's role calls for."""
    own = [(ORIGINAL, item, file) for file in item.files if file.name == ORIGINAL]
    return own + [
        (link.role, link.source, file)
        for link in item.inputs
        for file in link.source.files
        if file.name == ROLES[link.role][1]
    ]


def sources_of(job: Job) -> Sequence[Job]:
    """The jobs of its inputs, in order. In one query, since a study has hundreds."""
    session, rows = object_session(job), select(Job).join(Input, Input.source_id == Job.item_id)
    assert session is not None
    # Rows of one job must stay apart: the same input can be given twice.
    found = session.execute(
        rows.add_columns(Input.position).where(Input.item_id == job.item_id).order_by(Input.position)
    )
    return [source for source, _ in found]


def input_failures(job: Job) -> dict[str, list[str | None]]:
    """By role, why each input has no result, or None where it has one. Empty if all have."""
    sources, failures = sources_of(job), dict[str, list[str | None]]()
    if all(source.state == "succeeded" for source in sources):
        return {}
    for link, source in zip(job.item.inputs, sources, strict=True):
        cause = source.error["detail"] if source.error else f"Its {source.task} step was cancelled."
        failures.setdefault(link.role, []).append(None if source.state == "succeeded" else cause)
    return failures


def _hold_back(transaction: Transaction, retried: Job) -> None:
    """A job that was going on without this input waits for it again."""
    for job in _waiting_for(transaction, retried):
        if job.fingerprint:
            if job.state == "running":
                hand_back(transaction, job, "One of its inputs was retried.")
            job.stage, job.fingerprint, job.released_at = _NOT_READY, None, None


def _waiting_for(transaction: Transaction, job: Job) -> Sequence[Job]:
    dependents = select(Input.item_id).where(Input.source_id == job.item_id)
    query = select(Job).where(Job.item_id.in_(dependents), Job.state.not_in(ENDED)).order_by(Job.id)
    return transaction.scalars(query).all()


def _pass_on(transaction: Transaction, job: Job) -> None:
    """Tell those that wait for a job that has ended, and so on down the chain."""
    ended = deque([job])
    while ended:
        job = ended.popleft()
        waiting = list(_waiting_for(transaction, job))
        if job.state == "succeeded" and job.fingerprint and not job.reused_from:
            waiting += transaction.scalars(select(Job).where(Job.fingerprint == job.fingerprint, Job.state == "queued"))
        for each in waiting:
            _review(transaction, each)
            if each.state in ENDED:
                ended.append(each)


def _review(transaction: Transaction, job: Job) -> None:
    """Move a waiting job on, as far as its inputs allow."""
    needed = sources = sources_of(job)
    if job.task in BY_NAME and BY_NAME[job.task].lenient:
        needed = sources[-1:] if job.queue is None else []
    broken = next((source for source in needed if source.state in _BROKEN), None)
    if broken:
        _end(transaction, job, "failed", _inherited_error(broken.item))
    elif any(source.state not in ENDED for source in sources):
        if job.queue is None and any(source.state == "running" for source in sources):
            job.state, job.started_at = "running", job.started_at or transaction.now
    elif job.queue is None:
        _fill(
            transaction, job, Result.of(sources[-1].item)
        )  # a chain's last step is its report, which gathers the rest
    else:
        job.fingerprint, job.stage = _fingerprint(job), _WAITING
        _reuse(transaction, job)


def _inherited_error(source: Item) -> dict[str, Any]:
    error, what = source.job.error, f"The {source.job.task} step for {source.name!r}"
    if error is None:
        return {"code": "input-cancelled", "detail": f"{what} was cancelled. Retry to resume.", "job": source.job.id}
    return error | {"detail": f"{what} failed. {error['detail']}"} if error["job"] == source.job.id else error


def _fingerprint(job: Job) -> str:
    item = job.item
    # A dataset's name is written into its files, and from there into every figure.
    name = item.name if not item.inputs else None
    inputs = [(role, file.sha256) for role, _, file in input_files(item)]
    work: list[object] = [item.project_id, job.task, __version__, name, item.parameters, inputs]
    work += [failures] if (failures := input_failures(job)) else []
    return hashlib.sha256(json.dumps(work, sort_keys=True).encode()).hexdigest()


def _reuse(transaction: Transaction, job: Job) -> None:
    twin = transaction.scalar(
        select(Job).where(Job.fingerprint == job.fingerprint, Job.state == "succeeded").order_by(Job.id).limit(1)
    )
    if twin:
        job.reused_from = twin.id
        log(transaction, job, f"The same work was done by {twin.id}, whose result is reused.")
        _fill(transaction, job, Result.of(twin.item))


def _fill(transaction: Transaction, job: Job, result: Result) -> None:
    item = job.item
    item.provenance = {
        "task": job.task,
        "version": __version__,
        "parameters": item.parameters,
        "resolved": result.resolved,
        "seed": item.parameters.get("seed"),
        "inputs": [{"role": role, "id": source.id, "sha256": file.sha256} for role, source, file in input_files(item)],
    }
    item.summary, job.warnings, job.progress = result.summary, list(result.warnings), 1.0
    item.files.extend([file.shared() for file in result.files])
    _end(transaction, job, "succeeded")


def _end(transaction: Transaction, job: Job, state: str, error: dict[str, Any] | None = None) -> None:
    if job.state == "running" and state != "succeeded":
        discard_attempt(transaction, job)
    job.state, job.stage, job.error, job.lease_until, job.finished_at = state, state, error, None, transaction.now
    log(transaction, job, error["detail"] if error else f"{state.capitalize()}.", "error" if error else "info")
    events.record(transaction, job.item)
