"""The process in which tasks run, one after another: `python -m morphomodes_platform.jobs.child MODULE DEVICE`.

MODULE has `TASKS`, from names to task functions, and `warm_up(device)`. Requests arrive on standard input and events
leave on standard output, as lines of JSON.
"""

import gc
import importlib
import json
import logging
import os
import queue
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from morphomodes.parameters.limits import Limits
from morphomodes.pipeline.work import TaskFunction, Work
from morphomodes_platform import memory
from morphomodes_platform.jobs.failures import explained

Send = Callable[[dict[str, Any]], None]


def main(module_name: str, device: str) -> None:
    # A supervisor such as systemd signals every process at once, and so does a Windows console. Dying first would
    # count as a crash of the job.
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        signal.signal(number, lambda number, frame: None)
    memory.allow_huge_pages()
    send, requests = _take_over_output(), _listen()
    logging.getLogger("morphomodes").addHandler(logging.NullHandler())  # warnings about a warm-up concern nobody
    try:
        module = importlib.import_module(module_name)
        module.warm_up(device)
    except Exception as error:
        send(_failure(error))
        return
    logging.getLogger("morphomodes").addHandler(_Forward(send))
    send({"event": "ready", "pid": os.getpid()})
    while True:
        request = requests.get()
        try:
            send(_perform(module.TASKS[request["task"]], request, send))
        except BaseException as error:  # a panic in compiled code is not an Exception
            send(_failure(error))
        gc.collect()
        memory.give_back()


def _perform(task: TaskFunction, request: dict[str, Any], send: Send) -> dict[str, Any]:
    os.environ["MORPHOMODES_THREADS"] = str(request["threads"])
    tempfile.tempdir = request["temporary"]
    work = Work(
        name=request["name"],
        parameters=request["parameters"],
        inputs={role: [Path(path) for path in paths] for role, paths in request["inputs"].items()},
        checksums=request["checksums"],
        output=Path(request["output"]),
        limits=Limits.model_validate(request["limits"]),
        device=request["device"],
        progress=lambda stage, fraction: send({"event": "progress", "stage": stage, "fraction": float(fraction)}),
        failures=request.get("failures", {}),
    )
    return {"event": "done", **vars(task(work))}


def _failure(error: BaseException) -> dict[str, Any]:
    failure = explained(error, "this job's id: the server's log has the details")
    trace = "".join(traceback.format_exception(error)) if failure.code == "internal" else None
    return {"event": "failed", "code": failure.code, "detail": str(failure), "columns": failure.columns, "trace": trace}


def _take_over_output() -> Send:
    """Keep the real standard output for events, so that a stray print cannot corrupt them."""
    events, turn = os.fdopen(os.dup(1), "w", buffering=1), threading.Lock()
    os.dup2(2, 1)

    def send(event: dict[str, Any]) -> None:
        # Lone surrogates, as a damaged file may give, cannot be sent on as UTF-8.
        line = json.dumps(json.loads(json.dumps(event, ensure_ascii=False, allow_nan=False).encode(errors="replace")))
        with turn, suppress(BrokenPipeError):
            events.write(line + "\n")

    return send


def _listen() -> "queue.Queue[dict[str, Any]]":
    """Read requests in a thread that ends this process when the worker is gone, even in the middle of a task."""
    requests: queue.Queue[dict[str, Any]] = queue.Queue()
    lines = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def read() -> None:
        for line in lines:
            requests.put(json.loads(line))
        for descendant in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    return requests


class _Forward(logging.Handler):
    def __init__(self, send: Send) -> None:
        super().__init__(logging.WARNING)
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send({"event": "warning", "message": record.getMessage()})


if __name__ == "__main__":
    main(*sys.argv[1:])
