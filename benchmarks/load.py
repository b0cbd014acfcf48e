"""Many users at once: `python -m benchmarks.load`.

Starts every service of docker-compose.yml as a plain process on loopback, with its own Postgres, Redis, SeaweedFS and
nginx. Each user uploads a small simulated embryo, submits coarsening jobs that all differ, and asks for a job's state
once a second until all have ended. Exits with 1 if a job is lost or a call fails.
"""

import argparse
import http.client
import json
import os
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from morphomodes.client.responses import ENDED
from morphomodes.core import machine
from morphomodes_platform import accounts
from morphomodes_platform.backend import Backend
from tests.support.compose import running_stack
from tests.support.site import small_embryo

POLL_EVERY = 1.0  # seconds, for each user
IDLE_POLLS = 20  # for each user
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
    statuses = sum((user.statuses for user in crowd), Counter[int]())

    def latency(label: str) -> dict[str, float]:
        times = [each for user in crowd for each in user.seconds.get(label, [])]
        p50, p99 = 1000 * np.percentile(times, [50, 99])
        return {"calls": len(times), "p50_ms": round(p50, 1), "p99_ms": round(p99, 1)}

    return {
        "users": len(crowd),
        "jobs": wanted,
        "lost": wanted - sum(job["state"] == "succeeded" for job in jobs),
        "reused": sum(job["reused_from"] is not None for job in jobs),
        "started_twice": sum(job["attempts"] > 1 for job in jobs),
        "calls": statuses.total(),
        "failed_calls": {str(status): count for status, count in statuses.items() if status not in (200, 202)},
        "seconds": round(seconds, 1),
        "status_idle": latency("idle"),
        "status_loaded": latency("loaded"),
        "submit": latency("submit"),
        "cores": machine.cores(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=50, choices=range(1, 201), metavar="N")
    parser.add_argument("--jobs-each", type=int, default=10, choices=range(1, 101), metavar="N")
    options = parser.parse_args()
    busy = round(os.getloadavg()[0], 1)
    result = measure(options.users, options.jobs_each)
    print(json.dumps(result | {"load_average_before": busy}, indent=2))
    sys.exit(1 if result["lost"] or result["failed_calls"] else 0)


if __name__ == "__main__":
    main()
