"""`morphomodes run`, as a pipeline calls it."""

import json
import os
import shutil
import signal
import subprocess

import numpy as np
import polars as pl
import psutil
import pytest

import morphomodes as mm
from tests.support.outside import outside
from tests.support.site import COMMAND, environment, morphomodes
from tests.support.waiting import until

QUICK = ("--l-max", "2", "--method", "isotropic", "--no-report-figures")


def test_a_real_embryo_runs_with_no_option_and_its_model_follows_the_density(tmp_path):
    done = morphomodes("run", outside("data/ascidian/Pm08.csv"), "--out", tmp_path)
    assert done.stdout == f"{tmp_path / 'report.html'}\n"
    warnings = " ".join(json.loads((tmp_path / "summary.json").read_text())["warnings"])
    for text in (warnings, done.stderr):
        assert "thick shell" in text
        assert "pole is ill-defined" in text
    assert done.stderr.count("pole is ill-defined") == 1
    assert pl.read_csv(tmp_path / "defects.csv").columns[:7] == ["frame", "t", "x", "y", "z", "charge", "kind"]

    # From the two tables alone, with none of the product's own scoring.
    from scipy.linalg import expm

    table, matrix = (
        pl.read_csv(tmp_path / "modes.csv").to_numpy(),
        pl.read_csv(tmp_path / "matrix.csv")[:, 1:].to_numpy(),
    )
    times, data = table[2:78, 0], table[2:78, 1:]
    solution = np.array([expm(matrix * (t - times[0])) @ data[0] for t in times])
    assert np.linalg.norm((solution - data)[:, 1:25]) < 0.25 * np.linalg.norm(data[:, 1:25])


def test_a_run_writes_the_file_that_repeats_it(user, embryo, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    morphomodes("run", embryo, "--out", first, "--k", "8", "--scale", "2,2,2", *QUICK, **user.variables)
    morphomodes("run", "--parameters", first / "parameters.json", "--out", second)
    for name in ("modes.csv", "matrix.csv", "defects.csv", "parameters.json"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert mm.Modes.load(second / "modes.npz").k == 8


def test_flags_win_over_the_preset_and_the_preset_over_the_file(embryo, tmp_path):
    (tmp_path / "mine.toml").write_text('\ufeffk = 7\nl-max = 3\noutliers = "none"\nuntil = "modes"\n')
    arguments = "--parameters", tmp_path / "mine.toml", "--preset", "paper", "--l-max", "2", "--no-report-figures"
    morphomodes("run", embryo, "--out", tmp_path / "out", *arguments)
    used = json.loads((tmp_path / "out/parameters.json").read_text())["parameters"]
    assert (used["k"], used["l_max"], used["outliers"]) == (7, 2, "percentile")


@pytest.mark.parametrize("remote", [False, True], ids=["here", "on a server"])
def test_a_bad_file_in_a_batch_fails_alone_and_sets_the_exit_code(request, embryo, tmp_path, remote):
    variables = request.getfixturevalue("user").variables if remote else {}
    (tmp_path / "notes.txt").write_text("Remember to feed the fish.\n")
    folder = tmp_path / "a folder"
    folder.mkdir()
    shutil.copy(embryo, folder)
    files = tmp_path / "notes.txt", embryo, folder
    done = morphomodes("run", *files, "--batch", "--out", tmp_path / "out", "--json", *QUICK, status=1, **variables)
    assert f"Error: {json.loads(done.stdout)[0]['error']['detail']}" in done.stderr
    assert [outcome["state"] for outcome in json.loads(done.stdout)] == ["failed", "succeeded", "succeeded"]
    assert (tmp_path / "out/embryo/modes.csv").read_bytes() == (tmp_path / "out/a folder/modes.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing.csv"], 1, "There is no file missing.csv"),
        (["embryo.csv", "--l-max", "10000"], 2, "--l-max is 10000"),
        (["embryo.csv", "--frame-interval", "nan"], 2, "--frame-interval is nan"),
        (["embryo.csv", "--preset", "mine"], 2, "Choose from: paper"),
        (["embryo.csv", "--parameters", "embryo.csv"], 2, "neither JSON nor TOML"),
        (["embryo.csv", "--parameters", os.devnull], 2, "is empty"),
        (["embryo.csv", "--out", "embryo.csv/results"], 2, "not a folder"),
        (["embryo.csv", "--server", "example"], 2, "MORPHOMODES_KEY"),
    ],
)
def test_a_mistake_is_refused_in_words_before_anything_starts(embryo, arguments, status, words):
    done = morphomodes("run", "--out", "out", *arguments, "--json", status=status, cwd=embryo.parent)
    assert words in done.stderr
    assert words in json.loads(done.stdout)["error"]["detail"]
    assert not (embryo.parent / "out").exists()


