"""A worker's child under stand-ins for what Windows does differently."""

import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from morphomodes.parameters.limits import Limits
from morphomodes_platform.jobs.failures import TaskFailed
from morphomodes_platform.jobs.runner import Runner
from morphomodes_platform.settings import Settings

TASKS = """
import time
from morphomodes.pipeline.work import Outcome

def hold(work):
    held = b"x" * work.parameters["bytes"]
    work.progress("holding", 0.5)
    time.sleep(1)
    return Outcome({"held": len(held)}, [])

TASKS, warm_up = {"hold": hold}, lambda device: None
"""


@pytest.fixture
def hold(tmp_path, monkeypatch):
    (tmp_path / "holding.py").write_text(TASKS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    places = {"temporary": str(tmp_path), "output": str(tmp_path), "inputs": {}, "checksums": {}}
    request = {"task": "hold", "name": "", "threads": 1, "device": "cpu", "limits": Limits().model_dump(), **places}

    def run(size, on_event=lambda event: None, **settings):
        with closing(Runner("holding", Settings(**settings))) as runner:
            return runner.run(request | {"parameters": {"bytes": size}}, on_event, lambda: None)["summary"]["held"]

    return run


def test_a_ctrl_c_that_reaches_the_child_does_not_fail_its_job(hold):
    """A Windows console sends it to every process that it holds."""
    earlier = set(psutil.Process().children())

    def press(event):
        [child] = set(psutil.Process().children()) - earlier
        child.send_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    try:
        assert hold(1, press) == 1
    finally:
        signal.signal(signal.SIGINT, before)


def test_the_child_gets_a_process_group_of_its_own_where_there_are_no_sessions(hold, monkeypatch):
    """That shields it while it still loads its code, and the programs that it starts."""
    start, flags = psutil.Popen, []

    def popen(*arguments, creationflags=0, **options):
        flags.append(creationflags)
        return start(*arguments, **options)

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr("morphomodes_platform.jobs.runner.psutil.Popen", popen)
    assert (hold(1), flags) == (1, [512])


def test_the_memory_limit_watches_python_and_not_the_launcher_that_started_it(hold, tmp_path, monkeypatch):
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    assert hold(1, memory_limit="300MB") == 1
    with pytest.raises(TaskFailed, match="memory limit"):
        hold(400_000_000, memory_limit="300MB")
