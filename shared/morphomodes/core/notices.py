"""Warnings that a program can act on. People read the text; a pipeline reads the code, which never changes."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Literal, NotRequired, Self, TypedDict, get_args

Severity = Literal["serious", "caution", "note"]
"""serious: results are likely wrong. caution: they may be, or hold in part. note: something was done or noticed."""


class Check(TypedDict):
    """What one check found, as plain JSON values."""

    code: str
    severity: Severity
    message: str
    frames: list[int]
    """Those that it concerns, counted from 0. Empty if it concerns them all."""
    place: list[float] | None
    """x, y and z in the coordinates of the tracks."""
    evidence: dict[str, float]
    tracks: NotRequired[list[int]]
    """The ids of those that it concerns: the lowest thousand."""


class Notice(str):
    """The text of a warning, which also knows the check behind it."""

    __slots__ = ("check",)
    check: Check

    @classmethod
    def of(
        cls,
        code: str,
        severity: Severity,
        message: str,
        *,
        frames: Iterable[int] = (),
        place: Iterable[float] | None = None,
        evidence: Mapping[str, float] | None = None,
        tracks: Iterable[int] = (),
    ) -> Self:
        notice = cls(message)
        notice.check = Check(
            code=code,
            severity=severity,
            message=message,
            frames=[int(frame) for frame in frames],
            place=None if place is None else [float(value) for value in place],
            evidence={name: float(value) for name, value in (evidence or {}).items()},
        )
        if ids := [int(track) for track in islice(tracks, 1000)]:
            notice.check["tracks"] = ids
        return notice


def serious_first(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: get_args(Severity).index(notice.check["severity"]))


def checks_behind(warnings: Iterable[str], earlier: Iterable[Check] = ()) -> list[Check]:
    """The checks of an earlier step and those behind these warnings, the serious ones first."""
    checks = [*earlier, *(warning.check for warning in warnings if isinstance(warning, Notice))]
    once = {(check["code"], check["message"]): check for check in checks}
    return sorted(once.values(), key=lambda check: get_args(Severity).index(check["severity"]))
