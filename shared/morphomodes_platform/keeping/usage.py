"""."""

from morphomodes_platform.backend import Backend


def meter(backend: Backend) -> None:
    pass
