"""`morphomodes doctor`, on a sound machine and with each kind of fault."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest
import torch

from benchmarks.operations import stand_in_gpu
from morphomodes.matrix.learning import device
from morphomodes.matrix.learning.evaluation import Accelerator
from morphomodes_cli import checks
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import OLDEST_SQLITE
from morphomodes_platform.settings import Settings
from tests.support.servers import as_settings, free_port
from tests.support.site import morphomodes


@pytest.fixture
def examine(tmp_path, monkeypatch):
    """The findings by name, without the slow check of the libraries."""
    monkeypatch.setattr(checks, "_COMPILED", ("json",))
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("MORPHOMODES_")]:
        monkeypatch.delenv(name)

    def run(asked="cpu", **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        found = dict(checks.check_all(None, asked))
        assert all(each.remedy for each in found.values() if each.state != "ok")
        return found

    return run


def failed(found):
    return {name for name, each in found.items() if each.state == "failed"}


@pytest.mark.slow
def test_a_sound_machine_passes_and_is_left_as_it_was(tmp_path):
    found = json.loads(morphomodes("doctor", "--json", cwd=tmp_path).stdout)["checks"]
    assert " ".join(each["check"] for each in found) == "python sqlite database queue storage data scratch temp device"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_library_that_kills_its_process_is_named_with_a_remedy_and_an_exit_code(tmp_path):
    (tmp_path / "numba.py").write_text("import os; os.kill(os.getpid(), 9)")
    shown = morphomodes("doctor", status=1, cwd=tmp_path, PYTHONPATH=str(tmp_path)).stdout.splitlines()
    assert shown[0].startswith("failed   python")
    assert "cannot load numba" in shown[0]
    assert "Install morphomodes again" in shown[1]


def test_the_oldest_sqlite_that_the_platform_takes_passes_and_an_older_one_fails(examine, monkeypatch):
    for minor, failures in ((OLDEST_SQLITE[1], set()), (OLDEST_SQLITE[1] - 1, {"sqlite"})):
        monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, minor, 0))
        assert failed(examine()) == failures


def test_a_wrong_setting_and_a_damaged_database_are_findings(examine, tmp_path):
    (tmp_path / "morphomodes.sqlite").write_text("This is no database, and is long enough to be taken for one.")
    assert failed(examine(MORPHOMODES_DATA=tmp_path)) == {"database"}
    assert "MORPHOMODES_LEASE" in examine(MORPHOMODES_LEASE="soon")["settings"].text


def test_a_disk_that_is_full_or_nearly_so_and_a_folder_that_cannot_be_made_are_told(examine, tmp_path, monkeypatch):
    for free, state in ((10**12, "ok"), (10**9, "warning"), (1000, "failed")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: SimpleNamespace(free=free))
        assert {examine()[name].state for name in ("data", "scratch", "temp")} == {state}
    (tmp_path / "file").touch()
    assert "cannot be written" in examine(MORPHOMODES_SCRATCH=tmp_path / "file/scratch")["scratch"].text


@pytest.mark.slow
def test_each_server_that_is_away_is_named_and_no_password_is_shown(examine):
    nobody = f"127.0.0.1:{free_port()}"
    found = examine(
        MORPHOMODES_DATABASE_URL=f"postgresql://user:hunter2@{nobody}/data",
        MORPHOMODES_REDIS_URL=f"redis://:hunter2@{nobody}/0",
        MORPHOMODES_S3_ENDPOINT=f"http://{nobody}",
        MORPHOMODES_S3_ACCESS_KEY="key",
        MORPHOMODES_S3_SECRET_KEY="hunter2",
    )
    assert failed(found) == {"database", "queue", "storage"}
    assert all("refused" in found[name].text for name in failed(found))
    assert "hunter2" not in str(found)


def test_real_servers_need_migrating_then_pass_and_keep_nothing(examine, servers):
    variables = servers.environment()
    assert ["morphomodes migrate" in examine(**variables)[name].remedy for name in ("database", "storage")] == [
        True
    ] * 2
    with closing(Backend(Settings(**as_settings(variables)))) as backend:
        backend.prepare()
        assert {examine()[name].state for name in ("database", "queue", "storage")} == {"ok"}
        assert backend.store.raw._listed("") == []
    assert failed(examine(MORPHOMODES_S3_SECRET_KEY="wrong")) == {"storage"}


@pytest.mark.slow
def test_a_gpu_that_cannot_compute_is_a_warning_and_a_failure_if_it_is_asked_for(examine, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(device, "GPU", torch.device("meta"))
    assert [examine(asked)["device"].state for asked in ("cpu", "auto", "cuda")] == ["ok", "warning", "failed"]


@pytest.mark.slow
def test_the_two_devices_are_compared_and_one_that_errs_in_a_batch_is_found_out(examine, monkeypatch):
    launch = Accelerator.launch
    with stand_in_gpu():
        sound = examine("cuda")["device"]
        monkeypatch.setattr(Accelerator, "launch", lambda *given: launch(*given) * (len(given[1]) == 1))
        assert (sound.state, examine("cuda")["device"].state) == ("ok", "failed")
    assert "on the GPU" in sound.text
