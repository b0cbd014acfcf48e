"""What a run gave, in a form that can be compared between deployments."""

from collections import Counter

import psutil

from morphomodes.client.responses import COLLECTIONS
from tests.support.waiting import until


def start_run(user, **parameters):
    return user.start("runs", datasets=[user.upload()["id"]], **parameters)


def checksums(user, run):
    """The SHA-256 of every file of every step."""
    found = {}
    for step in user.finish(run)["steps"]:
        item = user.ok("GET", f"/v1/{COLLECTIONS[step['item'].partition('-')[0]]}/{step['item']}")
        found |= {f"{step['task']}/{file['name']}": file["sha256"] for file in item["files"]}
    return found


def step_of(user, run, task):
    """The job of one step, as it is now."""
    (step,) = (step for step in user.job(run)["steps"] if step["task"] == task)
    return user.ok("GET", f"/v1/jobs/{step['job']}")


def wait_for_step(user, run, task, condition=lambda job: True):
    """Wait until a step is running and meets the condition."""

    def reached():
        job = step_of(user, run, task)
        assert job["state"] in ("queued", "running"), job
        return job["state"] == "running" and condition(job) and job

    return until(reached, f"the {task} step", seconds=300)


def log_of(user, run):
    return user.ok("GET", f"/v1/jobs/{run['job']['id']}/log")["lines"]


def has_ended(process):
    """An orphan stays a zombie on a machine whose first process does not collect them."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_ended_once(user, run, expected):
    """The run and each step succeeded exactly once, and gave the expected files, byte for byte."""
    found = checksums(user, run)
    assert found == expected, f"These files differ: {sorted({name for name, _ in found.items() ^ expected.items()})}"
    endings = Counter(line["job"] for line in log_of(user, run) if line["message"] == "Succeeded.")
    assert endings == dict.fromkeys([run["job"]["id"], *(step["job"] for step in user.job(run)["steps"])], 1), endings
