from datetime import UTC, datetime, timedelta
from random import Random

import pytest
from sqlalchemy import select, update

from morphomodes_platform.tables import Key
from tests.support.site import User, begun, small_embryo


def in_days(days):
    return (datetime.now(UTC) + timedelta(days)).isoformat()


def test_an_administrator_adds_a_user_gives_them_a_key_and_disables_them(new_site):
    with new_site() as site:
        admin = site.user(admin=True)
        made = admin.start("users", name="imaging core", job_quota=7)
        member = User(site.address, admin.start("users/imaging core/keys", name="laptop")["key"])
        account = member.ok("GET", "/v1/me")
        assert (account["id"], account["job_quota"], account["admin"]) == (made["id"], 7, False)
        assert [project["role"] for project in member.ok("GET", "/v1/projects")["items"]] == ["owner"]
        assert admin.post("/v1/users", json={"name": "imaging core"}).status_code == 409

        assert admin.ok("PATCH", "/v1/users/imaging core", json={"disabled": True})["job_quota"] == 7
        assert "disabled" in member.get("/v1/me").json()["detail"]
        assert admin.patch(f"/v1/users/{admin.name}", json={"admin": False}).status_code == 409


def test_a_key_is_stored_hashed_and_shown_once(user, either_site):
    once = {"headers": {"Idempotency-Key": "one key"}, "json": {"name": "pipeline"}}
    key, repeated = user.ok("POST", "/v1/keys", **once), user.ok("POST", "/v1/keys", **once)
    assert repeated == key | {"key": None}
    assert key["key"] not in user.get("/v1/keys").text
    with either_site.backend.database.read() as session:
        assert key["key"][7:] not in str(session.execute(select(Key.__table__)).all())


def test_a_revoked_or_expired_key_stops_working_and_says_so(user, either_site):
    revoked, expiring = user.start("keys"), user.start("keys", expires_at=in_days(1))
    holders = [User(user.address, key["key"]) for key in (revoked, expiring)]
    assert [holder.get("/v1/me").status_code for holder in holders] == [200, 200]
    user.ok("DELETE", f"/v1/keys/{revoked['id']}")
    with either_site.backend.database.write() as transaction:
        transaction.execute(update(Key).where(Key.id == expiring["id"]).values(expires_at=transaction.now))
    for holder, cause in zip(holders, ("revoked", "expired"), strict=True):
        refused = holder.get("/v1/me")
        assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert cause in refused.json()["detail"]


def test_a_key_cannot_make_one_that_outlives_it(user):
    lent = user.start("keys", expires_at=in_days(7))
    borrower = User(user.address, lent["key"])
    assert borrower.start("keys")["expires_at"] == lent["expires_at"]
    assert borrower.post("/v1/keys", json={"expires_at": in_days(8)}).status_code == 403
    assert user.post("/v1/keys", json={"expires_at": in_days(-1)}).status_code == 422


def test_an_editor_works_in_a_shared_project_until_removed(new_site):
    with new_site() as site:
        owner, editor = site.user(), site.user()
        project = owner.start("projects", name="Screen")["id"]
        members = f"/v1/projects/{project}/members"
        owner.ok("PUT", f"{members}/{editor.name}", json={"role": "editor"})
        modes = editor.start("modes", dataset=owner.upload(project=project)["id"])
        item = owner.ok("GET", f"/v1/modes/{modes['id']}")
        assert (item["project"], item["owner"]) == (project, editor.name)
        assert editor.put(f"{members}/{editor.name}", json={"role": "owner"}).status_code == 403
        assert owner.delete(f"{members}/{owner.name}").status_code == 409
        mixed = editor.post("/v1/runs", json={"datasets": [item["inputs"][0]["id"], editor.upload()["id"]]})
        assert "different projects" in mixed.json()["detail"]

        owner.ok("DELETE", f"{members}/{editor.name}")
        assert editor.get(f"/v1/modes/{modes['id']}").status_code == 404


def test_the_job_quota_refuses_a_whole_run_and_frees_up_on_cancel(new_site):
    with new_site(job_quota=3) as site:
        user = site.user()
        dataset = user.upload()
        refused = user.post("/v1/runs", json={"datasets": [dataset["id"]]})
        assert (refused.status_code, refused.json()["code"]) == (429, "job-quota")
        assert int(refused.headers["Retry-After"]) > 0
        assert user.ok("GET", "/v1/me")["jobs_waiting"] == 1
        run = user.start("runs", datasets=[dataset["id"]], until="modes")
        assert user.post("/v1/modes", json={"dataset": dataset["id"]}).status_code == 429
        user.ok("POST", f"/v1/jobs/{run['job']['id']}/cancel")
        user.start("modes", dataset=dataset["id"])


