import hashlib
import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from tests.support.site import QUICK, small_embryo


def test_work_can_be_chained_before_its_input_is_ready(user):
    upload = user.post("/v1/datasets?filename=embryo.csv", content=small_embryo())
    dataset = upload.json()
    modes = user.start("modes", dataset=dataset["id"], l_max=2)
    model = user.start("models", modes=[modes["id"]], method="isotropic")
    assert (upload.status_code, upload.headers["Location"]) == (202, f"/v1/datasets/{dataset['id']}")
    assert model["job"]["state"] == "queued"
    user.finish(model)
    assert user.ok("GET", f"/v1/models/{model['id']}")["summary"]["modes"] == 25


def test_the_services_give_what_the_library_gives(finished, tmp_path):
    (tmp_path / "embryo.csv").write_bytes(small_embryo())
    modes = mm.coarsen(mm.preprocess(mm.read_tracks(tmp_path / "embryo.csv")), l_max=2)
    model = mm.learn([modes], method="isotropic")
    served = {
        name: pl.read_csv(finished.owner.get(f"/v1/runs/{finished.run}/files/{name}.csv").content)
        for name in ("modes", "matrix")
    }
    assert served["modes"].columns == ["t", *modes.labels]
    assert served["matrix"].columns[1:] == served["matrix"][:, 0].to_list() == modes.labels
    np.testing.assert_allclose(served["modes"].to_numpy()[:, 1:], modes.values, rtol=1e-8, atol=1e-20)
    np.testing.assert_allclose(served["matrix"][:, 1:].to_numpy(), model.matrix, rtol=1e-5)


def test_a_result_records_its_inputs_parameters_seed_and_version(finished):
    dataset = finished.owner.ok("GET", f"/v1/datasets/{finished.dataset}")
    modes = finished.owner.ok("GET", f"/v1/modes/{finished.modes}")
    cells = finished.owner.get(f"/v1/datasets/{finished.dataset}/files/cells.npz").content
    assert dataset["provenance"]["inputs"][0]["sha256"] == hashlib.sha256(small_embryo()).hexdigest()
    assert modes["provenance"]["inputs"] == [
        {"role": "dataset", "id": finished.dataset, "sha256": hashlib.sha256(cells).hexdigest()}
    ]
    assert (modes["provenance"]["seed"], modes["provenance"]["version"]) == (0, mm.__version__)
    assert modes["provenance"]["parameters"]["n_max"] is None
    assert modes["provenance"]["resolved"]["coarsen"]["n_max"] == 8
    assert modes["owner"] == finished.owner.name


def test_a_run_has_the_log_of_its_steps_which_is_read_by_cursor(finished):
    path = f"/v1/jobs/{finished.job}/log"
    whole = finished.owner.ok("GET", path)
    head = finished.owner.ok("GET", path, params={"limit": 3})
    rest = finished.owner.ok("GET", path, params={"cursor": head["cursor"]})
    assert head["lines"] + rest["lines"] == whole["lines"]
    assert finished.owner.ok("GET", path, params={"cursor": rest["cursor"]}) == {"lines": [], "cursor": rest["cursor"]}
    started = [line["message"] for line in whole["lines"] if line["message"].startswith("Started")]
    assert started == ["Started ingest.", "Started coarsen.", "Started learn.", "Started flow.", "Started report."]


def test_events_follow_a_job_to_its_end_and_resume_from_an_id(user):
    modes = user.start("modes", dataset=user.upload()["id"])

    def events(**headers):
        text = user.get(f"/v1/jobs/{modes['job']['id']}/events", headers=headers).text
        return [dict(line.split(": ", 1) for line in block.splitlines()) for block in text.strip().split("\n\n")]

    live = events()
    lines = [event for event in live if event.get("event") == "log"]
    assert json.loads(live[-1]["data"])["state"] == "succeeded"
    assert [event for event in events(**{"Last-Event-ID": lines[0]["id"]}) if event["event"] == "log"] == lines[1:]


