"""The worker's handle on its child process: kept warm, watched, and killed when a job must stop."""

import json
import logging
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import psutil

from morphomodes.core import machine
from morphomodes_platform.jobs.failures import TaskFailed, enforce_limits
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.store import Checkpoint

Event = dict[str, Any]

_log = logging.getLogger(__name__)
_WATCH_EVERY = 0.1
_WARM_UP_LIMIT = 600.0  # seconds


class ChildDied(Exception):
    """The process vanished. That may be the task's doing, or not."""


class Runner:
    def __init__(self, tasks_module: str, settings: Settings) -> None:
        self._module, self._settings = tasks_module, settings
        self._start()

    def _start(self) -> None:
        # The child reads files from strangers, so it gets none of the platform's secrets.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("MORPHOMODES_")}
        # The matrices are small: BLAS threads would only spin, and make results depend on the machine.
        environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        environment["POLARS_MAX_THREADS"] = str(self._settings.threads or machine.cores())
        self._process = psutil.Popen(
            [sys.executable, "-P", "-m", "morphomodes_platform.jobs.child", self._module, self._settings.device],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the worker, which then ends its child in order
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
            text=True,
            errors="replace",
        )
        self._ready = False
        self._python: psutil.Process = self._process  # until it says: on Windows, a venv starts it through a launcher
        self._events: queue.Queue[Event] = queue.Queue()
        threading.Thread(target=_read_events, args=(self._process.stdout, self._events), daemon=True).start()
        threading.Thread(target=_read_noise, args=(self._process.stderr,), daemon=True).start()

    def wait_until_ready(self, checkpoint: Checkpoint = lambda: None) -> None:
        """Raises TaskFailed if the tasks cannot run on this machine at all."""
        deadline = time.monotonic() + _WARM_UP_LIMIT

        def watch() -> None:
            checkpoint()
            if time.monotonic() > deadline:
                raise ChildDied(f"Its process had not loaded the code after {_WARM_UP_LIMIT:g} s.")

        if not self._ready:
            pid = self._await("ready", lambda event: None, watch)["pid"]
            with suppress(psutil.Error):
                self._python = psutil.Process(pid)
            self._ready = True

    def run(self, request: Event, on_event: Callable[[Event], None], checkpoint: Checkpoint) -> Event:
        """Run one task to its `done` event. If it ends otherwise than by its own verdict, the child is replaced."""
        if self._process.poll() is not None:
            self._replace()
        try:
            self.wait_until_ready(checkpoint)
            started = time.monotonic()
            with suppress(OSError):  # a dead child is noticed below
                self._process.stdin.write(json.dumps(request) + "\n")
                self._process.stdin.flush()
            return self._await("done", on_event, lambda: self._watch(started, checkpoint))
        except BaseException as error:
            if not (isinstance(error, TaskFailed) and error.code in _ORDERLY and self._ready):
                self._replace()
            raise

    def _await(self, last: str, on_event: Callable[[Event], None], watch: Checkpoint) -> Event:
        next_watch = 0.0
        while True:
            if time.monotonic() >= next_watch:
                watch()
                next_watch = time.monotonic() + _WATCH_EVERY
            try:
                event = self._events.get(timeout=_WATCH_EVERY)
            except queue.Empty:
                continue
            if event["event"] == last:
                return event
            if event["event"] == "gone":
                status = self._process.wait()
                raise ChildDied(
                    f"Its process ended {f'by signal {-status:d}' if status < 0 else f'with status {status}'}."
                )
            if event["event"] == "failed":
                if event["trace"]:
                    _log.error("A task raised an exception.\n%s", event["trace"])
                raise TaskFailed(event["code"], event["detail"], event["columns"])
            on_event(event)

    def _watch(self, started: float, checkpoint: Checkpoint) -> None:
        checkpoint()
        enforce_limits(self._settings, self._python, started)

    def _replace(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        with suppress(psutil.Error):
            for process in [*self._process.children(recursive=True), self._process]:
                with suppress(psutil.Error):
                    process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()


# Failures that the library reports about the input leave the process sound.
_ORDERLY = ("unreadable-file", "limit-exceeded", "unsuitable-data", "invalid-parameter")


def _read_events(lines: IO[str], events: "queue.Queue[Event]") -> None:
    with lines, suppress(ValueError):  # a killed child may leave half a line
        for line in lines:
            events.put(json.loads(line))
    events.put({"event": "gone"})


def _read_noise(lines: IO[str]) -> None:
    with lines:
        for line in lines:
            _log.info("A task printed: %s", line.rstrip())
