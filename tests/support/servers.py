"""Real Postgres, Redis and SeaweedFS servers that the tests own, on free loopback ports."""

import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import httpx
import psutil
import psycopg
import pytest
import redis

from tests.support.waiting import until

_handed_out = set()


def free_port():
    """One below the range that the system hands out, and free at +10000 too, which SeaweedFS also opens.

    It may lie unused for a while, so processes that run tests side by side draw from different ports.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    while True:
        port = random.SystemRandom().randrange(12000 + worker, 22000, workers)
        with (
            suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.create_server(("127.0.0.1", port + 10000)),
        ):
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def program(name):
    places = [Path(sys.executable).parent, *sorted(Path("/usr/lib/postgresql").glob("*/bin")), Path("/usr/sbin")]
    found = shutil.which(name, path=os.pathsep.join([*map(str, places), os.environ["PATH"]]))
    return found or pytest.skip(f"{name} is not installed")


def as_settings(variables):
    ours = [name for name in variables if name.startswith("MORPHOMODES_")]
    return {name.removeprefix("MORPHOMODES_").lower(): variables[name] for name in ours}


def unprivileged(*paths):
    """Options for a process that must not be root, which is given these paths."""
    if os.geteuid() != 0:
        return {}
    for path in paths:
        shutil.chown(path, "nobody")
    return {"user": "nobody"}


def create_cluster(data, *options):
    """Make Postgres's data folder, and return the options for its process."""
    data.mkdir(exist_ok=True)
    user = unprivileged(data)
    create = [program("initdb"), "-D", data, "-E", "UTF8", "--no-sync", *options]
    subprocess.run(create, check=True, capture_output=True, cwd=data, **user)
    return user


def remove_seaweed_sockets(ports):
    """SeaweedFS leaves them behind when it is killed."""
    for port in ports:
        for number in (port, port + 10000):
            for path in Path("/tmp").glob(f"seaweedfs-*-{number}.sock"):
                path.unlink(missing_ok=True)


class Server:
    """A process that can be stopped and started again on the same data and port."""

    def __init__(self, command, answers, log, stop_with=signal.SIGKILL, **options):
        self.command, self.answers, self.log, self.stop_with, self.options = command, answers, log, stop_with, options
        self.process = None

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self):
        self.launch()
        self.wait_until_ready()

    def launch(self):
        with self.log.open("ab") as log:
            self.process = psutil.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.log.parent, **self.options
            )

    def wait_until_ready(self):
        until(self._ready, f"{self.command} to start", seconds=300)

    def _ready(self):
        assert self.running, self.log.read_text()[-2000:]
        with suppress(OSError, psycopg.Error, redis.RedisError, httpx.HTTPError):
            return self.answers()
        return False

    def stop(self):
        if self.running:
            family = [self.process, *self.process.children(recursive=True)]
            for process in family if self.stop_with == signal.SIGKILL else family[:1]:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(self.stop_with)
            self.process.wait(120)


class Servers:
    def __init__(self, folder):
        self._folder, self._numbers = folder, count()
        self._postgres_port, self._redis_port, self._s3_port = free_port(), free_port(), free_port()
        self.seaweed_ports = [self._s3_port, free_port(), free_port(), free_port()]
        self._s3_keys = secrets.token_hex(8), secrets.token_hex(16)
        self.postgres, self.redis, self.s3 = self._postgres(), self._redis(), self._seaweed()

    def environment(self):
        """The variables of a new, empty deployment on these servers."""
        number = next(self._numbers)
        with psycopg.connect(self._database_url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE deployment_{number}")
        return {
            "MORPHOMODES_DATABASE_URL": self._database_url(f"deployment_{number}"),
            "MORPHOMODES_REDIS_URL": f"redis://127.0.0.1:{self._redis_port}/{number}",
            "MORPHOMODES_S3_ENDPOINT": f"http://127.0.0.1:{self._s3_port}",
            "MORPHOMODES_S3_ACCESS_KEY": self._s3_keys[0],
            "MORPHOMODES_S3_SECRET_KEY": self._s3_keys[1],
            "MORPHOMODES_S3_BUCKET": f"deployment-{number}",
        }

    def settings(self):
        """The same, as arguments for Settings."""
        return as_settings(self.environment())

    def _database_url(self, name):
        return f"postgresql://morphomodes@127.0.0.1:{self._postgres_port}/{name}"

    def _postgres(self):
        data = self._folder / "postgres"
        user = create_cluster(data, "-U", "morphomodes", "-A", "trust")
        options = ["-h", "127.0.0.1", "-p", str(self._postgres_port), "-k", "", "-c", "max_connections=200"]

        def answers():
            with psycopg.connect(self._database_url("postgres")):
                return True

        command = [program("postgres"), "-D", data, *options]
        return Server(command, answers, self._folder / "postgres.log", signal.SIGQUIT, **user)

    def _redis(self):
        options = ["--bind", "127.0.0.1", "--port", str(self._redis_port), "--save", "", "--databases", "256"]

        def answers():
            with redis.Redis("127.0.0.1", self._redis_port, retry=None) as client:
                return client.ping()

        return Server([program("redis-server"), *options], answers, self._folder / "redis.log")

    def _seaweed(self):
        data = self._folder / "seaweed"
        data.mkdir()
        _, master, volume, filer = self.seaweed_ports
        options = (
            f"-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.peers=none -master.port={master} "
            f"-volume.port={volume} -filer.port={filer} -s3 -s3.port={self._s3_port} -s3.port.iceberg=0 "
            "-s3.port.lance=0 -master.volumeSizeLimitMB=256 -volume.max=1000 -volume.preStopSeconds=0"
        )
        environment = {
            "PATH": os.environ["PATH"],
            "AWS_ACCESS_KEY_ID": self._s3_keys[0],
            "AWS_SECRET_ACCESS_KEY": self._s3_keys[1],
            "AWS_EC2_METADATA_DISABLED": "true",
            "WEED_JWT_FILER_SIGNING_KEY": secrets.token_hex(16),
            "WEED_JWT_FILER_SIGNING_READ_KEY": secrets.token_hex(16),
        }

        def answers():
            return httpx.get(f"http://127.0.0.1:{self._s3_port}/healthz", trust_env=False).is_success

        command = [program("weed"), "server", f"-dir={data}", *options.split()]
        return Server(command, answers, self._folder / "seaweed.log", env=environment)


@contextmanager
def running_servers():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="morphomodes-servers-")))
        folder.chmod(0o755)
        servers = Servers(folder)
        stack.callback(remove_seaweed_sockets, servers.seaweed_ports)
        for server in (servers.postgres, servers.redis, servers.s3):
            stack.callback(server.stop)
            server.launch()
        for server in (servers.postgres, servers.redis, servers.s3):
            server.wait_until_ready()
        yield servers
