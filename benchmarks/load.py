"""Many users at once: `python -m benchmarks.load`.

Starts every service of docker-compose.yml as a plain process on loopback, with its own Postgres, Redis, SeaweedFS and
nginx. Each user uploads a small simulated embryo, submits coarsening jobs that all differ, and asks for a job's state
once a second until all have ended. Exits with 1 if a job is lost or a call fails.

With --greedy, one user does all of benchmarks/greedy.py at once, while the others ask for a job's state once a second.
Those calls keep to a timetable, and each is timed from when it was due, so a stall counts for each call it delays.
Exits with 1 if one of them fails, their p99 reaches a second, or an API process has ever held 500 MB.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil

from benchmarks.greedy import Greedy
from benchmarks.served import peak_megabytes, started
from morphomodes.client.responses import ENDED
from morphomodes.core import machine
from morphomodes_cli.embedded import SERVICES, opened
from morphomodes_platform import accounts
from morphomodes_platform.backend import Backend
from morphomodes_platform.settings import Settings
from tests.support.compose import running_stack
from tests.support.site import Site, small_embryo

POLL_EVERY = 1.0  # seconds, for each user
IDLE_POLLS = 20  # for each user
GREEDY_SECONDS = 120
NO_ANSWER = 0  # stands for a status where the connection failed


@dataclass
class User:
    """Uses http.client, whose cost is small beside the server's on the cores that they share."""

    connection: http.client.HTTPConnection
    key: str
    embryo: bytes
    dataset: str = ""
    statuses: Counter[int] = field(default_factory=Counter)
    seconds: dict[str, list[float]] = field(default_factory=dict)
    jobs: dict[str, dict[str, Any]] = field(default_factory=dict)

    def call(self, label: str, path: str, body: bytes | None = None) -> Any:
        """The answer, or None if the call failed. Nothing is repeated, so every failure is counted."""
        headers = {"Authorization": f"Bearer {self.key}", "Content-Type": "application/json"}
        began = time.perf_counter()
        try:
            self.connection.request("GET" if body is None else "POST", path, body, headers)
            response = self.connection.getresponse()
            status, content = response.status, response.read()
        except (OSError, http.client.HTTPException):
            self.connection.close()
            status, content = NO_ANSWER, b""
        self.seconds.setdefault(label, []).append(time.perf_counter() - began)
        self.statuses[status] += 1
        return json.loads(content) if status in (200, 202) else None

    def upload(self) -> str:
        accepted = self.call("set-up", "/v1/datasets?filename=embryo.csv", self.embryo)
        job = accepted and self.call("set-up", f"/v1/jobs/{accepted['job']['id']}?wait=300")
        if not job or job["state"] != "succeeded":
            raise RuntimeError(f"An upload did not succeed: {job or self.statuses}")
        self.dataset = accepted["id"]
        return str(job["id"])

    def poll_while_idle(self, job_id: str) -> None:
        self.connection.close()  # the proxy may have dropped it while other users' uploads were read
        for _ in range(IDLE_POLLS):
            _pause()
            self.call("idle", f"/v1/jobs/{job_id}")

    def submit_and_poll(self, count: int, deadline: float) -> None:
        for number in range(count):
            request = {"dataset": self.dataset, "seed": number}
            if accepted := self.call("submit", "/v1/modes", json.dumps(request).encode()):
                self.jobs[accepted["job"]["id"]] = accepted["job"]
                self._refresh(accepted["job"]["id"])
        for job_id in self.jobs:
            while self.jobs[job_id]["state"] not in ENDED and time.monotonic() < deadline:
                _pause()
                self._refresh(job_id)

    def poll_on_time(self, job_id: str, until: Future[Any]) -> None:
        self.connection.close()
        due = time.perf_counter() + random.uniform(0, POLL_EVERY)
        while not until.done() or due < time.perf_counter():
            time.sleep(max(0, due - time.perf_counter()))
            self.call("loaded", f"/v1/jobs/{job_id}")
            self.seconds["loaded"][-1], due = time.perf_counter() - due, due + POLL_EVERY

    def _refresh(self, job_id: str) -> None:
        self.jobs[job_id] = self.call("loaded", f"/v1/jobs/{job_id}") or self.jobs[job_id]


def _pause() -> None:
    time.sleep(random.uniform(0.5, 1.5) * POLL_EVERY)


def measure(users: int = 50, jobs_each: int = 10, limit: float = 900) -> dict[str, Any]:
    """`limit` is the seconds after which a job that has not ended counts as lost."""
    with running_stack() as stack, closing(Backend(stack.settings())) as backend:
        with backend.database.write() as transaction:
            people = [accounts.add_user(transaction, f"user-{number}") for number in range(users)]
            keys = [accounts.add_key(transaction, person, "load")[1] for person in people]
        host = urlsplit(stack.address).netloc
        crowd = [
            User(http.client.HTTPConnection(host, timeout=400), key, small_embryo(seed))
            for seed, key in enumerate(keys)
        ]
        with ThreadPoolExecutor(users) as pool:
            list(pool.map(User.poll_while_idle, crowd, list(pool.map(User.upload, crowd))))
            began = time.monotonic()
            list(pool.map(lambda user: user.submit_and_poll(jobs_each, began + limit), crowd))
            return _summary(crowd, users * jobs_each, time.monotonic() - began)


