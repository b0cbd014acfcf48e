"""Numbers as they stand in the report's sentences."""

from typing import Any

from morphomodes.core.units import Units
from morphomodes.figures.labels import at_time, clock, number


def percent(share: float | None) -> str:
    return "–" if share is None else f"{number(round(100 * share, 2), 2 if share < 1 else 3)}%"


def span(values: Any) -> str:
    """`3`, or `3 to 1,200`."""
    least, most = int(min(values)), int(max(values))
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def period(first: float, last: float, units: Units) -> str:
    """`from t = 0 to 20 min`."""
    return f"from t = {clock(first)} to {at_time(last, units).removeprefix('t = ')}"
