"""Commands that run and look after a server."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from morphomodes.core.errors import ParameterError
from morphomodes_cli import stopping, terminal
from morphomodes_cli.options import Data

if TYPE_CHECKING:
    from morphomodes_platform.settings import Settings

_log = logging.getLogger(__name__)

Host = Annotated[str, typer.Option(help="The address to listen on. Any other than loopback needs TLS in front.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port. 0 takes a free one.")]
Device = Annotated[Literal["auto", "cpu", "cuda"] | None, typer.Option(help="Where to learn. Default: auto.")]


def serve(data: Data = None, port: Port = 8000, host: Host = "127.0.0.1", device: Device = None) -> None:
    """Run every service and worker in one process, with the web page, until it is stopped."""
    from morphomodes_cli import embedded
    from morphomodes_platform import memory

    memory.keep_small()
    settings = _server_settings(data, device=device)
    with embedded.whole_platform(settings, host, port) as (_, address):
        terminal.say(f"morphomodes is at {address} and its API is described at {address}/docs")
        terminal.note(f"For a key to sign in with: morphomodes users add NAME{f' --data {data}' if data else ''}")
        stopping.wait_for_signal()


def api(
    service: Literal["ingest", "coarsen", "learn", "analysis", "portal"], port: Port = 8000, host: Host = "127.0.0.1"
) -> None:
    """Run one service's API, on the servers that the MORPHOMODES_ variables name."""
    from morphomodes_cli import embedded
    from morphomodes_platform import memory

    memory.keep_small()
    with (
        embedded.listening(host, port) as listener,
        embedded.opened(_shared(_server_settings(None))) as backend,
        embedded.serving(backend, [service], listener) as address,
    ):
        _log.info("The %s API is at %s", service, address)
        stopping.wait_for_signal()


def worker(
    service: Literal["ingest", "coarsen", "learn", "analysis"],
    device: Device = None,
    threads: Annotated[int | None, typer.Option(min=1, help="This worker's share of the cores.")] = None,
) -> None:
    """Run one worker of a service. It does one job at a time, and hands that job back when it is stopped."""
    from morphomodes_cli import embedded

    settings = _shared(_server_settings(None, device=device, threads=threads))
    with embedded.opened(settings) as backend, embedded.working(backend, [service], check_first=True):
        _log.info("The %s worker is ready", service)
        stopping.wait_for_signal()


def migrate(data: Data = None) -> None:
    """Create or upgrade the database's tables, and create the bucket."""
    from morphomodes_platform import schema
    from morphomodes_platform.backend import Backend

    backend = Backend(_server_settings(data))
    backend.prepare(schema_too=False)
    schema.migrate(backend.database)
    terminal.say(f"The database is at version {schema.revisions()[-1]}")


def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder, or an earlier backup.")], data: Data = None
) -> None:
    """Copy the database and every stored file to a folder. The server can keep running."""
    from morphomodes_platform import backups
    from morphomodes_platform.backend import Backend
    from morphomodes_platform.settings import Settings

    terminal.say(backups.back_up(Backend(Settings.load(data)), folder))


def restore(folder: Annotated[Path, typer.Argument(help="A backup.")], data: Data = None) -> None:
    """Fill an empty deployment, embedded or not, from a backup."""
    from morphomodes_platform import backups
    from morphomodes_platform.backend import Backend
    from morphomodes_platform.settings import Settings

    terminal.say(backups.restore(Backend(Settings.load(data)), folder))


def _server_settings(data: Path | None, **overrides: Any) -> "Settings":
    from morphomodes_platform import logs
    from morphomodes_platform.settings import Settings

    settings = Settings.load(data, **overrides)
    logs.configure(settings)
    return settings


def _shared(settings: "Settings") -> "Settings":
    if not settings.redis_url:
        raise ParameterError(
            "Separate processes meet in Redis, and MORPHOMODES_REDIS_URL is not set. "
            "Set it, or run everything in one process with: morphomodes serve"
        )
    return settings
