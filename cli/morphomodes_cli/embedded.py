"""Assembling services into a process: the API, the workers, or all of them together."""

import importlib
import socket
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from morphomodes.core.errors import ParameterError
from morphomodes_platform import accounts, logs
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, Unavailable
from morphomodes_platform.jobs import sweeper
from morphomodes_platform.jobs.worker import Worker
from morphomodes_platform.settings import Settings

if TYPE_CHECKING:
    from morphomodes.client import Client
    from morphomodes_platform.service import Service

WORKING = ("ingest", "coarsen", "learn", "analysis")
SERVICES = (*WORKING, "portal")


def services(names: Sequence[str] = SERVICES) -> list["Service"]:
    return [importlib.import_module(f"morphomodes_{name}.service").SERVICE for name in names]


@contextmanager
def opened(settings: Settings) -> Iterator[Backend]:
    backend = Backend(settings)
    try:
        backend.prepare()
        yield backend
    finally:
        backend.close()


@contextmanager
def listening(host: str, port: int) -> Iterator[socket.socket]:
    """Take the port before anything else starts, so that a port in use is refused at once."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise ParameterError(f"Cannot listen on {host}:{port} ({error.strerror}). Choose another --port.") from None
    # Accepted connections inherit this. Without it, a small answer can wait 40 ms for the client's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener:
        yield listener


@contextmanager
def serving(backend: Backend, names: Sequence[str], listener: socket.socket, grace: int = 5) -> Iterator[str]:
    """Answer HTTP from a thread, and give the address. At the end, open requests get `grace` seconds."""
    import uvicorn

    from morphomodes_platform.http.app import create_app
    from morphomodes_platform.http.protocol import Protocol

    app = create_app(backend, services(names), documented=services)
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            http=Protocol,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=grace,
            timeout_keep_alive=75,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise Unavailable("The web server did not start. Its log above has the cause.")
            time.sleep(0.01)
        host, port = listener.getsockname()[:2]
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        server.should_exit = True
        thread.join(grace + 5)


@contextmanager
def working(backend: Backend, names: Sequence[str], *, check_first: bool = False) -> Iterator[None]:
    with ExitStack() as stack:
        workers = [Worker(backend, name, f"morphomodes_{name}.tasks", check_first=check_first) for name in names]
        for worker in workers:
            stack.enter_context(worker)
        for worker in workers:
            stack.callback(worker.begin_to_stop)  # all at once, before any is waited for
        yield


@contextmanager
def whole_platform(
    settings: Settings, host: str = "127.0.0.1", port: int = 0, workers: Sequence[str] = WORKING
) -> Iterator[tuple[Backend, str]]:
    """Every service and its worker in this process."""
    with listening(host, port) as listener, opened(settings) as backend, ExitStack() as stack:
        if not settings.redis_url:
            stack.enter_context(_alone(settings))
            sweeper.recover(backend)
        stack.enter_context(working(backend, workers))
        yield backend, stack.enter_context(serving(backend, SERVICES, listener, grace=1))


@contextmanager
def _alone(settings: Settings) -> Iterator[None]:
    """A queue in memory belongs to one process. The lock dies with that process, however it ends."""
    settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    if (lock := settings.data / "serve.lock").exists() and lock.stat().st_size:  # locking would empty it
        raise Conflict(f"{lock} is not a server's lock, which is empty. Move it, or choose another --data.")
    try:
        held = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise Conflict(f"Another server is using {settings.data}. Stop it, or choose another --data.") from None
    with held:
        yield


@contextmanager
def private_platform() -> Iterator["Client"]:
    """A client of a platform that lives in a temporary folder, for the demo."""
    with tempfile.TemporaryDirectory(prefix="morphomodes-", ignore_cleanup_errors=True) as folder:
        settings = Settings.load(Path(folder), log_format="text", log_level="ERROR")
        logs.configure(settings)
        with whole_platform(settings) as (backend, address):
            from morphomodes.client import Client

            with backend.database.write() as transaction:
                _, key = accounts.add_key(transaction, accounts.add_user(transaction, "local"), "run")
            with Client(address, key, patience=5) as client:
                yield client
