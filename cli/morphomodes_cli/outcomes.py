"""A command with several inputs: one that is bad fails alone, and trouble that concerns all stops it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import typer

from morphomodes.core.errors import MorphomodesError
from morphomodes_cli import terminal

Outcome = dict[str, Any]
"""What `--json` prints of one input: its `inputs`, and then what became of it, such as an `id` or an `error`."""


@contextmanager
def attempt(outcome: Outcome, *, alone: bool = True, own: Collection[str] = ()) -> Iterator[None]:
    """Record a failure and go on, if it may fail `alone`. `own` has refusals that need not concern the others here."""
    try:
        yield
    except (MorphomodesError, OSError) as error:
        code, detail = terminal.in_words(error)
        if not alone or (code not in own and concerns_all(error)):
            raise
        detail = naming(outcome["inputs"][0], detail)
        outcome.update(state="failed", error={"code": code, "detail": detail})
        terminal.error(detail)


def concerns_all(error: Exception) -> bool:
    """What the server refuses to the caller, unlike a job's failure. A proxy may refuse one file for its size."""
    status = getattr(error, "status", None)
    code = getattr(error, "code", None)
    refused = status not in (None, 413) and code in (*terminal.SERVER_CODES, "disk-full")
    return refused or code == "unreachable" or isinstance(error, BrokenPipeError)


def naming(given: str, detail: str) -> str:
    return detail if f" {given}" in f" {detail}" or detail.startswith(PurePath(given).name) else f"{given}: {detail}"


@contextmanager
def reported(outcomes: Sequence[Outcome], *, as_json: bool) -> Iterator[None]:
    """End with the JSON, the names of what failed and the exit code or, if it is cut short, with how far it came."""
    try:
        yield
    except (MorphomodesError, KeyboardInterrupt, SystemExit) as trouble:
        if not any(map(_is_reached, outcomes)):
            raise
        _say_failed(outcomes)
        for each in outcomes:
            if "id" in each and not _has_failed(each) and each["inputs"] != [each["id"]]:
                terminal.note(f"Before it stopped: {each['inputs'][0]} gave {each.get('report', each['id'])}.")
        if waiting := [each["inputs"][0] for each in outcomes if not _is_reached(each)]:
            terminal.note(f"Not done, {len(waiting)} of {len(outcomes)}: {', '.join(waiting)}")
        is_error = isinstance(trouble, MorphomodesError)
        code, detail = terminal.in_words(trouble) if is_error else ("interrupted", "The command was interrupted.")
        if as_json:
            terminal.say_json({"error": {"code": code, "detail": detail}, "results": list(outcomes)})
        if not is_error:
            raise
        terminal.error(detail)
        raise typer.Exit(terminal.exit_code(code)) from None
    _say_failed(outcomes)
    if as_json:
        terminal.say_json(list(outcomes))
    if any(map(_has_failed, outcomes)):
        raise typer.Exit(1)


def _is_reached(outcome: Outcome) -> bool:
    return "id" in outcome or "state" in outcome


def _has_failed(outcome: Outcome) -> bool:
    return bool(outcome.get("error"))


def _say_failed(outcomes: Sequence[Outcome]) -> None:
    if failed := [each["inputs"][0] for each in outcomes if _has_failed(each)]:
        terminal.note(f"Failed, {len(failed)} of {len(outcomes)}: {', '.join(failed)}")
