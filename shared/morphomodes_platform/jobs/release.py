"""Fairness: which ready jobs go to the queue now.

Each user has a few places in each queue, and a job gives up its place when a worker takes it. So users take turns
however many jobs each has, and one user alone can still keep every worker busy.
"""

from sqlalchemy import exists, func, or_, select, update
from sqlalchemy.orm import aliased

from morphomodes_platform.database import Transaction, among
from morphomodes_platform.tables import Job


def release(transaction: Transaction, places: int) -> list[tuple[str, str]]:
    """Mark jobs as released, oldest first, and return their (queue, id) to be sent after the commit."""
    twin = aliased(Job)
    # Identical work that is under way will give this job its result too.
    twin_under_way = exists().where(
        twin.fingerprint == Job.fingerprint, twin.state.in_(("queued", "running")), twin.released_at.is_not(None)
    )
    place = func.row_number().over(partition_by=(Job.owner_id, Job.queue), order_by=(Job.released_at.is_(None), Job.id))
    ready = (
        select(Job.id, Job.queue, Job.fingerprint, Job.released_at, place.label("place"))
        .where(Job.state == "queued", Job.fingerprint.is_not(None), or_(Job.released_at.is_not(None), ~twin_under_way))
        .subquery()
    )
    chosen: dict[str, tuple[str, str]] = {}
    for job in transaction.execute(
        select(ready).where(ready.c.place <= places, ready.c.released_at.is_(None)).order_by(ready.c.id)
    ):
        chosen.setdefault(job.fingerprint, (job.queue, job.id))
    if chosen:
        ids = [job_id for _, job_id in chosen.values()]
        transaction.execute(update(Job).where(among(Job.id, ids)).values(released_at=transaction.now))
    return list(chosen.values())
