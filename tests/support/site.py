"""A running platform, and users who talk to it over real HTTP."""

import os
import subprocess
import sys
from contextlib import closing, contextmanager
from functools import cache
from http.client import HTTPConnection
from io import BytesIO
from itertools import count

import httpx

import morphomodes as mm
from morphomodes.client import Client
from morphomodes_cli.embedded import WORKING, opened, whole_platform
from morphomodes_platform import accounts
from morphomodes_platform.settings import Settings

COMMAND = [sys.executable, "-m", "morphomodes_cli"]
QUICK = {"l_max": 2, "method": "isotropic", "report_figures": False}
"""Parameters for a run that is cheap and still passes through every step."""

_EMBEDDED = dict.fromkeys(("database_url", "redis_url", "s3_endpoint"))
_numbers = count()


@cache
def small_embryo(seed=0):
    """The bytes of a small simulated tracker's export."""
    file = BytesIO()
    mm.simulate_gastrula(cells=200, frames=30, seed=seed).to_csv(file)
    return file.getvalue()


@cache
def study_embryo(seed):
    """The same, of the size whose flow is learned soonest."""
    file = BytesIO()
    mm.simulate_gastrula(cells=450, frames=20, seed=seed).to_csv(file)
    return file.getvalue()


def environment(**variables):
    """This process's environment without any MORPHOMODES_ setting of its own, plus these."""
    return {name: value for name, value in os.environ.items() if not name.startswith("MORPHOMODES_")} | variables


def morphomodes(*arguments, status=0, cwd=None, **variables):
    """Run the command, and check its exit code."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(**variables), cwd=cwd, timeout=500)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


class User(httpx.Client):
    """Raw HTTP with one key."""

    def __init__(self, address, key, name=""):
        super().__init__(base_url=address, headers={"Authorization": f"Bearer {key}"}, timeout=120, trust_env=False)
        self.address, self.key, self.name = address, key, name

    def ok(self, method, path, **options):
        response = self.request(method, path, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def upload(self, content=None, **query):
        body = small_embryo() if content is None else content
        return self.ok("POST", "/v1/datasets", params={"filename": "embryo.csv", **query}, content=body)

    def start(self, route, **body):
        return self.ok("POST", f"/v1/{route}", json=body)

    def job(self, accepted, wait=0):
        return self.ok("GET", f"/v1/jobs/{accepted['job']['id']}", params={"wait": wait}, timeout=wait + 60)

    def finish(self, accepted, state="succeeded"):
        """Wait for a job, check how it ended, and return it."""
        job = self.job(accepted, wait=300)
        assert job["state"] == state, job
        return job

    def client(self, **options):
        return Client(self.address, self.key, **options)

    @property
    def variables(self):
        return {"MORPHOMODES_SERVER": self.address, "MORPHOMODES_KEY": self.key}


@contextmanager
def begun(user, method, path, body=None, headers=()):
    """A connection on which a request has been sent, or the start of one, and nothing has been read."""
    with closing(HTTPConnection(user.address.removeprefix("http://"), timeout=20)) as connection:
        connection.request(method, path, body, {"Authorization": f"Bearer {user.key}", **dict(headers)})
        yield connection


class Site:
    def __init__(self, backend, address):
        self.backend, self.address = backend, address

    def user(self, admin=False):
        name = f"user-{next(_numbers)}"
        with self.backend.database.write() as transaction:
            _, key = accounts.add_key(transaction, accounts.add_user(transaction, name, admin=admin), "test")
        return User(self.address, key, name)


@contextmanager
def running_site(folder, workers=WORKING, **settings):
    """All services in this process, with these workers. Embedded, unless the settings name servers."""
    with whole_platform(Settings(data=folder, **_EMBEDDED | settings), workers=workers) as (backend, address):
        yield Site(backend, address)


@contextmanager
def site_with_roots(folder, roots, workers=WORKING, imports=(), **settings):
    """A site, and a user whose own project may import from these places."""
    with opened(Settings(data=folder, **_EMBEDDED | settings)) as backend, backend.database.write() as transaction:
        owner = accounts.add_user(transaction, "imaging")
        project, key = owner.default_project_id, accounts.add_key(transaction, owner, "test")[1]
    imports = {"roots": {project: list(map(str, roots))}, **dict(imports)}
    with running_site(folder, workers, imports=imports, **settings) as site, User(site.address, key, "imaging") as user:
        yield site, user