def test_trouble_with_the_server_has_an_exit_code_of_its_own(user, embryo, tmp_path):
    from tests.support.servers import free_port

    arguments = "run", embryo, "--out", tmp_path
    assert "not known" in morphomodes(*arguments, "--key", "mm_wrong", status=3, **user.variables).stderr
    nobody = f"http://127.0.0.1:{free_port()}"
    assert "does not answer" in morphomodes(*arguments, "--server", nobody, status=3, **user.variables).stderr


def interrupt(arguments, number, variables, start=("run", "--refits", "32")):
    """Start a run, signal it while it learns, and return its exit code and the processes that it had."""
    command = [*COMMAND, *start, *map(str, arguments)]

    def as_on_a_terminal():  # a background job inherits them ignored
        for each in (signal.SIGINT, signal.SIGHUP):
            signal.signal(each, signal.SIG_DFL)

    options = {"stderr": subprocess.PIPE, "text": True, "env": environment(**variables), "preexec_fn": as_on_a_terminal}
    with psutil.Popen(command, **options) as process:
        assert any("learn:" in line and "starting" not in line for line in process.stderr)
        family = process.children(recursive=True)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
        return process.wait(), family


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, 129)])
def test_a_local_run_starts_no_worker_and_if_interrupted_leaves_nothing(embryo, tmp_path, number, status):
    (tmp_path / "temporary").mkdir()
    code, family = interrupt([embryo, "--out", tmp_path / "out"], number, {"TMPDIR": str(tmp_path / "temporary")})
    assert (code, family) == (status, [])
    assert not (tmp_path / "out").exists()
    assert not list((tmp_path / "temporary").glob("morphomodes*"))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGHUP, 129), (signal.SIGKILL, -9)])
def test_an_interrupted_demo_leaves_no_process_behind(tmp_path, number, status):
    (tmp_path / "temporary").mkdir()
    code, family = interrupt(["--out", tmp_path / "out"], number, {"TMPDIR": str(tmp_path / "temporary")}, ["demo"])
    assert (code, len(family)) == (status, 4)
    until(lambda: not any(each.is_running() and each.status() != "zombie" for each in family), "the workers to end")
    assert number == signal.SIGKILL or not list((tmp_path / "temporary").glob("morphomodes*"))


@pytest.mark.parametrize(
    ("variables", "code", "words"),
    [
        ({"MORPHOMODES_LIMITS__MAX_FRAMES": "5"}, "limit-exceeded", "raise MORPHOMODES_LIMITS__MAX_FRAMES."),
        ({"MORPHOMODES_MEMORY_LIMIT": "1MB"}, "memory-limit", "memory limit of 1.0 MB"),
        ({"MORPHOMODES_TIME_LIMIT": "0.001"}, "time-limit", "time limit of 0.001 s"),
    ],
)
def test_a_local_run_keeps_the_limits_of_its_environment(embryo, tmp_path, variables, code, words):
    done = morphomodes("run", embryo, "--out", tmp_path / "out", "--json", status=1, **variables)
    assert json.loads(done.stdout)["error"]["code"] == code
    assert words in done.stderr


def test_a_server_s_messages_name_flags_in_the_command_and_parameters_in_the_api(user, embryo, tmp_path):
    done = morphomodes("run", embryo, "--out", tmp_path, "--x-column", "`k`", status=1, **user.variables)
    assert "--x-column is '`k`'" in done.stderr
    assert "`x_column` is '`k`'" in user.ok("GET", "/v1/runs")["items"][0]["job"]["error"]["detail"]


def test_an_interrupted_run_is_cancelled_on_its_server(user, embryo, tmp_path):
    interrupt([embryo, "--out", tmp_path / "out"], signal.SIGINT, user.variables)
    assert [run["state"] for run in user.ok("GET", "/v1/runs")["items"]] == ["cancelled"]
