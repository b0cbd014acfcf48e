"""One user's requests, however many or long, leave room for the others', and end with the right to make them."""

import json
import threading
import time
from contextlib import ExitStack
from http.client import IncompleteRead
from itertools import count

import pytest
from sqlalchemy import event

import morphomodes as mm
from morphomodes_platform.http import describe
from morphomodes_platform.http.context import CHECK_EVERY
from morphomodes_platform.jobs import catalogue
from tests.support.planted import large_modes, plant
from tests.support.site import User, begun
from tests.support.waiting import until

pytestmark = pytest.mark.slow


def until_a_job_event(stream):
    while (line := stream.readline()) != b"event: job\n":
        assert line, "The stream has ended."
    return json.loads(stream.readline().removeprefix(b"data: "))


def test_a_hundred_queries_of_one_user_take_one_place_whatever_keys_they_use(new_site, tmp_path, monkeypatch):
    gate, entered, spectra = threading.Event(), [], mm.analysis.spectra
    monkeypatch.setattr(mm.analysis, "spectra", lambda *given: entered.append(1) or (gate.wait(60) and spectra(*given)))
    large_modes(frames=20, l_max=2).save(tmp_path / "modes.npz")
    with new_site() as site, ExitStack() as stack:
        stack.callback(gate.set)
        greedy, other = site.user(), site.user()
        hers, his = (plant(site.backend, u.key, catalogue.COARSEN, tmp_path / "modes.npz") for u in (greedy, other))
        keys = [User(site.address, greedy.start("keys")["key"]) for _ in range(5)]
        waiting = [stack.enter_context(begun(key, "GET", f"/v1/modes/{hers}/spectra")) for key in keys * 20]
        until(lambda: entered, "a query to begin")
        for user in (other, greedy):
            user.ok("GET", "/v1/me", timeout=20)
        other.ok("GET", f"/v1/modes/{his}/observables", timeout=20)
        assert len(entered) == 1
        gate.set()
        assert {each.getresponse().status for each in waiting} == {200}


def test_many_streams_and_long_polls_cost_the_database_as_much_as_one(new_site, monkeypatch):
    with new_site() as site, ExitStack() as stack:
        user = site.user()
        path = f"/v1/jobs/{user.upload()['job']['id']}"
        polls = [stack.enter_context(begun(user, "GET", f"{path}?wait=600")) for _ in range(50)]
        streams = [stack.enter_context(begun(user, "GET", f"{path}/events")).getresponse() for _ in range(150)]
        assert {until_a_job_event(stream)["state"] for stream in streams} == {"queued"}
        statements, described, job = count(), count(), describe.job
        event.listen(site.backend.database.engine, "before_cursor_execute", lambda *_: next(statements))
        monkeypatch.setattr(describe, "job", lambda row: (next(described), job(row))[1])
        user.ok("POST", f"{path}/cancel")
        assert {until_a_job_event(stream)["state"] for stream in streams} == {"cancelled"}
        assert {json.load(poll.getresponse())["state"] for poll in polls} == {"cancelled"}
        assert next(described) < len(polls) + 20
        assert next(statements) < 10 * len(polls) + len(streams)


def test_past_the_most_open_requests_that_user_alone_is_told_to_wait(new_site, monkeypatch):
    monkeypatch.setattr("morphomodes_platform.http.shares.MAX_OPEN", 10)
    with new_site() as site:
        user, other = site.user(), site.user()
        path = f"/v1/jobs/{user.upload()['job']['id']}/events"
        with ExitStack() as stack:
            statuses = [stack.enter_context(begun(user, "GET", path)).getresponse().status for _ in range(10)]
            refused = user.get("/v1/me")
            assert (set(statuses), refused.status_code, "Retry-After" in refused.headers) == ({200}, 429, True)
            other.ok("GET", "/v1/me")
        until(lambda: user.get("/v1/me").is_success, "the closed streams to stop counting")