def test_a_run_on_a_flat_file_fails_with_the_cause(user):
    table = pl.read_csv(small_embryo()).with_columns(pl.col("^z.*$") * 0)
    dataset = user.upload(table.write_csv().encode(), filename="flat.csv")
    run = user.start("runs", datasets=[dataset["id"]])
    error = user.finish(run, "failed")["error"]
    assert (error["code"], error["job"]) == ("unsuitable-data", dataset["job"]["id"])
    assert "flat.csv" in error["detail"]
    assert "not spherical" in error["detail"]
    refused = user.get(f"/v1/runs/{run['id']}/files/report.html")
    assert (refused.status_code, "not spherical" in refused.json()["detail"]) == (409, True)


def test_a_run_downloads_as_one_archive_with_its_provenance(finished):
    response = finished.owner.get(f"/v1/runs/{finished.run}/archive", params={"originals": True})
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    sums = dict(line.split("  ")[::-1] for line in archive.read("SHA256SUMS").decode().splitlines())
    assert {"report.html", "modes.csv", "matrix.csv", "defects.csv", "summary.json"} <= sums.keys()
    assert {name: hashlib.sha256(archive.read(name)).hexdigest() for name in sums} == sums
    assert archive.read(f"steps/{finished.dataset}/original") == small_embryo()
    assert mm.Model.load(archive.open(f"steps/{finished.model}/model.npz")).method == "isotropic"
    assert mm.Flow.load(archive.open(f"steps/{finished.flow}/flow.npz")).dispersal > 0
    steps = json.loads(archive.read("provenance.json"))["steps"]
    assert [step["provenance"]["task"] for step in steps] == ["ingest", "coarsen", "learn", "flow", "report"]


@pytest.mark.parametrize(
    ("options", "tasks"), [({}, ["align", "learn", "flow"]), ({"align": False, "until": "modes"}, [])]
)
def test_several_embryos_are_aligned_and_train_one_model_unless_told_otherwise(site, options, tasks):
    user = site.user()
    datasets = [user.upload(small_embryo(seed))["id"] for seed in (0, 1)]
    run = user.start("runs", datasets=datasets, **QUICK, **options)
    steps = [step["task"] for step in user.finish(run)["steps"]]
    assert steps == ["ingest", "ingest", "coarsen", "coarsen", *tasks, "report"]
    summary = user.ok("GET", f"/v1/runs/{run['id']}")["summary"]
    assert len(summary["embryos"]) == 2
    assert ("matrix.csv" in summary["files"]) == bool(tasks)


def test_the_preset_reaches_every_stage_and_yields_to_what_is_given(site):
    user = site.user()
    dataset = user.upload(preset="paper", centring="steady")
    run = user.start("runs", datasets=[dataset["id"]], preset="paper")
    user.ok("POST", f"/v1/jobs/{run['job']['id']}/cancel")
    ingest = user.ok("GET", f"/v1/datasets/{dataset['id']}")["parameters"]
    assert (ingest["outliers"], ingest["centring"]) == ("percentile", "steady")
    assert user.ok("GET", f"/v1/runs/{run['id']}")["parameters"]["method"] == "paper"


def test_identical_work_is_reused_within_a_project_and_nowhere_else(finished):
    owner, stranger = finished.owner, finished.site.user()
    stored = owner.ok("GET", "/v1/me")["storage_used"]
    again = owner.start("runs", datasets=[owner.upload()["id"]], **QUICK)
    assert (again["job"]["state"], again["id"] != finished.run) == ("succeeded", True)
    assert owner.ok("GET", "/v1/me")["storage_used"] == stored
    assert owner.finish(owner.start("modes", dataset=finished.dataset, l_max=2))["reused_from"]
    assert not owner.finish(owner.start("modes", dataset=finished.dataset, l_max=2, seed=99))["reused_from"]
    assert not stranger.finish(stranger.upload())["reused_from"]
