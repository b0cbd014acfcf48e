"""The job system, driven through HTTP with a worker whose tasks misbehave on request."""

from contextlib import contextmanager

import psutil
import pytest

from morphomodes.core import machine
from morphomodes_platform.backend import Backend
from morphomodes_platform.jobs.worker import Worker
from tests.support.outside import PROJECT
from tests.support.site import Site
from tests.support.waiting import until


class Toys:
    def __init__(self, folder):
        self.folder = folder
        (folder / "started").touch()

    def worker(self, site):
        return Worker(site.backend, "learn", "tests.services.toy_tasks")

    def started(self):
        return [line.split()[0] for line in (self.folder / "started").read_text().splitlines()]

    def process_of(self, name):
        until(lambda: name in self.started(), f"{name} to start")
        return int(dict(map(str.split, (self.folder / "started").read_text().splitlines()))[name])

    def open_gate(self):
        (self.folder / "open").touch()


@pytest.fixture
def toys(tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_FOLDER", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(PROJECT))
    return Toys(tmp_path)


@pytest.fixture
def working(new_site, toys):
    @contextmanager
    def start(**settings):
        with new_site(**settings) as site, toys.worker(site), site.user() as user:
            yield user

    return start


def toy(user, name):
    return user.start("particles", name=name)


def act(user, accepted, action):
    return user.post(f"/v1/jobs/{accepted['job']['id']}/{action}")


def test_a_running_job_reports_its_stage_progress_and_warnings(working, toys):
    with working() as user:
        gate = toy(user, "gate")
        job = until(lambda: (job := user.job(gate))["stage"] == "at the gate" and job, "the stage to show")
        assert (job["state"], job["warnings"]) == ("running", ["Mind the gate."])
        assert job["progress"] == pytest.approx(0.5, abs=0.01)
        assert user.job(gate, wait=0.2)["state"] == "running"
        toys.open_gate()
        assert user.finish(gate)["progress"] == 1


def test_cancel_kills_even_a_blocking_computation_and_the_worker_goes_on(working, toys):
    with working() as user:
        blocked, following = toy(user, "block"), toy(user, "plain")
        process = toys.process_of("block")
        assert act(user, blocked, "cancel").json()["state"] == "cancelled"
        until(lambda: not psutil.pid_exists(process), "the computation to stop", seconds=5)
        user.finish(following)
        assert user.job(blocked)["state"] == "cancelled"
        assert act(user, following, "cancel").json()["state"] == "succeeded"


def test_deleting_an_item_stops_its_computation(working, toys):
    with working() as user:
        blocked = toy(user, "block")
        process = toys.process_of("block")
        user.ok("DELETE", f"/v1/datasets/{blocked['id']}")
        until(lambda: not psutil.pid_exists(process), "the computation to stop")


@pytest.mark.parametrize(
    ("name", "setting", "code", "cause"),
    [
        ("block", {"time_limit": 1.5}, "time-limit", "1.5 s"),
        ("hog", {"memory_limit": "400MB"}, "memory-limit", "400.0 MB"),
    ],
)
def test_a_limit_fails_the_job_with_that_cause(working, name, setting, code, cause):
    with working(**setting) as user:
        job = user.finish(toy(user, name), "failed")
        assert (job["error"]["code"], job["attempts"]) == (code, 1)
        assert cause in job["error"]["detail"]
        user.finish(toy(user, "plain"))


def test_a_job_that_kills_its_process_is_tried_three_times_and_then_fails(working, toys):
    with working() as user:
        job = user.finish(toy(user, "crash"), "failed")
        assert (job["error"]["code"], job["attempts"], toys.started()) == ("crashed", 3, ["crash"] * 3)


def test_a_fault_of_ours_fails_the_job_and_tells_no_internals(working, monkeypatch):
    monkeypatch.setenv("MORPHOMODES_S3_REGION", "not-for-tasks")
    with working() as user:
        bug, plain = toy(user, "bug"), toy(user, "plain")
        assert user.finish(bug, "failed")["error"]["code"] == "internal"
        assert "secret" not in user.get(f"/v1/jobs/{bug['job']['id']}/log").text
        user.finish(plain)
        assert user.ok("GET", f"/v1/datasets/{plain['id']}")["summary"]["settings"] == ["MORPHOMODES_THREADS"]


def test_a_hundred_jobs_of_one_user_do_not_starve_one_of_another(new_site, toys):
    with new_site() as site, toys.worker(site):
        eager, modest = site.user(), site.user()
        toy(eager, "gate")
        toys.process_of("gate")
        for number in range(100):
            toy(eager, f"eager-{number}")
        one = toy(modest, "modest")
        toys.open_gate()
        modest.finish(one)
        assert toys.started()[:4] == ["gate", "eager-0", "eager-1", "modest"]


def test_a_job_that_waits_for_its_input_holds_no_place(new_site, toys):
    with new_site(released_per_user=1) as site, toys.worker(site):
        user = site.user()
        pending = user.upload()  # no worker ingests here
        waiting = [user.start("particles", start=pending["id"], seed=seed) for seed in range(3)]
        user.finish(toy(user, "plain"))
        assert {user.job(each)["stage"] for each in waiting} == {"waiting for its input"}


def test_identical_jobs_at_once_are_computed_once(new_site, toys):
    with new_site() as site, toys.worker(site):
        user = site.user()
        first, second, third = (toy(user, "gate") for _ in range(3))
        toys.process_of("gate")
        act(user, first, "cancel")  # the second must then do the work itself
        until(lambda: len(toys.started()) == 2, "the second job to start")
        toys.open_gate()
        assert user.finish(third)["reused_from"] == user.finish(second)["id"]
        assert toys.started() == ["gate", "gate"]


def test_workers_on_one_machine_share_its_cores(new_site, toys, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 8)
    with new_site() as site, toys.worker(site):
        user = site.user()
        alone = toy(user, "gate")
        toys.process_of("gate")
        # Each worker process has a broker of its own, and here a second one needs Redis to meet the first.
        if site.backend.settings.redis_url:
            with toys.worker(Site(Backend(site.backend.settings), site.address)):
                beside = user.finish(toy(user, "plain"))
            assert user.ok("GET", f"/v1/datasets/{beside['item']}")["summary"]["threads"] == 4
        toys.open_gate()
        assert user.ok("GET", f"/v1/datasets/{user.finish(alone)['item']}")["summary"]["threads"] == 8


def test_a_worker_that_stops_hands_its_job_back(new_site, toys):
    with new_site() as site:
        user = site.user()
        with toys.worker(site):
            gate = toy(user, "gate")
            process = toys.process_of("gate")
        assert (user.job(gate)["state"], psutil.pid_exists(process)) == ("queued", False)


def test_cancelling_a_run_cancels_its_steps_and_a_retry_resumes_them(new_site):
    with new_site() as site:
        user = site.user()
        dataset = user.upload()
        run = user.start("runs", datasets=[dataset["id"]])
        steps = act(user, run, "cancel").json()["steps"]
        assert [step["state"] for step in steps] == ["queued", *["cancelled"] * 4]
        assert {step["state"] for step in act(user, run, "retry").json()["steps"]} == {"queued"}
        assert act(user, run, "retry").status_code == 409

        act(user, dataset, "cancel")
        error = user.job(run)["error"]
        assert (error["code"], error["job"]) == ("input-cancelled", dataset["job"]["id"])
        assert act(user, run, "retry").json()["error"] is None
        assert user.job(dataset)["state"] == "queued"


def test_a_retried_job_gives_its_result_under_the_same_id(working, toys):
    with working() as user:
        gate = toy(user, "gate")
        toys.process_of("gate")
        act(user, gate, "cancel")
        act(user, gate, "retry")
        toys.open_gate()
        assert user.finish(gate)["attempts"] == 2
        assert user.get(f"/v1/datasets/{gate['id']}/files/cells.npz").text == "gate"


def test_queued_jobs_stop_at_the_storage_quota_and_can_be_retried_once_there_is_room(new_site, toys):
    with new_site(storage_quota=3000) as site:
        user = site.user()
        jobs = [toy(user, f"large-2000-{number}") for number in range(6)]
        with toys.worker(site):
            ended = [user.job(each, wait=60) for each in jobs]
            assert [job["error"] and job["error"]["code"] for job in ended] == [None] * 2 + ["storage-quota"] * 4
            assert (len(toys.started()), user.ok("GET", "/v1/me")["storage_used"] < 4100) == (2, True)
            user.ok("DELETE", f"/v1/datasets/{jobs[0]['id']}")
            act(user, jobs[2], "retry")
            user.finish(jobs[2])


def test_a_result_that_is_larger_than_the_whole_quota_is_not_kept(working):
    with working(storage_quota=3000) as user:
        error = user.finish(toy(user, "large-5000"), "failed")["error"]
        assert (error["code"], "5.0 KB" in error["detail"]) == ("storage-quota", True)
        assert user.ok("GET", "/v1/me")["storage_used"] == 0


def test_a_result_is_not_kept_if_the_quota_filled_up_while_it_was_computed(working, toys):
    with working(storage_quota=3000) as user:
        gate = toy(user, "gate")
        toys.process_of("gate")
        user.upload(bytes(3000))
        toys.open_gate()
        assert user.finish(gate, "failed")["error"]["code"] == "storage-quota"
        assert user.ok("GET", "/v1/me")["storage_used"] == 3000
