"""A service's worker: a Dramatiq consumer of its queue that does one job at a time."""

import logging
import threading
import time
from contextlib import ExitStack, suppress
from datetime import datetime
from typing import Self

import dramatiq
import redis

from morphomodes.core.errors import ParameterError
from morphomodes_platform import logs
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.jobs import sweeper
from morphomodes_platform.jobs.attempt import Attempt
from morphomodes_platform.jobs.failures import TaskFailed
from morphomodes_platform.jobs.lease import claim
from morphomodes_platform.jobs.runner import ChildDied, Runner
from morphomodes_platform.jobs.scratch import working_space

_log = logging.getLogger(__name__)
_IDLE_AFTER = 2.0  # seconds without a message; a shorter gap is only the way from one job to the next
_STOP_WITHIN = 10_000  # milliseconds; Dramatiq would wait ten minutes for a Redis that is down


class Worker:
    """Works from `with` to its end, and then hands back the job that it has."""

    def __init__(self, backend: Backend, queue: str, tasks_module: str, *, check_first: bool = False) -> None:
        self._backend, self._queue, self._tasks_module, self._check_first = backend, queue, tasks_module, check_first
        self._stopping = threading.Event()
        self._reached: datetime | None = None
        self._free_since: float | None = time.monotonic()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._space = stack.enter_context(working_space(self._backend.settings))
            self._runner = Runner(self._tasks_module, self._backend.settings)
            stack.callback(self._runner.close)
            if self._check_first:
                self._check()
            stack.enter_context(sweeper.Rounds(self._sweep))
            stack.enter_context(sweeper.Rounds(self._beat))
            stack.callback(_stop, self._consume())
            self._parts = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.begin_to_stop()
        self._parts.close()

    def begin_to_stop(self) -> None:
        self._stopping.set()

    def _check(self) -> None:
        try:
            self._runner.wait_until_ready()
        except (TaskFailed, ChildDied) as error:
            raise ParameterError(f"The {self._queue} worker cannot start. {error}") from error

    def _consume(self) -> dramatiq.Worker:
        broker = self._backend.queue.broker(self._queue)
        dramatiq.actor(actor_name=self._queue, queue_name=self._queue, broker=broker)(self._take)
        consumer = dramatiq.Worker(broker, queues={self._queue}, worker_threads=1, worker_timeout=100)
        consumer.queue_prefetch = 1  # a message held in reserve would wait here while another worker is idle
        consumer.start()
        return consumer

    def _take(self, job_id: str) -> None:
        logs.job_id.set(job_id)
        self._free_since = None
        try:
            taken = None if self._stopping.is_set() else claim(self._backend, job_id)
            if taken:
                logs.request_id.set(taken.request_id)
                self._reached = taken.released_at
                folder = self._space / f"{taken.job_id}.{taken.attempt}"
                Attempt(self._backend, self._runner, taken, folder, self._stopping).run()
        except Unavailable as error:
            _log.warning("The job cannot be taken now, and will be sent again. %s", error)
        except Exception:
            _log.exception("The worker failed. The job starts again when its lease has run out.")
        finally:
            self._free_since = time.monotonic()
            logs.job_id.set(None)
            logs.request_id.set(None)

    def _sweep(self) -> None:
        free_since, reached = self._free_since, self._reached
        if free_since is not None and time.monotonic() - free_since > _IDLE_AFTER:
            sweeper.resend_lost(self._backend, self._queue, None)
        elif reached is not None:
            sweeper.resend_lost(self._backend, self._queue, reached)
        sweeper.sweep(self._backend)

    def _beat(self) -> None:
        """Show a supervisor that this worker is alive and can reach the database and the queue."""
        if path := self._backend.settings.heartbeat_file:
            with suppress(Unavailable):
                self._backend.database.check()
                self._backend.queue.check()
                path.touch()


def _stop(consumer: dramatiq.Worker) -> None:
    with suppress(redis.RedisError):  # a message that cannot be put back is sent again from the database
        consumer.stop(timeout=_STOP_WITHIN)
