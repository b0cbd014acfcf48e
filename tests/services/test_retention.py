"""Deletion by tag and age, once and by rule."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import get_args

import pytest
from sqlalchemy import update

from morphomodes.client.responses import COLLECTIONS
from morphomodes_platform.backend import Backend
from morphomodes_platform.keeping import deleting, retention, selection, usage
from morphomodes_platform.tables import IN_PLACE, File
from tests.support.shelves import RESULT, age, home, item_ids, share, work_off
from tests.support.waiting import until


@pytest.fixture
def site(new_site):
    with new_site() as running:
        yield running


@pytest.fixture
def user(site):
    with site.user() as made:
        yield made


def delete(site, user, **body):
    """Delete, and check that a dry run has said the same and that the answer is true."""
    path, before = f"/v1/projects/{home(user)}/deletions", item_ids(site)
    trial = user.ok("POST", path, json=body | {"dry_run": True})
    assert item_ids(site) == before
    done = user.ok("POST", path, json=body)
    assert trial == done | {"dry_run": True} != done
    assert before - item_ids(site) == ids(done["deleted"])
    return done


def ids(entries):
    return {entry["id"] for entry in entries}


def reasons(answer):
    return {entry["id"]: entry["reason"] for entry in answer["kept"]}


def chain(user, run):
    """A run and its steps."""
    steps = user.ok("GET", f"/v1/runs/{run['id']}")["inputs"]
    return {run["id"]} | ids(step for step in steps if step["role"] != "dataset")


def test_every_kind_can_be_chosen():
    assert set(get_args(selection.Kind)) == set(COLLECTIONS)


def test_only_what_has_every_tag_the_age_and_the_kind_goes(site, user):
    both, one = user.upload(b"1", tags=["a", "b"]), user.upload(b"2", tags="a", metadata="b=b")
    look = user.ok("POST", "/v1/inspections", params={"tags": ["a", "b"]}, content=b"3")
    elsewhere = user.upload(b"4", tags=["a", "b"], project=user.start("projects", name="other")["id"])
    work_off(site)
    age(site, 10)
    new = user.upload(b"5", tags=["a", "b"])
    work_off(site)
    assert delete(site, user, older_than_days=11)["deleted"] == []
    done = delete(site, user, tags=["a", "b"], older_than_days=9, kinds=["dataset"])
    assert done["deleted"] == [{"id": both["id"], "kind": "dataset", "name": "embryo.csv"}]
    assert item_ids(site) == ids([one, look, elsewhere, new])
    until(lambda: len(site.backend.store.keys("uploads/")) == 4, "the upload to leave the store")


def test_what_something_newer_depends_on_stays_unless_cascade_is_asked(site, user):
    old = user.upload(b"old")
    work_off(site)
    age(site, 10)
    other = user.upload(b"other")
    run = user.start("runs", datasets=[old["id"], other["id"]])
    work_off(site)
    done, whole_run = delete(site, user, older_than_days=5), chain(user, run)
    assert done["deleted"] == []
    assert run["id"] in reasons(done)[old["id"]]
    assert ids(delete(site, user, older_than_days=5, cascade=True)["deleted"]) == {old["id"], *whole_run}
    assert item_ids(site) == {other["id"]}


def test_a_run_goes_whole_or_not_at_all(site, user):
    dataset = user.upload(b"embryo")
    run = user.start("runs", datasets=[dataset["id"]], tags=["trial"])
    work_off(site)
    whole_run = chain(user, run)
    [modes] = [id_ for id_ in whole_run if id_.startswith("modes")]
    done = delete(site, user, older_than_days=0, kinds=["modes"], cascade=True)
    assert (done["deleted"], reasons(done)) == ([], {modes: f"It is a step of {run['id']}, and goes only with that."})
    defects = user.start("analyses/defects", modes=modes)
    assert defects["id"] in reasons(delete(site, user, tags=["trial"]))[run["id"]]
    user.ok("DELETE", f"/v1/analyses/{defects['id']}")
    assert ids(delete(site, user, tags=["trial"])["deleted"]) == whole_run


def test_work_that_is_unfinished_or_has_just_ended_is_not_expired(site, user):
    used = user.upload(b"used")
    work_off(site)
    modes, waiting = user.start("modes", dataset=used["id"]), user.upload(b"waiting", tags="mistake")
    age(site, 10)
    done = delete(site, user, older_than_days=5, cascade=True)
    assert (done["deleted"], reasons(done)[waiting["id"]]) == ([], "It is not finished.")
    assert modes["id"] in reasons(done)[used["id"]]
    assert ids(delete(site, user, tags=["mistake"])["deleted"]) == {waiting["id"]}
    work_off(site)
    done = delete(site, user, older_than_days=5)
    assert (done["deleted"], "ended since" in reasons(done)[modes["id"]]) == ([], True)


def test_only_bytes_that_leave_the_store_are_freed(site, user):
    first, imported = user.upload(b"x" * 70, tags="first"), user.upload(b"y" * 30, tags="imported")
    work_off(site)
    user.ok("POST", "/v1/datasets", params={"source": first["id"], "tags": "twin"})
    other = user.start("projects", name="other")["id"]
    user.ok("POST", "/v1/datasets", params={"source": first["id"], "project": other})
    with site.backend.database.write() as transaction:
        original = File.item_id == imported["id"], File.name == "original"
        transaction.execute(update(File).where(*original).values(key=f"{IN_PLACE}export.csv"))
    freed = [delete(site, user, tags=[tag])["freed_bytes"] for tag in ("first", "twin", "imported")]
    assert freed == [0, RESULT, RESULT]


def test_batches_add_up_to_the_dry_run(site, user, monkeypatch):
    monkeypatch.setattr(deleting, "_BATCH", 1)
    dataset = user.upload(b"x" * 70, tags="old")
    user.ok("POST", "/v1/datasets", params={"source": dataset["id"], "tags": "old"})
    user.start("models", modes=[user.start("modes", dataset=dataset["id"])["id"]])
    work_off(site)
    assert delete(site, user, tags=["old"], cascade=True)["freed_bytes"] == 70 + 3 * RESULT
    assert item_ids(site) == set()


def test_what_is_used_or_relabelled_between_the_choice_and_the_deletion_stays(site, user, monkeypatch):
    used, relabelled, unwanted = (user.upload(content, tags="old") for content in (b"1", b"2", b"3"))
    batches = deleting._batches

    def meanwhile(units):
        user.start("modes", dataset=used["id"])
        user.ok("PATCH", f"/v1/datasets/{relabelled['id']}", json={"tags": []})
        return batches(units)

    monkeypatch.setattr(deleting, "_batches", meanwhile)
    done = user.ok("POST", f"/v1/projects/{home(user)}/deletions", json={"tags": ["old"]})
    assert (ids(done["deleted"]), ids(done["kept"])) == ({unwanted["id"]}, {used["id"]})
    assert item_ids(site) > ids([used, relabelled])


def test_a_vague_or_misplaced_request_deletes_nothing(site, user):
    dataset, project = user.upload(b"1", tags="a"), f"/v1/projects/{home(user)}"
    bodies = [{}, {"kinds": ["dataset"]}, {"tags": ["a"], "kinds": []}, {"tags": ["a"], "kinds": ["datasets"]}]
    bodies += [{"older_than_days": days} for days in (-1, False, 1e30)] + [{"tags": ["a"], "dryrun": True}]
    answers = [user.post(f"{project}/deletions", json=body) for body in bodies]
    answers += [user.post(f"{project}/deletions?dry_run=true", json={"tags": ["a"]})]
    rules = [{"tags": ["a"]}, {"older_than_days": 0}, {"older_than_days": 1, "cascade": True}]
    answers += [user.put(f"{project}/retention", json={"rules": [rule]}) for rule in rules]
    answers += [user.put(f"{project}/retention?dry_run=true", json={"rules": [{"older_than_days": 1}]})]
    assert {answer.status_code for answer in answers} == {422}
    assert (item_ids(site), user.ok("GET", f"{project}/retention")["rules"]) == ({dataset["id"]}, [])


def test_rules_delete_what_their_dry_run_said_and_record_it_once(site, user):
    path, editor = f"/v1/projects/{home(user)}/retention", site.user()
    share(user, home(user), editor, "editor")
    spare, plain = user.upload(b"1"), user.upload(b"2")
    kept = user.start("runs", datasets=[spare["id"]], tags=["keep"])
    run = user.start("runs", datasets=[plain["id"]])
    work_off(site)
    age(site, 40)
    young = user.upload(b"3")
    work_off(site)
    before, doomed = item_ids(site), {plain["id"], *chain(user, run)}
    terms = {"rules": [{"older_than_days": 30, "kinds": ["dataset"]}, {"older_than_days": 7, "kinds": ["run"]}]}

    trial = editor.ok("POST", f"{path}/dry-run", json=terms)
    assert (ids(trial["deleted"]), ids(trial["kept"])) == (doomed, ids([spare, kept]))
    assert "'keep'" in reasons(trial)[kept["id"]]
    later = user.ok("POST", f"{path}/dry-run", json=terms | {"days_ahead": 31})
    assert ids(later["deleted"]) == {young["id"], *doomed}
    assert editor.put(path, json=terms).status_code == 403
    retention.enforce(site.backend)
    assert item_ids(site) == before

    assert user.ok("PUT", path, json=terms) == editor.ok("GET", path)
    with ThreadPoolExecutor() as pool:
        list(pool.map(retention.enforce, [site.backend] * 4))
    until(lambda: item_ids(site) == before - doomed, "the rules to act")
    log = user.ok("GET", f"{path}/log")["items"]
    assert sorted(entry["id"] for entry in log) == sorted(doomed)
    assert {entry["id"] for entry in log if entry["rule"]["older_than_days"] == 30} == {plain["id"]}

    assert ids(delete(site, user, older_than_days=1, cascade=True)["kept"]) == ids([spare, kept])
    assert kept["id"] in ids(delete(site, user, tags=["keep"])["deleted"])


def test_the_server_applies_rules_by_itself_again_and_again(site, user):
    user.ok("PUT", f"/v1/projects/{home(user)}/retention", json={"rules": [{"older_than_days": 1e-6}]})
    retention.enforce(site.backend)
    user.upload(b"short-lived")
    work_off(site)
    until(lambda: not item_ids(site), "the dataset to expire")


def test_rules_that_are_withdrawn_stop_at_the_next_batch(site, user, monkeypatch):
    path, batches, withdrawn = f"/v1/projects/{home(user)}/retention", deleting._batches, []
    user.upload(b"1"), user.upload(b"2")
    work_off(site)
    age(site, 2)

    def withdraw_after_one(units):
        first, second = batches(units)
        yield first
        user.ok("PUT", path, json={"rules": []})
        yield second
        withdrawn.append(True)

    monkeypatch.setattr(deleting, "_BATCH", 1)
    monkeypatch.setattr(deleting, "_batches", withdraw_after_one)
    user.ok("PUT", path, json={"rules": [{"older_than_days": 1}]})
    retention.enforce(site.backend)
    until(lambda: withdrawn, "both batches")
    assert len(item_ids(site)) == 1


def test_a_round_with_nothing_due_writes_nothing(site, user, monkeypatch):
    user.upload(b"1")
    user.ok("PUT", f"/v1/projects/{home(user)}/retention", json={"rules": [{"older_than_days": 30}]})
    retention.enforce(site.backend)
    with closing(Backend(site.backend.settings)) as another_process:
        monkeypatch.setattr(another_process.database, "write", lambda: pytest.fail("It took the lock."))
        retention.enforce(another_process)
        usage.meter(another_process)
