"""The other commands."""

import json
import os
import pty
import subprocess
import sys
import zipfile
from contextlib import suppress

import polars as pl
import pytest

import morphomodes as mm
from morphomodes.parameters.run import RunParameters
from morphomodes_cli.options import RUN_PANELS
from tests.support.site import COMMAND, User, environment, morphomodes

QUICK = ("--l-max", "2", "--method", "isotropic", "--no-report-figures")


def test_a_pipeline_goes_step_by_step(user, embryo, tmp_path):
    def call(*arguments, **options):
        return morphomodes(*arguments, **options, **user.variables).stdout

    dataset = call("upload", embryo, "--tag", "screen", "--metadata", "stage=shield").strip()
    run = call("submit", dataset, "--frame-interval", "2", *QUICK).strip()
    assert call("status", run, "--wait") == "succeeded\n"
    assert "Started learn." in call("logs", run, "--follow")
    assert call("list").split("\t")[:2] == [run, "succeeded"]
    assert [item["id"] for item in json.loads(call("list", "datasets", "--metadata", "stage=shield", "--json"))] == [
        dataset
    ]

    assert str(tmp_path / "out/report.html") in call("download", run, "--out", tmp_path / "out").splitlines()
    assert mm.Modes.load(tmp_path / "out/modes.npz").times[1] == 2
    call("download", run, "--out", tmp_path / "run.zip")
    assert "provenance.json" in zipfile.ZipFile(tmp_path / "run.zip").namelist()

    for name, model in (("there", run), ("here", tmp_path / "out")):
        call("simulate", model, "--duration", "200", "--rotate-degrees", "10", "--out", tmp_path / name)
    there, here = (mm.Modes.load(tmp_path / name / "modes.npz") for name in ("there", "here"))
    assert there.values == pytest.approx(here.values, rel=1e-9, abs=1e-20)
    assert (here.simulated, here.times[-1] - here.times[0]) == (True, 200)
    controls = [pl.read_csv(tmp_path / name / "modes-2.csv").to_numpy() for name in ("there", "here")]
    assert controls[0] == pytest.approx(controls[1], rel=1e-9, abs=1e-20)
    assert call("list", "flows").startswith("flow-")

    call("delete", run, status=1)
    call("delete", run, "--cascade")
    assert call("list") == ""


def test_a_cancelled_run_has_a_failing_status_until_it_is_retried(user, embryo):
    run = morphomodes("submit", embryo, "--refits", "32", **user.variables).stdout.strip()
    assert morphomodes("cancel", run, **user.variables).stdout == "cancelled\n"
    assert json.loads(morphomodes("status", run, "--json", status=1, **user.variables).stdout)["state"] == "cancelled"
    assert morphomodes("retry", run, **user.variables).stdout.strip() in ("queued", "running")
    morphomodes("cancel", run, **user.variables)


def test_a_terminal_gets_a_progress_bar_in_which_names_stay_text(user, embryo):
    named = embryo.rename(embryo.with_name("[bold]\x1b[31m.csv"))
    ours, theirs = pty.openpty()
    variables = environment(**user.variables, TERM="xterm")
    with subprocess.Popen(
        [*COMMAND, "upload", named, "--wait"], stdout=theirs, stderr=theirs, env=variables
    ) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    assert "━" in shown.decode()
    assert b"loading [bold]_[31m.csv" in shown


def test_inspect_says_what_was_understood_and_whether_it_suits(tmp_path):
    morphomodes("example", tmp_path / "example.csv", "--cells", "100", "--frames", "20")
    assert json.loads(morphomodes("inspect", tmp_path / "example.csv", "--json").stdout)["frames"] == 20
    shown = morphomodes(
        "inspect", tmp_path / "example.csv", "--scale", "1,1,0.001", "--length-unit", "µm", PYTHONIOENCODING="ascii"
    ).stdout
    assert "simulated" in shown
    assert "does not suit" in shown
    (tmp_path / "wrong.csv").write_text("a,b\n1,2\n")
    assert "--x-column" in morphomodes("inspect", tmp_path / "wrong.csv", status=1).stderr


def test_users_are_managed_by_command_before_and_while_a_server_runs(tmp_path):
    def users(*arguments, **options):
        return morphomodes("users", *arguments, "--data", tmp_path / "data", **options)

    [key] = users("add", "imaging", "--admin").stdout.splitlines()
    assert "already" in users("add", "imaging", status=1).stderr
    command = [*COMMAND, "serve", "--data", tmp_path / "data", "--port", "0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=environment()
    ) as server:
        try:
            address = next(word for word in server.stdout.readline().split() if word.startswith("http://127.0.0.1:"))
            users("change", "imaging", "--storage-quota", "2GB")
            reader = User(address, users("key", "imaging", "--read-only", "--days", "1").stdout.strip())
            account = reader.ok("GET", "/v1/me")
            assert (account["storage_quota"], account["read_only"], account["admin"]) == (2 * 10**9, True, True)
            users("revoke", "imaging", json.loads(users("keys", "imaging", "--json").stdout)[1]["id"])
            assert [each.get("/v1/me").status_code for each in (reader, User(address, key))] == [401, 200]
            assert "Another server" in morphomodes("serve", "--data", tmp_path / "data", "--port", "0", status=1).stderr
        finally:
            server.terminate()
    assert server.returncode == 0


def test_every_parameter_of_a_run_is_a_flag_and_no_two_stages_share_a_name():
    names = [name for model in RUN_PANELS.values() for name in model.model_fields if name != "seed"]
    assert sorted([*names, "seed"]) == sorted(RunParameters.model_fields)
    checks = [name for model in RUN_PANELS.values() for name in model.__pydantic_decorators__.model_validators]
    assert len(checks) == len(set(checks)), "a validator would hide another of the same name"


@pytest.mark.parametrize(
    ("statement", "allowed"),
    [
        ("import morphomodes_cli.main", set()),
        ("from morphomodes.client import Client", {"httpx"}),
        ("import morphomodes.pipeline.plan, morphomodes.client.responses", set()),
        (
            "import morphomodes_cli.embedded as e, morphomodes_platform.http.app; e.services()",
            {"fastapi", "sqlalchemy"},
        ),
        (
            "import morphomodes as mm; mm.Model, mm.find_defects, mm.read_tracks, mm.coarsen",
            {"numpy", "polars", "numba"},
        ),
    ],
)
def test_each_part_imports_only_what_it_needs(statement, allowed):
    heavy = {"torch", "numpy", "polars", "numba", "matplotlib", "pyshtools", "fastapi", "sqlalchemy", "httpx"}
    program = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert heavy & set(loaded) <= allowed


def test_a_result_handed_back_as_input_is_named_as_such(tmp_path):
    mm.Modes([0, 1], [[1.0] * 10] * 2).table().write_csv(tmp_path / "modes.csv")
    assert "a result of morphomodes" in morphomodes("inspect", tmp_path / "modes.csv", status=1).stderr
