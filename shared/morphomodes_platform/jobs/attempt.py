"""One attempt at a job: fetch its inputs, run its task in the child, store its files, and record how it ended."""

import logging
import shutil
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from morphomodes.core import machine
from morphomodes_platform import disk, quotas
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import DiskFull, Unavailable
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.jobs.failures import TaskFailed
from morphomodes_platform.jobs.lease import Claim, Lease, LeaseLost
from morphomodes_platform.jobs.runner import ChildDied, Event, Runner
from morphomodes_platform.jobs.transfers import Transfers
from morphomodes_platform.tables import IN_PLACE, Job

Ending = Callable[[Transaction, Job], None]

_log = logging.getLogger(__name__)
_STORE_PAUSE = 2.0  # seconds between tries at a store that is down


class _Stopping(Exception):
    """The worker has been asked to stop."""


class Attempt:
    def __init__(self, backend: Backend, runner: Runner, claim: Claim, folder: Path, stopping: threading.Event) -> None:
        self._backend, self._runner, self._claim, self._folder = backend, runner, claim, folder
        self._stopping, self._lease = stopping, Lease(backend, claim)
        self._transfers = Transfers(backend.store, self._checkpoint, self._wait_for_store)

    def run(self) -> None:
        _log.info("Started %s, attempt %d.", self._claim.task, self._claim.attempt)
        with self._lease:
            try:
                outcome, ending = self._try()
            finally:  # first, since the database may need this room to record the end
                shutil.rmtree(self._folder, ignore_errors=True)
            held = self._lease.conclude(ending, give_up=self._stopping)
        _log.info("The attempt %s.", outcome if held else "was dropped: the job is no longer this worker's")

    def _try(self) -> tuple[str, Ending]:
        try:
            done = self._runner.run(self._request(), self._on_event, self._checkpoint)
            self._lease.report("storing the result", 0.99)
            paths = sorted(self._output.iterdir())
            size = sum(path.stat().st_size for path in paths)
            self._check_quota(size)
            files = self._transfers.keep_all(paths, self._claim.prefix)
        except (_Stopping, LeaseLost):
            return "was handed back", partial(lifecycle.hand_back, reason="Its worker was stopped.")
        except (Unavailable, TaskFailed, ChildDied, OSError) as error:
            return self._after(DiskFull() if self._lacked_room(error) else error)

        def succeed(transaction: Transaction, job: Job) -> None:
            result = lifecycle.Result(done["summary"], done["warnings"], done["resolved"], files)
            if refusal := quotas.no_room_for(transaction, self._backend.settings, job, size):
                lifecycle.fail(transaction, job, refusal.code, str(refusal))
            else:
                lifecycle.succeed(transaction, job, result)

        return "succeeded", succeed

    def _check_quota(self, size: int) -> None:
        """This spares the store. The check that counts is in the transaction that makes the result visible."""
        with suppress(Unavailable), self._backend.database.read() as session:
            job = session.get(Job, self._claim.job_id)
            if job and (refusal := quotas.no_room_for(session, self._backend.settings, job, size)):
                raise TaskFailed(refusal.code, str(refusal))

    def _lacked_room(self, error: Exception) -> bool:
        """A program that meets a full disk may also just die, or report something else."""
        unexplained = isinstance(error, ChildDied) or (isinstance(error, TaskFailed) and error.code == "internal")
        return disk.is_full(self._folder) if unexplained else isinstance(error, OSError) and disk.is_out_of_room(error)

    def _after(self, error: Exception) -> tuple[str, Ending]:
        if isinstance(error, TaskFailed | DiskFull):
            columns = getattr(error, "columns", None)
            return f"failed ({error.code})", partial(
                lifecycle.fail, code=error.code, detail=str(error), columns=columns
            )
        if isinstance(error, Unavailable):
            return "was handed back", partial(lifecycle.hand_back, reason=str(error))
        if isinstance(error, OSError):
            _log.exception("The working space failed.")
            return "crashed", partial(lifecycle.crash, reason=f"The worker's disk failed ({error.strerror}).")
        return "crashed", partial(lifecycle.crash, reason=str(error))

    @property
    def _output(self) -> Path:
        return self._folder / "output"

    def _request(self) -> Event:
        claim, settings = self._claim, self._backend.settings
        self._backend.require_room()
        self._folder.mkdir()
        self._output.mkdir()
        (self._folder / "temporary").mkdir()
        inputs, checksums = defaultdict(list), defaultdict(list)
        for index, (role, key, sha256) in enumerate(claim.inputs):
            inputs[role].append(str(self._fetch(key, sha256, self._folder / f"input-{index}")))
            checksums[role].append(sha256)
        return {
            "task": claim.task,
            "name": claim.name,
            "parameters": claim.parameters,
            "inputs": inputs,
            "checksums": checksums,
            "failures": claim.failures,
            "output": str(self._output),
            "temporary": str(self._folder / "temporary"),
            "limits": settings.limits.model_dump(mode="json"),
            "device": settings.device,
            "threads": settings.threads or max(1, machine.cores() // claim.jobs_on_this_host),
        }

    def _fetch(self, key: str, sha256: str, spare: Path) -> Path:
        if key.startswith(IN_PLACE):
            return self._transfers.take_in(self._backend.imports, key, spare)
        return self._transfers.fetch(key, sha256, spare)

    def _wait_for_store(self) -> None:
        self._lease.report("waiting for the object store", 0)
        self._stopping.wait(_STORE_PAUSE)
        self._checkpoint()

    def _on_event(self, event: Event) -> None:
        if event["event"] == "progress":
            self._lease.report(event["stage"], 0.99 * event["fraction"])
        else:
            self._lease.warn(event["message"])

    def _checkpoint(self) -> None:
        self._lease.check()
        if self._stopping.is_set():
            raise _Stopping
