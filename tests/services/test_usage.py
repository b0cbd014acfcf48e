"""Usage by project, for billing."""

import csv
import json
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from random import Random

import pytest
from sqlalchemy import delete

from morphomodes_platform.errors import Unavailable
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.jobs.lease import Lease, claim
from morphomodes_platform.keeping import usage
from morphomodes_platform.tables import Job
from morphomodes_platform.tables.keeping import DailyUse, Meter
from tests.support.shelves import RESULT, age, home, share, work_off
from tests.support.site import morphomodes, running_site
from tests.support.waiting import until

EVER = {"start": "2000-01-01"}


def bill(user, project, **period):
    lines = user.ok("GET", "/v1/usage", params=period or EVER)["projects"]
    return next(line for line in lines if line["project"] == project)


def day(ago):
    return (datetime.now(UTC) - timedelta(days=ago)).date().isoformat()


def test_storage_counts_for_the_days_that_it_was_held_although_the_server_was_down(new_site):
    with new_site() as site, site.user() as user:
        project, first = home(user), user.upload(b"x" * 1000)
        user.ok("POST", "/v1/datasets", params={"source": first["id"]})
        age(site, 40)
        assert bill(user, project)["byte_days"] == pytest.approx(40_000, rel=1e-3)
        large = user.upload(Random(0).randbytes(9000))
        age(site, 2)
        user.ok("DELETE", f"/v1/datasets/{large['id']}")
        line = bill(user, project)
        assert (line["stored_bytes"], line["byte_days"]) == (1000, pytest.approx(40_000 + 20_000, rel=1e-3))
        assert bill(user, project, start=day(20), end=day(11))["byte_days"] == 10_000
        months = {day(ago)[:7] for ago in range(45)}
        by_month = sum(bill(user, project, month=month)["byte_days"] for month in months)
        assert by_month == pytest.approx(line["byte_days"], rel=1e-3)
        assert bill(user, project, month="2001-02")["byte_days"] == 0


def test_a_result_counts_from_when_it_is_there_and_a_reused_one_costs_nothing(new_site):
    with new_site() as site, site.user() as user:
        dataset = user.upload(b"x" * 100)
        age(site, 10)
        work_off(site)
        before = bill(user, home(user))
        assert (before["byte_days"], before["jobs"]) == (pytest.approx(1000, rel=0.01), 1)
        assert user.ok("POST", "/v1/datasets", params={"source": dataset["id"]})["job"]["reused_from"]
        after = bill(user, home(user))
        assert (after["stored_bytes"], after["jobs"], after["work_seconds"]) == (
            100 + RESULT,
            1,
            before["work_seconds"],
        )


def test_a_project_from_before_the_upgrade_is_counted_from_then_on(new_site):
    with new_site() as site, site.user() as user:
        user.upload(b"x" * 1000)
        with site.backend.database.write() as transaction:
            transaction.execute(delete(DailyUse)), transaction.execute(delete(Meter))
        usage.meter(site.backend)
        age(site, 3)
        usage.meter(site.backend), usage.meter(site.backend)
        assert bill(user, home(user))["byte_days"] == pytest.approx(3000, rel=0.01)


def test_every_attempt_counts_once_and_the_time_between_them_does_not(new_site, monkeypatch, caplog):
    with new_site(lease=3600) as site, site.user() as user:
        job_id, project, backend = user.upload(b"1")["job"]["id"], home(user), site.backend
        write, spent = backend.database.write, 0

        @contextmanager
        def answer_lost():
            with write() as transaction:
                yield transaction
            if threading.current_thread().name.endswith("(run)"):  # the lease's
                raise Unavailable("The connection broke after the commit.")

        def seconds():
            return bill(user, project)["work_seconds"]

        began = time.monotonic()
        with monkeypatch.context() as patch, Lease(backend, claim(backend, job_id)):
            patch.setattr(backend.database, "write", answer_lost)
            until(lambda: seconds() > 2, "the running job to be counted")
        spent += time.monotonic() - began
        time.sleep(1)
        with backend.transaction() as transaction:
            lifecycle.crash(transaction, transaction.get(Job, job_id), "Its worker died.")
        crashed = seconds()
        assert 2 < crashed <= spent
        assert "broke after the commit" in caplog.text

        began = time.monotonic()
        with Lease(backend, claim(backend, job_id)) as lease:
            time.sleep(0.2)
            lease.conclude(partial(lifecycle.fail, code="internal", detail="It failed."), None)
        spent += time.monotonic() - began
        assert crashed + 0.19 < seconds() <= spent
        user.ok("POST", f"/v1/jobs/{job_id}/retry")
        work_off(site)
        assert bill(user, project)["jobs"] == 1