def _summary(crowd: list[User], wanted: int, seconds: float) -> dict[str, Any]:
    jobs = [job for user in crowd for job in user.jobs.values()]
    return {
        "users": len(crowd),
        "jobs": wanted,
        "lost": wanted - sum(job["state"] == "succeeded" for job in jobs),
        "reused": sum(job["reused_from"] is not None for job in jobs),
        "started_twice": sum(job["attempts"] > 1 for job in jobs),
        **_outcomes(crowd),
        "seconds": round(seconds, 1),
        "status_idle": _latency(crowd, "idle"),
        "status_loaded": _latency(crowd, "loaded"),
        "submit": _latency(crowd, "submit"),
        "cores": machine.cores(),
    }


def _outcomes(crowd: list[User]) -> dict[str, Any]:
    statuses = sum((user.statuses for user in crowd), Counter[int]())
    failed = {str(status): count for status, count in statuses.items() if status not in (200, 202)}
    return {"calls": statuses.total(), "failed_calls": failed}


def _latency(crowd: list[User], label: str) -> dict[str, float]:
    times = [each for user in crowd for each in user.seconds.get(label, [])]
    p50, p99, longest = 1000 * np.percentile(times, [50, 99, 100])
    return {"calls": len(times), "p50_ms": round(p50, 1), "p99_ms": round(p99, 1), "longest_ms": round(longest, 1)}


@contextmanager
def _deployment(embedded: bool) -> Iterator[tuple[Site, dict[str, psutil.Process]]]:
    """With its API processes by name."""
    if not embedded:
        with running_stack() as stack, closing(Backend(stack.settings())) as backend:
            yield Site(backend, stack.address), {name: stack[name].process for name in SERVICES}
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(Settings.load(Path(folder))) as backend,
        started("serve", "--port=0", f"--data={folder}") as process,
    ):
        address = next(word for word in process.stdout.readline().split() if "://" in word)
        yield Site(backend, address), {"serve": process}


def measure_greedy(users: int, embedded: bool, limit: float = 600) -> dict[str, Any]:
    """The greedy user has a process of their own, so that their threads do not delay the others' clocks."""
    with _deployment(embedded) as (site, apis), ThreadPoolExecutor(users) as pool:
        host, owner = urlsplit(site.address).netloc, site.user()
        crowd = [
            User(http.client.HTTPConnection(host, timeout=400), site.user().key, small_embryo()) for _ in range(users)
        ]
        jobs = list(pool.map(User.upload, crowd))
        greedy, began = Greedy.prepare(owner, site.user(admin=True)), time.monotonic()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
            answers = apart.submit(greedy.run, GREEDY_SECONDS, limit)
            list(pool.map(lambda user, job: user.poll_on_time(job, answers), crowd, jobs))
            seconds, busy = time.monotonic() - began, os.getloadavg()[0]
        with owner.client() as client:  # which waits, if the rate limit asks for that
            account, followed = client.account(), client.job(greedy.job)
        return {
            "users": users,
            "seconds": round(seconds, 1),
            **_outcomes(crowd),
            "status_loaded": _latency(crowd, "loaded"),
            "peak_megabytes": {name: round(peak_megabytes(process)) for name, process in apis.items()},
            "greedy_statuses": answers.result(),
            "followed_job": followed.state,
            "megabytes_past_quota": round((account.storage_used - account.storage_quota) / 1e6),
            "cores": machine.cores(),
            "load_average_at_end": round(busy, 1),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--users", type=int, choices=range(1, 201), metavar="N", help="default: 50, or 20 with --greedy"
    )
    parser.add_argument("--jobs-each", type=int, default=10, choices=range(1, 101), metavar="N")
    parser.add_argument("--greedy", action="store_true")
    parser.add_argument("--embedded", action="store_true", help="with --greedy: against `morphomodes serve`")
    options = parser.parse_args()
    if options.embedded and not options.greedy:
        parser.error("--embedded needs --greedy")
    busy = round(os.getloadavg()[0], 1)
    if options.greedy:
        result = measure_greedy(options.users or 20, options.embedded)
        missed = result["status_loaded"]["p99_ms"] >= 1000 or max(result["peak_megabytes"].values()) >= 500
        missed |= not all(result["greedy_statuses"].values())  # a kind that was never answered was not measured
    else:
        result = measure(options.users or 50, options.jobs_each)
        missed = result["lost"] > 0
    print(json.dumps(result | {"load_average_before": busy}, indent=2))
    sys.exit(1 if missed or result["failed_calls"] else 0)


if __name__ == "__main__":
    main()
