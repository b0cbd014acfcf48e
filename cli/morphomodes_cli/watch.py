"""."""


def watch() -> None:
    """."""
