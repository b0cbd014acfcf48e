"""Why a file cannot be imported."""

from morphomodes_platform.errors import Conflict, Forbidden, Invalid


class OutsideRoots(Forbidden):
    """Says nothing of what lies there, nor of whether anything does."""

    code = "outside-roots"

    def __init__(self, address: str) -> None:
        super().__init__(
            f"{address} is not under a root that this project may import from, or a link leads out of it. "
            "Name the project that has that root, upload the file, or ask an administrator to list its folder in "
            "MORPHOMODES_IMPORTS__ROOTS."
        )


class Unreadable(Invalid):
    code = "unreadable-file"

    def __init__(self, address: str, cause: str) -> None:
        super().__init__(f"The server cannot read {address} ({cause}). Check the address and its permissions there.")


class Changed(Conflict):
    code = "file-changed"

    def __init__(self, address: str) -> None:
        super().__init__(f"{address} has changed since its import began. Import it again once it is complete.")
