"""What makes a service: its routes, and whether it has a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastapi import APIRouter

from morphomodes_platform.backend import Backend


@dataclass(frozen=True)
class Service:
    name: str
    """Also the name of its queue."""
    routers: Sequence[APIRouter]
    has_worker: bool = True
    """Its tasks are in its package's `tasks` module, which only the worker's child process imports."""
    upload_paths: Sequence[str] = ()
    """Where the body is a file, so that the limit on JSON bodies does not apply."""
    chores: Sequence[Callable[[Backend], None]] = ()
    """Each is repeated every few seconds in a thread of its own, by every API process of the service."""
