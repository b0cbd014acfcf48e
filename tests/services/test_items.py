"""Uploading, finding and deleting."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from random import Random
from urllib.parse import unquote

import polars as pl
import pytest
from sqlalchemy import select

import morphomodes as mm
from morphomodes_platform import garbage
from morphomodes_platform.tables import File, Item
from tests.support.site import QUICK, small_embryo
from tests.support.waiting import until


def stored(site):
    return site.backend.store.keys("uploads/") + site.backend.store.keys("results/")


def test_a_large_upload_streams_in_parts_and_comes_back_byte_for_byte(new_site):
    content = hashlib.shake_128(b"seed").digest(20_000_000)
    with new_site() as site:
        user = site.user()
        chunks = (content[start : start + 700_001] for start in range(0, len(content), 700_001))
        dataset = user.upload(chunks, sha256=hashlib.sha256(content).hexdigest().upper())
        download = user.get(f"/v1/datasets/{dataset['id']}/files/original")
        assert download.content == content
        assert download.headers["ETag"] == f'"{hashlib.sha256(content).hexdigest()}"'


def test_many_stalled_uploads_of_one_user_keep_nobody_else_out(new_site):
    with new_site() as site, ExitStack() as connections:
        slow, other = site.user(), site.user()
        for _ in range(40):
            connection = connections.enter_context(closing(HTTPConnection(site.address.removeprefix("http://"))))
            connection.request("POST", "/v1/datasets", b"half", {"Content-Length": "8", **slow.headers})
        slow.ok("GET", "/v1/me")
        assert other.post("/v1/datasets", content=small_embryo(), timeout=60).status_code == 202


def test_a_refused_upload_says_why_and_leaves_nothing(new_site):
    with new_site(limits={"max_file_bytes": 1000}) as site:
        user = site.user()
        refusals = {
            "SHA-256": user.post("/v1/datasets", params={"sha256": "0" * 64}, content=b"x"),
            "empty": user.post("/v1/datasets"),
            "not a form": user.post("/v1/datasets", files={"file": b"x"}),
            "frame_intervall": user.post("/v1/datasets?frame_intervall=2", content=b"x"),
            "limit of 1.0 KB": user.post("/v1/datasets", content=b"x" * 1001),
            "Compress it": user.post("/v1/datasets", content=iter([b"x" * 600] * 2)),
        }
        assert [response.status_code for response in refusals.values()] == [422] * 4 + [413] * 2
        for cause, response in refusals.items():
            assert response.headers["Content-Type"] == "application/problem+json"
            assert cause in response.json()["detail"]
        until(lambda: not stored(site), "the objects to be removed")
        assert user.ok("GET", "/v1/datasets")["items"] == []


def test_a_file_is_inspected_corrected_and_ingested_without_a_second_upload(user):
    table = pl.read_csv(small_embryo())
    odd = table.rename({table.columns[0]: "serial"}).write_csv().encode()
    first = user.ok("POST", "/v1/inspections", params={"filename": "odd.csv"}, content=odd)
    assert "serial" in user.finish(first, "failed")["error"]["columns"]

    options = {"source": first["id"], "track_column": "serial", "scale": "2,2,2"}
    second, dataset = (user.ok("POST", f"/v1/{route}", params=options) for route in ("inspections", "datasets"))
    user.finish(second), user.finish(dataset)
    found = user.ok("GET", f"/v1/inspections/{second['id']}")
    assert (found["name"], found["summary"]["positions"], found["summary"]["suitable"]) == ("odd.csv", len(table), True)
    assert found["summary"]["suitability"]["radius"] == pytest.approx(640, rel=0.05)

    user.ok("DELETE", f"/v1/inspections/{first['id']}")
    assert user.get(f"/v1/datasets/{dataset['id']}/files/original").content == odd


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_exported_tracks_read_back_the_same(finished, tmp_path, format):
    with finished.owner.client() as client:
        export = client.start("track-exports", dataset=finished.dataset, format=format)
        again = mm.read_tracks(client.download(export, f"tracks.{format}", tmp_path / "export"))
        assert again.table.equals(client.load_tracks(finished.dataset).table)


def test_an_idempotency_key_makes_one_item_however_often_and_concurrently_it_is_sent(new_site):
    content = Random(0).randbytes(100_000)  # it fills the quota, since the store cannot shrink it
    with new_site(storage_quota=len(content)) as site, ThreadPoolExecutor(6) as pool:
        user, key = site.user(), {"Idempotency-Key": "attempt-1"}
        first, second = (user.post("/v1/datasets", content=content, headers=key).json() for _ in range(2))
        assert first["id"] == second["id"]
        assert user.post("/v1/datasets", content=b"another file", headers=key).status_code == 422

        def run(_):
            return user.ok("POST", "/v1/runs", json={"datasets": [first["id"]]}, headers={"Idempotency-Key": "run-1"})

        assert len({each["id"] for each in pool.map(run, range(6))}) == len(user.ok("GET", "/v1/runs")["items"]) == 1
        assert site.user().post("/v1/datasets", content=content, headers=key).json()["id"] != first["id"]
        until(lambda: len(stored(site)) == 2, "the repeated copies to be removed")


def test_items_are_found_by_tags_metadata_and_name_and_come_in_pages(new_site):
    with new_site() as site:
        user = site.user()
        names = ["100%_wild.csv", "mutant.csv", "Mutant 2.csv", "x'; DROP TABLE items; --"]
        labels = [{"tags": ["a", "b"], "metadata": "scope=one=1"}, {"tags": ["a"], "metadata": "scope=two"}, {}, {}]
        ids = [user.upload(filename=name, **each)["id"] for name, each in zip(names, labels, strict=True)]

        def found(**query):
            return [ids.index(item["id"]) for item in user.ok("GET", "/v1/datasets", params=query)["items"]]

        assert (found(tags="a"), found(tags=["a", "b"]), found(metadata="scope=one=1")) == ([1, 0], [0], [0])
        assert (found(name="MUTANT"), found(name="%"), found(name="DROP"), found(state="failed")) == (
            [2, 1],
            [0],
            [3],
            [],
        )
        changed = user.ok("PATCH", f"/v1/datasets/{ids[1]}", json={"tags": ["a", "c"]})
        assert (changed["tags"], changed["metadata"]) == (["a", "c"], {"scope": "two"})

        first = user.ok("GET", "/v1/datasets", params={"limit": 3})
        user.upload()
        assert found(limit=3, cursor=first["next"]) == [0]


def test_a_users_file_name_stays_text_in_headers(user):
    name = 'em"bryo; µ<b>.html'
    download = user.get(f"/v1/datasets/{user.upload(filename='../../' + name)['id']}/files/original")
    assert unquote(download.headers["Content-Disposition"].removeprefix("attachment; filename*=UTF-8''")) == name
    assert download.headers["Content-Type"] == "application/octet-stream"
    assert download.headers["Content-Security-Policy"].startswith("sandbox")


def test_deleting_refuses_or_cascades_and_frees_the_storage(user, either_site):
    dataset = user.upload()
    run, twin = (user.start("runs", datasets=[dataset["id"]], until="modes", **QUICK) for _ in range(2))
    user.finish(run), user.finish(twin)
    refused = user.delete(f"/v1/datasets/{dataset['id']}")
    assert (refused.status_code, "cascade" in refused.json()["detail"]) == (409, True)

    user.ok("DELETE", f"/v1/runs/{run['id']}")
    assert len(user.ok("GET", "/v1/modes")["items"]) == 1
    garbage.collect(either_site.backend.database, either_site.backend.store)
    assert user.get(f"/v1/runs/{twin['id']}/files/report.html").status_code == 200

    with either_site.backend.database.read() as session:
        mine = set(session.scalars(select(File.key).join(Item).where(Item.owner.has(name=user.name))))
    assert {key.partition("/")[0] for key in mine & set(stored(either_site))} == {"uploads", "results"}
    user.ok("DELETE", f"/v1/datasets/{dataset['id']}", params={"cascade": True})
    assert user.ok("GET", "/v1/jobs")["items"] == []
    assert user.ok("GET", "/v1/me")["storage_used"] == 0
    until(lambda: not mine & set(stored(either_site)), "the objects to be removed")


def test_a_project_is_deleted_only_when_empty_or_with_cascade(new_site):
    with new_site() as site:
        user = site.user()
        project = user.start("projects", name="Screen")["id"]
        user.start("runs", datasets=[user.upload(project=project)["id"]])
        assert user.delete(f"/v1/projects/{project}").status_code == 409
        user.ok("DELETE", f"/v1/projects/{project}", params={"cascade": True})
        until(lambda: not stored(site), "the objects to be removed")
        assert user.delete(f"/v1/projects/{user.ok('GET', '/v1/me')['default_project']}").status_code == 409
