"""An embedded server on a small disk of its own: a tmpfs that only a namespace of this test can see."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from morphomodes_platform.errors import DiskFull
from morphomodes_platform.jobs.transfers import Transfers
from tests.support.servers import Server, program
from tests.support.site import COMMAND, User, environment
from tests.support.waiting import until

MEGABYTES = 40


class Disk:
    def __init__(self, folder, holder):
        self._folder, self.inside = folder, folder / "disk"
        self._enter = [program("nsenter"), f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]
        self.outside = Path(f"/proc/{holder.pid}/root{self.inside}")
        added = subprocess.run(self._command("users", "add", "someone"), capture_output=True, env=environment())
        assert added.returncode == 0, added.stderr
        self.key = added.stdout.decode().strip()

    def _command(self, *arguments):
        return [*self._enter, *COMMAND, *arguments, "--data", self.inside / "data"]

    @contextmanager
    def served(self):
        log = self._folder / "log"
        log.write_text("")

        def address():
            return re.search(r"is at (\S+) and", log.read_text())

        server = Server(self._command("serve", "--port=0"), address, log, env=environment())
        try:
            server.start()
            with User(address()[1], self.key) as user:
                yield user
        finally:
            server.stop()

    def fill(self, path):
        with suppress(OSError), path.open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))
        assert shutil.disk_usage(self.outside).free == 0


@pytest.fixture
def disk(tmp_path):
    (tmp_path / "disk").mkdir()
    mount = f'mount -t tmpfs -o size={MEGABYTES}m tmpfs "$0" && echo mounted && read end'
    command = [program("unshare"), "--user", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path / "disk"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system lets no user mount a file system in a namespace")
        yield Disk(tmp_path, holder)


def particles(user, megabytes):
    """A job whose result has about this size."""
    return user.start("particles", particles=1000, frames=megabytes * 55)


def test_a_job_that_fills_the_disk_fails_once_and_frees_it(disk):
    with disk.served() as user:
        # The first has no room to write its result, and the second none to store it.
        jobs = [particles(user, megabytes) for megabytes in (2 * MEGABYTES, 25)]
        assert [(user.job(each, wait=90)["error"] or {}).get("code") for each in jobs] == ["disk-full"] * 2
        assert [user.job(each)["attempts"] for each in jobs] == [1, 1]
        assert shutil.disk_usage(disk.outside).used < 8e6
        assert user.get("/readyz").status_code == 200
        user.finish(particles(user, 1))


def test_a_result_that_found_no_room_is_closed_so_that_deleting_it_frees_the_disk(tmp_path):
    class FullStore:
        def keep(self, key, chunks):
            stream = iter(chunks)
            next(stream)
            raise DiskFull

    (result := tmp_path / "result").write_bytes(b"x")
    with pytest.raises(DiskFull) as failure:
        Transfers(FullStore(), lambda: None, lambda: None).keep_all([result], "results/")
    assert failure.tb  # the error is still held, as it is until the collector comes
    assert str(result) not in [file.path for file in psutil.Process().open_files()]


def test_on_a_disk_that_something_else_has_filled_users_can_cancel_and_delete_also_after_a_restart(disk):
    with disk.served() as user:
        large = user.upload(os.urandom(15_000_000))
        user.finish(large, "failed")
        endless = user.start("particles", particles=1, frames=10_000, frame_interval=1000)
        waiting = [user.start("modes", dataset=endless["id"], seed=seed) for seed in range(3)]
        disk.fill(disk.outside / "stranger")
        ready = user.get("/readyz")
        assert (ready.status_code, "disk is full" in ready.json()["detail"]) == (503, True)
        for refused in (user.post("/v1/datasets", content=b"x"), user.post("/v1/particles", json={})):
            assert (refused.status_code, refused.json()["code"]) == (503, "disk-full")
        for each in (*waiting, endless):
            user.ok("POST", f"/v1/jobs/{each['job']['id']}/cancel")
    disk.fill(disk.outside / "stranger")
    with disk.served() as user:
        user.ok("POST", f"/v1/jobs/{large['job']['id']}/retry")
        assert user.finish(large, "failed")["error"]["code"] == "disk-full"
        user.ok("DELETE", f"/v1/datasets/{large['id']}")
        until(lambda: user.get("/readyz").is_success, "the deletion to free the disk")
        user.finish(user.upload())


def test_a_server_that_was_killed_with_its_scratch_full_and_no_reserve_starts_again(disk):
    left = disk.outside / "data" / "scratch" / f"morphomodes-worker-{16 * '0'}"
    left.mkdir(parents=True)
    (disk.outside / "data" / "morphomodes.sqlite-reserve").unlink(missing_ok=True)
    disk.fill(left / "result")
    with disk.served() as user:
        assert user.get("/readyz").status_code == 200
