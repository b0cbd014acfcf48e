"""Projects filled through the API and finished without workers, whose time can be turned back."""

from datetime import timedelta

from sqlalchemy import select

from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.jobs.lease import Lease, claim
from morphomodes_platform.tables import File, Item, Job
from morphomodes_platform.tables.keeping import Meter

RESULT = 1000
"""The bytes of each job's result."""


def work_off(site):
    """Finish every job as a worker would, with a result that exists only as a row."""
    while True:
        with site.backend.transaction() as transaction:
            ready = transaction.scalars(select(Job.id).where(Job.state == "queued", Job.released_at.is_not(None))).all()
        if not ready:
            return
        for taken in filter(None, (claim(site.backend, job_id) for job_id in ready)):
            with Lease(site.backend, taken) as lease:
                lease.conclude(_succeed, None)


def _succeed(transaction, job):
    name = {"ingest": "cells.npz", "coarsen": "modes.npz", "learn": "model.npz"}.get(job.task, f"{job.task}.npz")
    file = File(name=name, key=f"results/{job.id}/{name}", size=RESULT, sha256=job.id)
    lifecycle.succeed(transaction, job, lifecycle.Result({}, [], None, [file]))


def age(site, days):
    """As if all that is there had been made this many days earlier, and the server had been down since."""
    earlier = timedelta(days=days)
    with site.backend.database.write() as transaction:
        for item in transaction.scalars(select(Item)).all():
            item.created_at -= earlier
            item.job.finished_at = item.job.finished_at and item.job.finished_at - earlier
        for meter in transaction.scalars(select(Meter)).all():
            meter.read_at -= earlier


def item_ids(site):
    with site.backend.database.read() as session:
        return set(session.scalars(select(Item.id)))


def home(user):
    return user.ok("GET", "/v1/me")["default_project"]


def share(owner, project, user, role):
    owner.ok("PUT", f"/v1/projects/{project}/members/{user.name}", json={"role": role})
