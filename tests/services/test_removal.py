"""Removing a user."""

from contextlib import closing

import pytest
from sqlalchemy import select

from morphomodes_platform import backups
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, Unavailable
from morphomodes_platform.keeping import deleting
from morphomodes_platform.keeping.removal import Removal, remove_user
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import Project, User
from morphomodes_platform.tables.login import Grant
from tests.support.shelves import home, item_ids, share, work_off
from tests.support.site import morphomodes, running_site
from tests.support.waiting import until


@pytest.fixture
def site(new_site):
    with new_site() as running:
        yield running


def remove(admin, user, **query):
    return admin.delete(f"/v1/users/{user.name}", params=query)


def members(user, project):
    return {each["user"]: each["role"] for each in user.ok("GET", f"/v1/projects/{project}")["members"]}


def test_it_is_refused_with_what_is_at_stake_until_told_to_delete(site):
    admin, leaver = site.user(admin=True), site.user()
    leaver.ok("POST", "/v1/datasets", content=b"x" * 2000, headers={"Idempotency-Key": "once"})
    leaver.ok("PUT", f"/v1/projects/{home(leaver)}/retention", json={"rules": [], "spare_tags": ["keep"]})
    leaver.upload(b"y" * 1000, tags="keep")
    refused = remove(admin, leaver)
    assert refused.status_code == 409
    assert f"'{leaver.name}' (items: 2, stored: 3.0 KB" in refused.json()["detail"]
    assert leaver.get("/v1/me").is_success
    assert remove(admin, leaver, delete_projects=True).status_code == 204
    assert (leaver.get("/v1/me").status_code, remove(admin, leaver).status_code, item_ids(site)) == (401, 404, set())
    until(lambda: not site.backend.store.keys("uploads/"), "the uploads to leave the store")
    assert admin.start("users", name=leaver.name)["storage_used"] == 0


def test_what_they_made_or_founded_with_others_stays_and_its_work_goes_on(site):
    admin, leaver, colleague = site.user(admin=True), site.user(), site.user()
    founded = leaver.start("projects", name="founded")["id"]
    share(leaver, founded, colleague, "owner")
    share(colleague, home(colleague), leaver, "editor")
    made = [leaver.upload(b"x" * 50, project=project) for project in (founded, home(colleague))]
    assert remove(admin, leaver).status_code == 204
    assert (members(colleague, founded), colleague.ok("GET", "/v1/me")["storage_used"]) == (
        {colleague.name: "owner"},
        100,
    )
    work_off(site)
    found = [colleague.ok("GET", f"/v1/datasets/{each['id']}") for each in made]
    assert {(each["owner"], each["state"]) for each in found} == {(colleague.name, "succeeded")}
    colleague.ok("DELETE", f"/v1/projects/{founded}?cascade=true")


@pytest.mark.parametrize("delete_projects", [False, True])
def test_a_project_with_other_members_is_never_deleted_but_handed_over(site, delete_projects):
    admin, leaver, editor, successor = site.user(admin=True), site.user(), site.user(), site.user()
    shared = home(leaver)
    share(leaver, shared, editor, "editor"), share(leaver, shared, successor, "viewer")
    theirs = editor.upload(b"1", project=shared)["id"]
    private = leaver.upload(b"2", project=leaver.start("projects", name="private")["id"])["id"]
    refused = remove(admin, leaver, delete_projects=delete_projects)
    assert (refused.status_code, "`hand_to`" in refused.json()["detail"]) == (409, True)
    assert item_ids(site) == {theirs, private}
    assert remove(admin, leaver, delete_projects=delete_projects, hand_to=successor.name).status_code == 204
    assert members(editor, shared) == {editor.name: "editor", successor.name: "owner"}
    owners = {each["id"]: each["owner"] for each in successor.ok("GET", "/v1/datasets")["items"]}
    assert owners == {theirs: editor.name} | ({} if delete_projects else {private: successor.name})


def test_an_owner_through_a_group_does_not_count_until_the_project_is_handed_to_them(site):
    admin, leaver, grouped = site.user(admin=True), site.user(), site.user()
    project, grouped_id = home(leaver), grouped.ok("GET", "/v1/me")["id"]
    share(leaver, project, grouped, "owner")
    with site.backend.database.write() as transaction:
        transaction.add(Grant(user_id=grouped_id, project_id=project, role="owner"))
    assert remove(admin, leaver).status_code == 409
    assert remove(admin, leaver, hand_to=grouped.name).status_code == 204
    with site.backend.database.read() as session:
        assert session.get(Grant, (grouped_id, project)).own_role == "owner"
    assert remove(admin, grouped).status_code == 204


def test_nobody_locks_themselves_out_or_hands_a_project_to_nobody(site):
    admin, leaver, disabled = site.user(admin=True), site.user(), site.user()
    admin.ok("PATCH", f"/v1/users/{disabled.name}", json={"disabled": True})
    answers = [
        remove(admin, admin, delete_projects=True),
        remove(leaver, disabled),
        remove(admin, leaver, dry_run=True),
    ]
    answers += [remove(admin, leaver, hand_to=name) for name in (leaver.name, disabled.name, "nobody")]
    assert [answer.status_code for answer in answers] == [409, 403, 422, 422, 422, 404]
    assert all(user.get("/v1/me").is_success for user in (admin, leaver))


def test_a_removal_that_is_cut_short_has_stopped_the_keys_and_can_be_repeated(site, monkeypatch):
    admin, leaver = site.user(admin=True), site.user()
    leaver.upload(b"1")

    def down(*_):
        raise Unavailable("The database does not answer.")

    with monkeypatch.context() as patch:
        patch.setattr(deleting, "delete", down)
        assert remove(admin, leaver, delete_projects=True).status_code == 503
    assert leaver.get("/v1/me").status_code == 401
    assert (remove(admin, leaver, delete_projects=True).status_code, item_ids(site)) == (204, set())


def test_the_nightly_backup_goes_on_and_still_knows_its_deployment(site, tmp_path):
    leaver, nightly = site.user(), tmp_path / "nightly"
    leaver.upload(b"1")
    backups.back_up(site.backend, nightly)
    remove_user(site.backend.database, leaver.name, Removal(delete_projects=True))
    assert "0 users, 0 items" in backups.back_up(site.backend, nightly)
    with closing(Backend(Settings.load(tmp_path / "other"))) as other:
        other.prepare()
        with pytest.raises(Conflict, match="has users that this deployment has not"):
            backups.back_up(other, nightly)
        backups.restore(other, nightly)
        backups.back_up(other, nightly)
        with pytest.raises(Conflict, match="has had users"):
            backups.restore(other, nightly)


@pytest.mark.slow
def test_the_command_removes_a_user_while_no_server_runs(tmp_path):
    with running_site(tmp_path, ()) as site:
        leaver, successor = site.user(), site.user()
        leaver.upload(b"1")
    assert "items: 1" in morphomodes("users", "remove", leaver.name, "--data", tmp_path, status=1).stderr
    morphomodes("users", "remove", leaver.name, "--data", tmp_path, "--hand-to", successor.name)
    with closing(Backend(Settings.load(tmp_path))) as backend, backend.database.read() as session:
        assert session.scalars(select(User.name)).all() == [successor.name]
        assert [project.owner.name for project in session.scalars(select(Project))] == [successor.name] * 2
