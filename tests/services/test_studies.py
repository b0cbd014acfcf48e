"""Studies over HTTP: separate jobs for each embryo, reused, and the tables of the library."""

import json
import zipfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from rocrate.rocrate import ROCrate

import morphomodes as mm
from morphomodes.core.folder import CRATE, PROVENANCE, SUMS, check_room
from morphomodes.pipeline.plan import study_files
from morphomodes_platform.jobs import lease
from tests.support.site import study_embryo

pytestmark = pytest.mark.slow

FILES = {"a.csv": "control", "broken.csv": "mutant", "b.csv": "control", "c.csv": "mutant", "d.csv": "mutant"}
BROKEN = b"just,some\nwords,here\n"


def content(name):
    return BROKEN if name == "broken.csv" else study_embryo(list(FILES).index(name))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name in FILES:
        (folder / name).write_bytes(content(name))
    pl.DataFrame({"file": list(FILES), "group": list(FILES.values())}).write_csv(folder / "samples.csv")
    return mm.study(folder / "samples.csv", out=folder / "out", seed=3)


def steps_of(user, study):
    return [user.ok("GET", f"/v1/jobs/{step['job']}") for step in user.job(study)["steps"]]


def test_a_study_leaves_a_bad_embryo_out_and_gives_the_tables_of_the_library(user, local, tmp_path):
    datasets = [user.upload(content(name), filename=name, metadata=f"group={FILES[name]}")["id"] for name in FILES]
    with user.client() as client:
        study = client.wait(client.study(datasets, seed=3))
        assert study.name == "control, mutant"
        assert {file.name for file in study.files} == set(study_files(2))
        [left_out] = [warning for warning in study.job.warnings if "left out" in warning]
        assert left_out == f"'broken' was left out. {client.job(datasets[1]).error.detail}"
        for path in local.files:
            if path.suffix == ".csv":
                served = client.download(study, path.name, tmp_path / path.name)
                assert_frame_equal(*(pl.read_csv(each, comment_prefix="#") for each in (served, path)), abs_tol=1e-6)
        with zipfile.ZipFile(client.download_archive(study, tmp_path / "study.zip")) as archive:
            assert json.loads(archive.read("provenance.json"))["study"]["id"] == study.id
            archive.extractall(unpacked := tmp_path / "unpacked")
        own = {path.name for path in unpacked.iterdir() if path.is_file()}
        assert own == {CRATE, PROVENANCE, SUMS, *(path.name for path in local.files)}
        assert check_room(unpacked, study_files(2)) == own
        differing = [path.name for path in local.files if path.read_bytes() != (unpacked / path.name).read_bytes()]
        assert differing == ["summary.json"]  # whose `parameters` on a server are only those of the comparison
        actions = ROCrate(unpacked).root_dataset["mentions"]
        assert [action["name"] for action in actions if action.get("error")] == ["Reading broken.csv"]

        # With one more embryo, only that one is computed.
        more = [datasets[0], datasets[2], client.wait(user.upload(study_embryo(9))["id"]).id]
        second = user.start("studies", datasets=more, labels=[{"group": "all"}] * 3, seed=3)
        assert [bool(step["reused_from"]) for step in steps_of(user, second)[3:]] == [True, True, False] * 2 + [False]
        client.delete(second["id"]), client.delete(study)
        assert [len(list(client.find(kind))) for kind in ("study", "modes", "flow", "analysis")] == [0] * 4
        assert len(list(client.find("dataset"))) == 6


def test_a_study_with_no_reference_left_fails_with_the_causes(user):
    datasets = [user.upload(BROKEN)["id"]] * 2
    study = user.start("studies", datasets=datasets, labels=[{"group": "a", "name": "x"}, {"group": "b"}])
    detail = user.finish(study, "failed")["error"]["detail"]
    assert "No embryo of the reference group 'a'" in detail
    assert "'x' was left out" in detail


def test_a_design_that_can_show_nothing_is_refused_at_once(user):
    datasets = [user.upload(BROKEN)["id"]] * 2
    apart = [{"group": "a", "batch": "1"}, {"group": "b", "batch": "2"}]
    for labels, words in [(apart, "No batch has embryos of both"), (None, "Give a value for `group`")]:
        response = user.post("/v1/studies", json={"datasets": datasets, "labels": labels, "name": "mine"})
        assert response.status_code == 422
        assert words in response.json()["detail"]
    assert user.ok("GET", "/v1/modes")["items"] == []


def test_a_hundred_embryos_are_accepted_and_show_progress(new_site):
    with new_site() as site:
        user = site.user()
        datasets = [user.upload(BROKEN), user.upload(BROKEN * 2)]
        label = {"batch": "1", "stage": 0, "dorsal": [1, 0, 0], "body_axis": [0, 0, 1]}
        labels = [label | {"group": "ab"[number % 2], "name": str(number)} for number in range(100)]
        study = user.start("studies", datasets=[datasets[0]["id"]] + [datasets[1]["id"]] * 99, labels=labels)
        assert len(study["job"]["steps"]) == 301
        user.ok("POST", f"/v1/jobs/{datasets[0]['job']['id']}/cancel")
        job = user.job(study)
        assert (job["state"], job["progress"] > 0) == ("queued", True)
        user.ok("POST", f"/v1/jobs/{job['id']}/cancel")
        assert user.ok("GET", "/v1/me")["jobs_waiting"] == 1


def test_the_comparison_waits_again_for_an_embryo_that_is_retried(new_site):
    with new_site() as site:
        user = site.user()
        dataset = user.upload(BROKEN)
        study = user.start("studies", datasets=[dataset["id"]] * 2, labels=[{"group": "a"}] * 2)
        user.ok("POST", f"/v1/jobs/{dataset['job']['id']}/cancel")
        *_, flow, last = study["job"]["steps"]
        assert lease.claim(site.backend, last["job"]).failures["dataset"] == ["Its ingest step was cancelled."] * 2
        user.ok("POST", f"/v1/jobs/{flow['job']}/retry")
        assert user.ok("GET", f"/v1/jobs/{last['job']}")["stage"] == "waiting for its input"
        assert lease.claim(site.backend, last["job"]) is None


def test_a_sample_sheet_is_read_on_the_server(user):
    def read(text, state):
        upload = user.ok("POST", "/v1/inspections", params={"filename": "my sheet.csv"}, content=text)
        sheet = user.start("sample-sheets", source=upload["id"])
        user.finish(sheet, state)
        return user.ok("GET", f"/v1/analyses/{sheet['id']}")

    assert read(b"file;group;frame interval;notes\nday1/a.csv;wt;2,5;fine\n", "succeeded")["summary"] == {
        "samples": [{"file": "a.csv", "label": {"group": "wt", "name": "a"}, "options": {"frame_interval": 2.5}}],
        "ignored": ["notes"],
    }
    assert "Row 2 of my_sheet.csv" in read(b"file,group,stage\na.csv,wt,early\n", "failed")["job"]["error"]["detail"]
