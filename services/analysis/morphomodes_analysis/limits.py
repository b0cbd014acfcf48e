"""What makes a query light. Anything heavier is refused before it takes the memory."""

from morphomodes.core.errors import LimitError

MAX_ANSWER = 1_000_000
"""Rows times columns."""
MAX_HELD = 48 * 10**6
"""Bytes of what cannot be read in parts."""
MAX_READ = 2 * 10**9
"""Bytes."""


def check_answer(values: int, remedy: str) -> None:
    if values > MAX_ANSWER:
        raise LimitError(f"This query takes a table of {values:,} values, and the limit is {MAX_ANSWER:,}. {remedy}")


def check_held(size: int, file_name: str) -> None:
    if size > MAX_HELD:
        raise LimitError(
            f"This query needs {size / 1e6:,.0f} MB of {file_name} at once, and the limit is {MAX_HELD / 1e6:.0f} MB. "
            "Download that file, and use the library."
        )


def check_read(size: int, remedy: str) -> None:
    if size > MAX_READ:
        raise LimitError(f"This query reads {size / 1e9:.1f} GB, and the limit is {MAX_READ / 1e9:.0f} GB. {remedy}")
