"""Finding what a crash has left behind. Every worker and the portal sweep, so that no one of them is needed."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Self

from sqlalchemy import select, update

from morphomodes_platform import garbage, idempotency
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.tables import Job

_log = logging.getLogger(__name__)
_DELIVERY = timedelta(seconds=5)  # ample for a message to reach an idle worker


def sweep(backend: Backend) -> None:
    """Take jobs back from workers that have gone silent, and free storage."""
    with backend.database.write() as transaction:
        idempotency.forget_old(transaction)
        overdue = select(Job).where(Job.state == "running", Job.lease_until < transaction.now)
        suspected = transaction.scalar(overdue.limit(1)) is not None
    if suspected:
        _last_call()
        with backend.transaction() as transaction:
            for job in transaction.scalars(overdue).all():
                _log.warning("The lease has run out.", extra={"facts": {"job_id": job.id}})
                lifecycle.crash(transaction, job, "Its worker stopped answering.")
    garbage.collect(backend.database, backend.store)


def _last_call() -> None:
    """A lease also runs out while the database is down or the machine is asleep. A living worker renews it now."""
    time.sleep(4)


def resend_lost(backend: Backend, queue: str, reached: datetime | None) -> None:
    """Release again the jobs whose messages a worker should have met by now.

    `reached` is when the job that the worker last took was released, or None if it is idle. Queues are first in,
    first out, so a job that was released well before that, and is still waiting, has lost its message.
    """
    with backend.transaction() as transaction:
        overdue = Job.state == "queued", Job.queue == queue, Job.released_at < (reached or transaction.now) - _DELIVERY
        transaction.execute(update(Job).where(*overdue).values(released_at=None))


def recover(backend: Backend) -> None:
    """Restart every job at once, for a process that knows that it is the only one and that its queue is new."""
    with backend.transaction() as transaction:
        for job in transaction.scalars(select(Job).where(Job.state == "running", Job.queue.is_not(None))).all():
            lifecycle.crash(transaction, job, "The server was stopped without warning.")
        transaction.execute(update(Job).where(Job.state == "queued").values(released_at=None))


class Rounds:
    """Repeats a chore in a thread, whatever goes wrong with it."""

    def __init__(self, chore: Callable[[], None], every: float = 3.0) -> None:
        self._chore, self._every, self._stopped = chore, every, threading.Event()
        self._thread = threading.Thread(target=self._repeat, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(timeout=5)

    def _repeat(self) -> None:
        while not self._stopped.wait(self._every):
            try:
                self._chore()
            except Unavailable as error:
                _log.warning("A chore must wait. %s", error)
            except Exception:
                _log.exception("A chore failed.")
