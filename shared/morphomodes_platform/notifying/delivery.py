"""."""

from morphomodes_platform.backend import Backend


def deliver(backend: Backend) -> None:
    pass
