"""Whatever breaks, every accepted job ends once, with the result that it would have had, and nothing is left over."""

import os
import time

import pytest
import redis

from morphomodes_platform.tables import Job
from tests.deployment.stack.probes import (
    assert_nothing_is_left,
    get,
    hold,
    refusal,
    unfinished_uploads,
    upload_under_way,
    wait_until_routed,
)
from tests.support.outcomes import assert_ended_once, has_ended, log_of, start_run, step_of, wait_for_step
from tests.support.site import QUICK, small_embryo
from tests.support.waiting import until

TASKS = {"analysis": "report", "learn": "learn", "coarsen": "coarsen", "ingest": "ingest"}


def assert_down(stack, part):
    answer = get(stack, "/readyz")
    assert (answer.status_code, answer.json()["detail"].partition(".")[0]) == (503, f"Down: {part}")
    assert get(stack, "/healthz").is_success


def test_every_worker_is_killed_in_a_job_which_resumes_within_a_minute(
    stack, backend, new_user, undisturbed, record_property
):
    runs, children = {}, []
    for service, task in TASKS.items():  # from the last step back, so that each run gets as far as its own
        children.append(hold(stack, service))
        user = new_user()
        runs[task] = user, start_run(user, **QUICK)
        wait_for_step(*runs[task], task)
    names = [f"{service}-worker" for service in TASKS]
    doomed = [stack[name] for name in names]
    stack.add(*names)

    for worker in doomed:
        worker.process.kill()
    killed = time.monotonic()
    for child in children:
        child.resume()
    until(lambda: all(step_of(*runs[task], task)["attempts"] > 1 for task in runs), "the jobs to resume", seconds=60)
    record_property("resumed_after_seconds", round(time.monotonic() - killed, 1))

    for task, (user, run) in runs.items():
        assert_ended_once(user, run, undisturbed)
        assert step_of(user, run, task)["attempts"] == 2
    until(lambda: all(map(has_ended, children)), "the killed workers' processes to end by themselves")
    assert_nothing_is_left(backend)


def test_a_worker_that_wakes_after_its_lease_changes_nothing(stack, backend, user, undisturbed):
    child, sleeper = hold(stack, "coarsen"), stack["coarsen-worker"]
    run = start_run(user, **QUICK)
    job = wait_for_step(user, run, "coarsen")
    stack.freeze(sleeper.process)
    child.resume()
    stack.add("coarsen-worker")
    assert_ended_once(user, run, undisturbed)
    before = step_of(user, run, "coarsen"), log_of(user, run)

    sleeper.process.resume()
    dropped = "The attempt was dropped: the job is no longer this worker's."
    until(lambda: sleeper.entries(job_id=job["id"], message=dropped), "the sleeper to notice", seconds=120)
    assert (step_of(user, run, "coarsen"), log_of(user, run)) == before
    assert before[0]["attempts"] == 2
    assert_nothing_is_left(backend)
    assert_ended_once(user, run, undisturbed)


@pytest.mark.parametrize("queue", ["up", "down"])
def test_sigterm_hands_the_job_back_and_does_not_count_against_it(stack, backend, user, undisturbed, queue):
    child, worker = hold(stack, "ingest"), stack["ingest-worker"]
    run = start_run(user, **QUICK)
    job = wait_for_step(user, run, "ingest")
    if queue == "down":
        stack["redis"].stop()
    worker.process.terminate()
    assert worker.process.wait(120) == 0
    assert has_ended(child)
    with backend.database.read() as session:
        row = session.get_one(Job, job["id"])
        assert (row.state, row.attempts, row.crashes) == ("queued", 1, 0)
    stack.mend()
    assert_ended_once(user, run, undisturbed)
    assert_nothing_is_left(backend)


def test_an_api_is_killed_in_an_upload_whose_parts_are_then_removed(stack, backend, user, undisturbed):
    stack["ingest"].stop()
    (api,) = stack.add("ingest", MORPHOMODES_UPLOAD_TIMEOUT="8")  # the default would keep the parts for four minutes
    wait_until_routed(stack, "/readyz/ingest")
    with upload_under_way(user, 10**9) as connection:
        connection.send(os.urandom(10_000_000))
        # The store can have a part before the body has ended only if the proxy and the service both stream.
        until(lambda: connection.send(b"x" * 1000) or unfinished_uploads(backend), "a part to be stored", seconds=120)
        api.process.kill()
        assert refusal(connection) == (503, "unavailable")
    stack.add("ingest")
    wait_until_routed(stack, "/readyz/ingest")
    assert user.ok("GET", "/v1/datasets")["items"] == []
    assert_ended_once(user, start_run(user, **QUICK), undisturbed)
    assert_nothing_is_left(backend)


def test_an_upload_that_its_client_abandons_is_removed(backend, user):
    with upload_under_way(user, 10**9) as connection:
        connection.send(os.urandom(10_000_000))
        until(lambda: unfinished_uploads(backend), "a part to be stored", seconds=120)
    assert_nothing_is_left(backend)
    assert user.ok("GET", "/v1/me")["storage_used"] == 0


def test_redis_is_emptied_and_then_restarted(stack, backend, new_user, undisturbed):
    child, users = hold(stack, "ingest"), [new_user() for _ in range(3)]
    runs = [start_run(users[0], **QUICK)]
    wait_for_step(users[0], runs[0], "ingest")
    runs.append(start_run(users[1], **QUICK))
    with redis.Redis.from_url(backend.settings.redis_url.get_secret_value()) as queue:
        assert queue.llen("morphomodes:ingest") > 0
        queue.flushall()
    child.resume()
    assert_ended_once(users[1], runs[1], undisturbed)

    stack["redis"].stop()
    assert_down(stack, "queue")
    runs.append(start_run(users[2], **QUICK))
    stack["redis"].start()
    for user, run in zip(users, runs, strict=True):
        assert_ended_once(user, run, undisturbed)
    assert_nothing_is_left(backend)


def test_postgres_crashes_while_a_job_ends(stack, backend, user, undisturbed):
    child, worker = hold(stack, "learn"), stack["learn-worker"]
    run = start_run(user, **QUICK)
    job = wait_for_step(user, run, "learn")
    stack["postgres"].stop()
    child.resume()
    until(
        lambda: any("end cannot be recorded" in entry["message"] for entry in worker.entries(job_id=job["id"])),
        "the work to be done",
        seconds=300,
    )
    assert_down(stack, "database")
    refused = user.get(f"/v1/jobs/{job['id']}")
    assert (refused.status_code, "Retry-After" in refused.headers) == (503, True)
    stack["postgres"].start()
    assert_ended_once(user, run, undisturbed)
    assert_nothing_is_left(backend)


def test_the_store_is_killed_while_a_job_ends(stack, backend, user, undisturbed):
    child = hold(stack, "coarsen")
    run = start_run(user, **QUICK)
    wait_for_step(user, run, "coarsen")
    stack["seaweedfs"].stop()
    child.resume()
    wait_for_step(user, run, "coarsen", lambda job: job["stage"] == "waiting for the object store")
    assert_down(stack, "storage")
    assert user.post("/v1/datasets", content=small_embryo()).status_code == 503
    stack["seaweedfs"].start()
    assert_ended_once(user, run, undisturbed)
    dataset = step_of(user, run, "ingest")["item"]
    assert user.get(f"/v1/datasets/{dataset}/files/original").content == small_embryo()
    assert_nothing_is_left(backend)