def test_a_bill_outlasts_the_project_and_its_owner_and_strangers_do_not_see_it(new_site):
    with new_site() as site:
        user, viewer, admin = site.user(), site.user(), site.user(admin=True)
        own, project = home(user), user.start("projects", name="first name")["id"]
        share(user, project, viewer, "viewer")
        user.upload(b"x" * 1000, project=project), user.upload(b"y" * 1000)
        work_off(site)
        age(site, 5)
        [seen] = viewer.ok("GET", f"/v1/projects/{project}/usage", params=EVER)["projects"]
        assert (seen["project"], seen["stored_bytes"]) == (project, 1000 + RESULT)
        assert {line["project"] for line in viewer.ok("GET", "/v1/usage")["projects"]} == {project, home(viewer)}
        user.ok("PATCH", f"/v1/projects/{project}", json={"name": "screen"})
        user.ok("DELETE", f"/v1/projects/{project}?cascade=true")
        admin.ok("DELETE", f"/v1/users/{user.name}?delete_projects=true")
        changed = {"name": "screen", "deleted": True, "stored_bytes": 0, "byte_days": pytest.approx(10_000, rel=0.01)}
        assert bill(admin, project) == seen | changed
        assert (bill(admin, own)["owner"], bill(admin, own)["byte_days"]) == (user.name, changed["byte_days"])
        assert len(viewer.ok("GET", "/v1/usage", params=EVER)["projects"]) == 1


def test_real_work_is_counted(finished):
    line = bill(finished.owner, finished.project)
    assert line["jobs"] >= 5
    assert line["work_seconds"] > 0
    assert 0 < line["stored_bytes"] <= finished.owner.ok("GET", "/v1/me")["storage_used"]


@pytest.mark.parametrize(
    "query", ["month=2026-13", "month=0000-01", "month=2026-01&start=2026-01-01", "end=2026-01-01", "start=8000-01-01"]
)
def test_a_period_that_is_none_is_refused(site, query):
    answer = site.user().get(f"/v1/usage?{query}")
    assert (answer.status_code, f"`{query.partition('=')[0]}`" in answer.json()["detail"]) == (422, True)


@pytest.mark.slow
def test_the_command_and_the_api_give_the_same_csv_in_which_a_name_stays_text(tmp_path):
    with running_site(tmp_path, ()) as site, site.user(admin=True) as admin:
        project = admin.start("projects", name='=SUM(1;2),"µ"')["id"]
        admin.upload(b"x" * 1000, project=project)
        age(site, 70)
        month = day(35)[:7]
        served = admin.get("/v1/usage", params={"month": month, "format": "csv"})
    assert served.headers["Content-Type"].startswith("text/csv")
    assert morphomodes("usage", "--data", tmp_path, "--month", month, "--csv").stdout == served.text
    row = list(csv.DictReader(served.text.splitlines()))[-1]
    assert (row["name"], float(row["byte_days"])) == ('\'=SUM(1;2),"µ"', 1000 * int(row["end"][-2:]))
    printed = json.loads(morphomodes("usage", "--data", tmp_path, "--json").stdout)
    assert printed["projects"][-1]["name"] == '=SUM(1;2),"µ"'
