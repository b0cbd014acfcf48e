"""What the command prints. Results go to standard output; progress, warnings and errors go to standard error."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from morphomodes.core.errors import MorphomodesError
from morphomodes.core.progress import Progress
from morphomodes_cli.spelling import spelled, spelled_within

if TYPE_CHECKING:
    from morphomodes.client import Job
    from morphomodes.report.findings import Finding

SERVER_CODES = (
    *("unreachable", "not-morphomodes", "unavailable", "unauthenticated", "forbidden"),
    *("rate-limit", "job-quota", "storage-quota"),
)
_USAGE_CODES = ("invalid-parameter", "invalid-request")


def plain(text: object) -> str:
    """Text from a file or another user must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in str(text))


def say(text: object) -> None:
    print(plain(text), flush=True)


def note(text: object) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {spelled(warning)}")


def tell(findings: Iterable["Finding"], warnings: Iterable[str], names: Sequence[str]) -> None:
    """A report's findings, each with its embryo's name if there are several, and then its warnings."""
    for finding in findings:
        name = f"{names[finding['embryo'] - 1]}: " if finding["embryo"] else ""
        note(f"- {name}{spelled(finding['text'])}")
    warn(warnings)


def error(detail: str) -> None:
    note(f"Error: {spelled(detail)}")


def in_words(failure: BaseException) -> tuple[str, str]:
    """The code and the detail of an error of ours, or of the system's."""
    if isinstance(failure, MorphomodesError) or not isinstance(failure, OSError):
        return getattr(failure, "code", "error"), str(failure)
    place = f"{os.fsdecode(failure.filename)}: " if failure.filename else ""
    return "system", f"{place}{failure.strerror or failure}. Check the path, its permissions and the free space."


def exit_code(code: str) -> int:
    return 2 if code in _USAGE_CODES else 3 if code in SERVER_CODES else 1


def fail(code: str, detail: str) -> None:
    error(detail)
    if "--json" in sys.argv[1:]:
        say_json({"error": {"code": code, "detail": detail}})


def say_json(value: Any) -> None:
    print(json.dumps(spelled_within(value), indent=2), flush=True)


def say_paths(paths: Sequence[Path], *, as_json: bool) -> None:
    if as_json:
        say_json({"files": list(map(str, paths))})
    else:
        say("\n".join(map(str, paths)))


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned under a header on a terminal. Elsewhere, bare rows with tabs between the cells."""
    lines = [[plain(cell).replace("\n", " ") for cell in row] for row in rows]
    if sys.stdout.isatty():
        lines.insert(0, [name.upper() for name in header])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines = [["  ".join(map(str.ljust, line, widths)).rstrip()] for line in lines]
    for line in lines:
        print("\t".join(line))


def say_row(cells: Sequence[object]) -> None:
    """One row of a table that is still growing."""
    print("\t".join(plain(cell).replace("\n", " ") for cell in cells), flush=True)


def watching(progress: Progress) -> Callable[["Job"], None]:
    """For `Client.wait`: show a job's stage until it ends."""
    return lambda job: None if job.ended else progress(job.stage, job.progress)


@contextmanager
def quiet_library() -> Iterator[None]:
    """Keep the library from printing warnings itself, for a command that prints them with its result."""
    logger, handler = logging.getLogger("morphomodes"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, one line for each new stage."""
    if not sys.stderr.isatty():
        seen: set[str] = set()

        def report(stage: str, fraction: float) -> None:
            if stage not in seen:
                seen.add(stage)
                note(f"[{fraction:4.0%}] {stage}")

        yield report
        return

    from rich import console
    from rich import progress as bars

    stage_column = bars.TextColumn("{task.description}", markup=False)
    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(24),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        stage_column,
    )
    shown = console.Console(stderr=True, soft_wrap=True)
    # Results that are printed meanwhile go above the bar, unless a script is reading them.
    with bars.Progress(*columns, console=shown, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("starting", total=1)
        # Never quite complete, or the clock would stop between the upload and the work.
        yield lambda stage, fraction: bar.update(task, description=plain(stage), completed=min(fraction, 0.999))
