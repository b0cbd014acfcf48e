"""The Python client, against the real server and through a relay that misbehaves."""

import json
from contextlib import contextmanager

import pytest

import morphomodes as mm
from morphomodes.client import Client, JobFailed, ServerError, Unreachable
from tests.support import relay as relays
from tests.support.site import QUICK, small_embryo


@contextmanager
def relay(user, tamper):
    with relays.relay(user, tamper) as address, Client(address, user.key, patience=3) as client:
        yield client


def test_the_client_returns_the_librarys_own_objects(user, embryo):
    with user.client() as client:
        run = client.run([client.upload(embryo, scale=(2, 2, 2), metadata={"scope": "A"})], **QUICK)
        loaded = [load(run) for load in (client.load_tracks, client.load_cells, client.load_modes, client.load_model)]
        assert [item.name for item in client.find("dataset", metadata={"scope": "A"})] == ["embryo.csv"]
    assert [type(each) for each in loaded] == [mm.Tracks, mm.Cells, mm.Modes, mm.Model]
    assert loaded[2].radius == pytest.approx(640, rel=0.05)
    for each in loaded:
        assert "embryo" in each._repr_html_()
        assert each.plot().axes


def test_a_lost_answer_is_asked_for_again_and_nothing_is_made_twice(user, embryo):
    seen = set()

    def lose_the_first(method, path, answer):
        first = method != "GET" and (method, path) not in seen
        seen.add((method, path))
        return None if first else (answer.status_code, answer.content)

    with relay(user, lose_the_first) as client:
        dataset = client.upload(embryo)
        modes = client.coarsen(dataset)
        assert [[item.id for item in client.find(kind, limit=1)] for kind in ("dataset", "modes")] == [
            [dataset.id],
            [modes.id],
        ]
        client.delete(modes)
        assert list(client.find("modes")) == []


def test_unknown_fields_are_tolerated(user, embryo):
    def from_the_future(method, path, answer):
        return answer.status_code, json.dumps(answer.json() | {"novelty": {"of": "next year"}}).encode()

    with relay(user, from_the_future) as client:
        assert client.wait(client.upload(embryo)).state == "succeeded"


@pytest.mark.parametrize("damaged", [1, 1000])
def test_a_damaged_download_is_fetched_again_and_never_kept(user, tmp_path, damaged):
    dataset, downloads = user.upload()["id"], []

    def damage(method, path, answer):
        downloads.append(path)
        return answer.status_code, answer.content[: -1 if len(downloads) <= damaged else None]

    with relay(user, damage) as client:
        if damaged == 1:
            assert client.download(dataset, "original", tmp_path / "copy").read_bytes() == small_embryo()
        else:
            with pytest.raises(Unreachable, match="damaged"):
                client.download(dataset, "original", tmp_path / "copy")
            assert list(tmp_path.iterdir()) == []


def test_another_kind_of_server_is_named_as_such(user):
    with relay(user, lambda *_: (200, b"<html>Welcome</html>")) as client, pytest.raises(Unreachable, match="not as a"):
        client.account()


def test_failures_arrive_as_errors_with_their_cause(user, embryo):
    with user.client() as client:
        with pytest.raises(ServerError, match="l_max") as refusal:
            client.coarsen("dataset-0", l_max=0)
        assert (refusal.value.status, refusal.value.code) == (422, "invalid-request")
        with pytest.raises(JobFailed, match="not spherical"):
            client.load_cells(client.upload(embryo, scale="1,1,0.0001"))
        slow = client.learn([client.coarsen(client.upload(embryo))], refits=32)
        with pytest.raises(TimeoutError):
            client.wait(slow, timeout=0.1)
        assert client.cancel(slow.id).state == "cancelled"


def test_a_file_past_the_quota_is_refused_before_it_is_sent(site, user, embryo):
    site.user(admin=True).ok("PATCH", f"/v1/users/{user.name}", json={"storage_quota": 1000})
    with user.client() as client, pytest.raises(mm.LimitError, match="allow 1,000"):
        client.upload(embryo)
