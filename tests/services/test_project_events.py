"""One stream tells of every job that ends in a project."""

import json
from contextlib import ExitStack, suppress
from datetime import timedelta
from itertools import count

import pytest
from sqlalchemy import event, func, select

from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.notifying.events import forget_old
from morphomodes_platform.tables import Job
from morphomodes_platform.tables.notifying import Event
from tests.support.receiver import cancelled
from tests.support.site import QUICK, User, begun, running_site


@pytest.fixture
def idle_site(tmp_path):
    with running_site(tmp_path, ()) as site:
        yield site


def path_of(user):
    return f"/v1/projects/{user.ok('GET', '/v1/me')['default_project']}/events"


def blocks(lines):
    """The fields of each block of a stream."""
    fields = {}
    for line in lines:
        if line := line.rstrip("\n"):
            name, _, value = line.partition(": ")
            fields[name] = value
        elif fields:
            yield fields
            fields = {}


def replay(user, after="0"):
    response = user.get(path_of(user), params={"wait": 0}, headers={"Last-Event-ID": after})
    assert response.headers["Content-Type"].startswith("text/event-stream"), response.text
    return [json.loads(block["data"]) for block in blocks(response.iter_lines()) if "data" in block]


def listen(stack, user, path):
    """The id with which a stream opens, and its events as they come."""
    arriving = blocks(map(bytes.decode, stack.enter_context(begun(user, "GET", path)).getresponse()))
    return next(arriving)["id"], (block for block in arriving if "data" in block)


def test_a_run_tells_of_each_step_and_then_of_itself_and_so_does_one_that_is_reused(finished):
    owner = finished.owner
    told = [each for each in replay(owner) if finished.run in (each["data"]["id"], each["data"]["run"])]
    steps = [step["item"] for step in owner.ok("GET", f"/v1/jobs/{finished.job}")["steps"][1:]]
    assert sorted(each["data"]["id"] for each in told[:-1]) == sorted(steps)
    assert (told[-1]["type"], told[-1]["data"]["job"]) == ("run.succeeded", finished.job)

    labels = {"tags": ["a", "µ\"'"], "metadata": {"well": "B7"}}
    again = owner.start("runs", datasets=[finished.dataset], name="again", **labels, **QUICK)
    assert again["job"]["state"] == "succeeded"
    owner.ok("PATCH", f"/v1/runs/{again['id']}", json={"tags": ["later"]})
    [last] = [each for each in replay(owner) if each["data"]["id"] == again["id"]]
    item = owner.ok("GET", last["data"]["path"])
    assert last["timestamp"] == item["job"]["finished_at"]
    assert last["data"] == {
        **{name: item[name] for name in ("id", "kind", "name", "project", "run", "state")},
        **{name: item["job"][name] for name in ("task", "warnings", "error")},
        **labels,
        "path": f"/v1/runs/{again['id']}",
        "job": again["job"]["id"],
    }
    owner.ok("DELETE", last["data"]["path"])
    assert last in replay(owner)


def test_a_run_on_a_broken_file_fails_at_once_with_its_labels_and_the_cause(user):
    upload = user.upload(b"not,tracks\n1,2\n", filename="broken.csv", tags="monday")
    error = user.finish(upload, "failed")["error"]
    user.start("runs", datasets=[upload["id"]], tags=["run"], metadata={"well": "B7"}, **QUICK)
    first, *_, last = replay(user)
    assert (first["type"], first["data"]["tags"], first["data"]["error"]) == ("dataset.failed", ["monday"], error)
    assert (last["type"], last["data"]["tags"], last["data"]["metadata"]) == ("run.failed", ["run"], {"well": "B7"})
    assert error["detail"] in last["data"]["error"]["detail"]


def test_a_stream_begins_now_keeps_to_its_project_and_resumes_where_it_was_cut(idle_site, monkeypatch):
    monkeypatch.setattr("morphomodes_portal.watching._EVENT_PAGE", 2)
    user, other = idle_site.user(), idle_site.user()
    before = cancelled(user)
    with ExitStack() as stack:
        opening, events = listen(stack, user, path_of(user))
        cancelled(other)
        live = cancelled(user, name="line\u2028break")
        block = next(events)
    told = json.loads(block["data"])
    assert (block["event"], block["id"]) == ("dataset.cancelled", told["id"])
    assert (told["data"]["id"], told["data"]["name"]) == (live, "line\u2028break")
    missed = [cancelled(user) for _ in range(5)]
    for after, expected in {block["id"]: missed, opening: [live, *missed], "0": [before, live, *missed]}.items():
        assert [each["data"]["id"] for each in replay(user, after)] == expected
    assert user.get(path_of(user), headers={"Last-Event-ID": "yesterday"}).status_code == 422


def test_a_transaction_that_fails_tells_nothing_and_a_clock_that_goes_back_hides_nothing(idle_site):
    user = idle_site.user()
    upload = user.upload(b"y")
    with suppress(InterruptedError), idle_site.backend.transaction() as transaction:
        lifecycle.cancel(transaction, transaction.get(Job, upload["job"]["id"]))
        assert transaction.scalar(select(func.count(Event.id))) == 1
        raise InterruptedError
    assert replay(user) == []
    cancelled(user)
    [first] = replay(user)
    with idle_site.backend.transaction() as transaction:
        transaction.now -= timedelta(hours=1)
        lifecycle.cancel(transaction, transaction.get(Job, upload["job"]["id"]))
    assert [each["data"]["id"] for each in replay(user, first["id"])] == [upload["id"]]


def test_a_client_that_resumes_from_a_forgotten_event_is_told_of_the_gap(idle_site):
    user = idle_site.user()
    cancelled(user)
    forget_old(idle_site.backend.database, days=1)
    [old] = replay(user)
    forget_old(idle_site.backend.database, days=0)
    cancelled(user)
    assert [each["type"] for each in replay(user, old["id"])] == ["gap", "dataset.cancelled"]


def test_a_stream_ends_with_the_key_the_membership_or_the_project(idle_site):
    owner, viewer = idle_site.user(), idle_site.user()
    project = f"/v1/projects/{owner.start('projects', name='shared')['id']}"
    owner.ok("PUT", f"{project}/members/{viewer.name}", json={"role": "viewer"})
    key = owner.start("keys")
    losses = {
        User(idle_site.address, key["key"]): f"/v1/keys/{key['id']}",
        viewer: f"{project}/members/{viewer.name}",
        owner: f"{project}?cascade=true",
    }
    with ExitStack() as stack:
        streams = {user: listen(stack, user, f"{project}/events")[1] for user in losses}
        for user, lost in losses.items():
            cancelled(owner, project=project.rpartition("/")[2])
            assert {next(each)["event"] for each in streams.values()} == {"dataset.cancelled"}
            owner.ok("DELETE", lost)
            assert list(streams.pop(user)) == []


@pytest.mark.slow
def test_two_hundred_streams_cost_the_database_as_much_as_one(new_site):
    with new_site() as site, ExitStack() as stack:
        user = site.user()
        path, upload, statements = path_of(user), user.upload(b"x"), count()
        streams = [listen(stack, user, path)[1] for _ in range(200)]
        event.listen(site.backend.database.engine, "before_cursor_execute", lambda *_: next(statements))
        user.ok("POST", f"/v1/jobs/{upload['job']['id']}/cancel")
        assert {json.loads(next(each)["data"])["data"]["id"] for each in streams} == {upload["id"]}
        assert next(statements) < len(streams)
