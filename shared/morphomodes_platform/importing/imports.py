"""."""

from collections.abc import Iterator

from morphomodes_platform.settings import Settings


class Imports:
    def __init__(self, settings: Settings) -> None:
        pass

    def read(self, key: str) -> Iterator[bytes]:
        raise NotImplementedError
