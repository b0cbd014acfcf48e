"""."""


def usage() -> None:
    """."""