def test_a_client_that_stops_sending_or_reading_loses_its_place(new_site):
    with new_site(upload_timeout=1) as site, ExitStack() as stack:
        user = site.user()
        path = f"/v1/datasets/{user.upload(bytes(30_000_000))['id']}/files/original"
        silent = stack.enter_context(begun(user, "POST", "/v1/modes", b"{", {"Content-Length": "2"}))
        for _ in range(4):
            stack.enter_context(begun(user, "GET", path))
        assert len(user.get(path, timeout=20).content) == 30_000_000
        assert silent.getresponse().status == 408


@pytest.mark.parametrize(
    "sent",
    [
        {"json": dict.fromkeys(map(str, range(80_000)), 0)},
        {"json": {"dataset": "d", "metadata": dict.fromkeys(map(str, range(5000)), 0)}},
        {"json": {"dataset": "d", "tags": [0] * 400_000}},
        {"content": json.dumps(dict.fromkeys(map(str, range(5000)), 0)).replace(":", " :").encode("utf-16")},
        {"json": {}, "params": dict.fromkeys(map(str, range(5000)), 0)},
        {"json": {}, "headers": {f"X-{number}": "0" for number in range(600)}},
    ],
    ids=["names", "nested names", "values", "UTF-16", "query", "headers"],
)
def test_a_request_of_countless_parts_is_refused_before_it_is_parsed(site, sent):
    refused = site.user().post("/v1/modes", **{"headers": {"Content-Type": "application/json"}} | sent).json()
    assert (refused["status"], refused["code"], "No route takes" in refused["detail"]) == (422, "invalid-request", True)


def test_the_largest_sound_requests_are_parsed(site):
    labels = {"tags": ['",:' * 5 + str(n) for n in range(50)], "metadata": {str(n): "a, b: c" for n in range(50)}}
    points = dict.fromkeys(("targets", "sources"), [[0.1, 0.2, 0.3]] * 1000)
    user = site.user()
    assert user.post("/v1/modes", json={"dataset": "none", **labels}).status_code == 404
    assert user.post("/v1/models/none/kernels", json=points).status_code == 404


@pytest.mark.parametrize(("loss", "status"), [("key", 401), ("account", 401), ("membership", 404)])
def test_requests_that_last_end_with_the_right_to_make_them(new_site, loss, status):
    with new_site() as site, ExitStack() as stack:
        owner, user = site.user(admin=True), site.user()
        project = owner.start("projects", name="Screen")["id"]
        owner.ok("PUT", f"/v1/projects/{project}/members/{user.name}", json={"role": "editor"})
        dataset = owner.upload(bytes(50_000_000), project=project)
        job, file = f"/v1/jobs/{dataset['job']['id']}", f"/v1/datasets/{dataset['id']}/files/original"
        half = "POST", f"/v1/datasets?project={project}", b"half", {"Content-Length": "8"}
        uploads = [stack.enter_context(begun(user, *half)) for _ in range(6)]  # two of them wait their turn
        poll = stack.enter_context(begun(user, "GET", f"{job}?wait=600"))
        stream, download = (stack.enter_context(begun(user, "GET", p)).getresponse() for p in (f"{job}/events", file))
        until_a_job_event(stream)

        if loss == "key":
            owner.ok("DELETE", f"/v1/users/{user.name}/keys/{user.ok('GET', '/v1/me')['key']}")
        elif loss == "account":
            owner.ok("PATCH", f"/v1/users/{user.name}", json={"disabled": True})
        else:
            owner.ok("DELETE", f"/v1/projects/{project}/members/{user.name}")
        uploads[0].send(b"rest")
        assert [each.getresponse().status for each in (*uploads, poll)] == [status] * 7
        assert b"event:" not in stream.read()
        time.sleep(CHECK_EVERY)  # a download asks again only so often, and loopback carries this one in less
        with pytest.raises(IncompleteRead):
            download.read()
        assert len(owner.ok("GET", "/v1/datasets")["items"]) == 1
