"""."""

from morphomodes_platform.backend import Backend


def enforce(backend: Backend) -> None:
    pass