def test_a_flow_counts_against_the_job_quota_except_within_a_run(new_site):
    with new_site(job_quota=4) as site:
        user = site.user()
        datasets = [user.upload()["id"]]
        steps = user.start("runs", datasets=datasets)["job"]["steps"]
        assert (len(steps), user.ok("GET", "/v1/me")["jobs_waiting"]) == (5, 4)
        assert user.post("/v1/flows", json={"datasets": datasets}).status_code == 429
        user.ok("POST", f"/v1/jobs/{steps[-1]['job']}/cancel")  # the report goes, and the run ends with it
        assert user.ok("GET", "/v1/me")["jobs_waiting"] == 4


@pytest.mark.parametrize("chunked", [False, True])
def test_the_storage_quota_refuses_an_upload_until_something_is_deleted(new_site, chunked):
    with new_site(storage_quota=int(1.5 * len(small_embryo()))) as site:
        user = site.user()
        first = user.upload(Random(0).randbytes(len(small_embryo())))  # which the store cannot shrink
        refused = user.post("/v1/datasets", content=iter([small_embryo(1)]) if chunked else small_embryo(1))
        assert (refused.status_code, refused.json()["code"]) == (403, "storage-quota")
        user.ok("DELETE", f"/v1/datasets/{first['id']}")
        user.upload(small_embryo(1))


def test_the_rate_limit_answers_429_with_retry_after_to_that_user_alone(new_site):
    with new_site(rate_limit="5/hour") as site:
        hasty, other = site.user(), site.user()
        answers = [hasty.get("/v1/me") for _ in range(6)]
        assert [answer.status_code for answer in answers] == [200] * 5 + [429]
        assert 3000 < int(answers[-1].headers["Retry-After"]) <= 3600
        assert other.get("/v1/me").status_code == 200


@pytest.mark.slow
def test_an_idempotency_key_that_was_used_before_makes_no_room_for_an_upload(new_site):
    with new_site(storage_quota=1000) as site:
        user = site.user()
        user.ok("POST", "/v1/projects", json={"name": "x"}, headers={"Idempotency-Key": "project"})
        user.ok("POST", "/v1/particles", json={}, headers={"Idempotency-Key": "particles"})
        user.ok("POST", "/v1/inspections", content=b"x", headers={"Idempotency-Key": "inspection"})
        user.ok("POST", "/v1/datasets", content=b"xy", headers={"Idempotency-Key": "small"})
        gone = user.ok("POST", "/v1/datasets", content=b"xyz", headers={"Idempotency-Key": "gone"})
        user.ok("DELETE", f"/v1/datasets/{gone['id']}")
        for key, status in {"project": 422, "particles": 422, "inspection": 422, "small": 422, "gone": 409}.items():
            headers = {"Idempotency-Key": key, "Content-Length": str(10**9)}
            with begun(user, "POST", "/v1/datasets", b"the rest never comes", headers) as upload:
                assert upload.getresponse().status == status


@pytest.mark.slow
@pytest.mark.parametrize("role", [None, "viewer"])
def test_what_a_member_can_no_longer_delete_is_charged_to_the_projects_owner(new_site, role):
    with new_site() as site:
        owner, editor = site.user(), site.user()
        project = owner.start("projects", name="Screen")["id"]
        member = f"/v1/projects/{project}/members/{editor.name}"

        def charges():
            return [(me["storage_used"], me["jobs_waiting"]) for me in (u.ok("GET", "/v1/me") for u in (owner, editor))]

        owner.ok("PUT", member, json={"role": "editor"})
        editor.upload(bytes(700), project=project), editor.upload(bytes(50))
        assert charges() == [(0, 0), (750, 2)]
        owner.ok("PUT", member, json={"role": role}) if role else owner.ok("DELETE", member)
        assert charges() == [(700, 1), (50, 1)]
        owner.ok("PUT", member, json={"role": "editor"})
        assert charges() == [(0, 0), (750, 2)]


@pytest.mark.slow
def test_nobody_sheds_a_charge_on_an_owner_who_has_no_room_but_an_owner_can_remove_anyone(new_site):
    with new_site(storage_quota=1000) as site:
        founder, other = site.user(), site.user()
        project = founder.start("projects", name="Screen")["id"]
        member = f"/v1/projects/{project}/members/{founder.name}"
        founder.ok("PUT", f"/v1/projects/{project}/members/{other.name}", json={"role": "owner"})
        founder.upload(bytes(700), project=project), other.upload(bytes(700))
        for refused in (founder.delete(member), founder.put(member, json={"role": "viewer"})):
            assert (refused.status_code, other.name in refused.json()["detail"]) == (403, True)
        other.ok("DELETE", member)
        assert other.ok("GET", "/v1/me")["storage_used"] == 1400
