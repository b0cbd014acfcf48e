"""`run`: from files to a report, through the library on this machine or as a client of a server."""

import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

from morphomodes.core.errors import MorphomodesError
from morphomodes.core.folder import arriving, check_room
from morphomodes.core.progress import Progress, part
from morphomodes.parameters.run import ChainParameters, DatasetParameters, RunParameters
from morphomodes.pipeline.folder import run_files
from morphomodes.pipeline.payload import existing
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import RUN_PANELS, with_flags

if TYPE_CHECKING:
    from morphomodes.client import Accepted, Client
    from morphomodes.report.findings import Finding
    from morphomodes_platform.settings import Settings

Batch = Annotated[bool, typer.Option("--batch", help="Give each file a run of its own, not one model for all.")]
_UPLOAD_SHARE = 0.03  # of the progress bar


class RunOutcome(TypedDict, total=False):
    """What `--json` prints of one run. One that failed in a batch has an `error` after its `state`, and no more."""

    inputs: list[str]
    folder: str
    id: str
    state: str
    error: dict[str, str]
    report: str
    files: list[str]
    findings: list["Finding"]
    warnings: list[str]


_Runs = dict[Path, list[Path]]
"""The inputs of each run, by its folder."""


@with_flags(RUN_PANELS)
def run(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="A tracker's export: a file, a zip or a folder.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")],
    batch: Batch = False,
    preset: flags.Preset = None,
    parameter_file: flags.ParameterFile = None,
    server: flags.Server = None,
    key: flags.Key = None,
    project: flags.Project = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: flags.AsJson = False,
    options: dict[str, Any],
) -> None:
    """Take tracks through modes and both models to a report. Without a server, all of it runs on this machine."""
    given, labels = recipe.gather(parameter_file, preset, options), flags.labels(project, tags, metadata)
    chosen, paths = given.parameters, existing(files or given.files)
    runs = dict(zip(_folders(out, paths), ([path] for path in paths), strict=True)) if batch else {out: paths}
    for folder, own in runs.items():
        check_room(folder, run_files(len(own), chosen), paths)
    try:
        with terminal.progress() as progress:
            if server:
                with flags.connect(server, key) as client:
                    outcomes = _on_server(client, runs, chosen, labels, progress, batch=batch)
            else:
                outcomes = _here(runs, chosen, progress, batch=batch)
    except KeyboardInterrupt:
        terminal.note("Interrupted. The unfinished work was cancelled, and none of it was written.")
        raise
    _tell(outcomes, as_json=as_json, batch=batch)


def demo(out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("demo")) -> None:
    """Simulate a gastrula and run it through the embedded platform, to see what a report looks like."""
    import morphomodes as mm
    from morphomodes_cli.embedded import private_platform

    chosen, tracks = RunParameters(), out / "simulated-gastrula.csv"
    check_room(out, run_files(1, chosen))
    with arriving(out) as incoming:
        mm.simulate_gastrula().to_csv(incoming / tracks.name)
    with terminal.progress() as progress, private_platform() as client:
        outcomes = _on_server(client, {out: [tracks]}, chosen, {}, progress, batch=False)
    _tell(outcomes, as_json=False, batch=False)


def _folders(out: Path, paths: Sequence[Path]) -> list[Path]:
    """One folder per file, named after it, and numbered where names repeat."""
    stems = [re.sub(r"(\.gz)$", "", path.absolute().name) for path in paths]
    stems = [Path(stem).stem.strip(".") or "embryo" for stem in stems]
    distinct = len({stem.casefold() for stem in stems}) == len(stems)
    return [out / (stem if distinct else f"{index}-{stem}") for index, stem in enumerate(stems, 1)]


def local_settings() -> "Settings":
    """Call this before Polars is imported."""
    from morphomodes_platform.settings import Settings

    settings = Settings.load()
    if settings.threads:
        os.environ["POLARS_MAX_THREADS"] = str(settings.threads)
    return settings


def _here(runs: _Runs, chosen: RunParameters, progress: Progress, *, batch: bool) -> list[RunOutcome]:
    from morphomodes.pipeline.run import carry_out
    from morphomodes_platform.jobs.failures import as_a_job

    settings, outcomes = local_settings(), _pending(runs)
    for folder, share in _shares(list(runs), progress, batch=batch):
        with _attempt(outcomes[folder], batch=batch), terminal.quiet_library(), as_a_job(settings, share) as watched:
            result = carry_out(runs[folder], folder, chosen, settings.limits, settings.device, watched)
            outcomes[folder] |= _success(f"run-{secrets.token_hex(12)}", folder, result.files, result.summary)
    return list(outcomes.values())


def _on_server(
    client: "Client", runs: _Runs, chosen: RunParameters, labels: dict[str, Any], progress: Progress, *, batch: bool
) -> list[RunOutcome]:
    """Submit every run, then collect each."""
    from morphomodes_cli.results import cancelled_if_interrupted, fetch

    outcomes, uploading = _pending(runs), part(progress, 0, _UPLOAD_SHARE)
    submitted: dict[Path, Accepted] = {}
    with cancelled_if_interrupted(client) as started:
        for folder, paths in runs.items():
            with _attempt(outcomes[folder], batch=batch):
                for path in paths:
                    started.append(
                        client.upload(path, progress=uploading, **DatasetParameters.part_of(chosen), **labels)
                    )
                submitted[folder] = client.run(started[-len(paths) :], **ChainParameters.part_of(chosen), **labels)
                started.append(submitted[folder])
        for folder, share in _shares(list(submitted), part(progress, _UPLOAD_SHARE, 1), batch=batch):
            with _attempt(outcomes[folder], batch=batch):
                item = client.wait(submitted[folder], watch=terminal.watching(share))
                files = fetch(client, item, folder, runs[folder])
                outcomes[folder] |= _success(item.id, folder, files, item.summary or {})
    return list(outcomes.values())


def _pending(runs: _Runs) -> dict[Path, RunOutcome]:
    return {folder: {"inputs": list(map(str, paths)), "folder": str(folder)} for folder, paths in runs.items()}


def _shares(folders: list[Path], progress: Progress, *, batch: bool) -> Iterator[tuple[Path, Progress]]:
    for index, folder in enumerate(folders):
        prefix = f"{folder.name}: " if batch else ""
        yield folder, part(progress, index / len(folders), (index + 1) / len(folders), prefix)


@contextmanager
def _attempt(outcome: RunOutcome, *, batch: bool) -> Iterator[None]:
    """In a batch, one bad file does not stop the others."""
    try:
        yield
    except MorphomodesError as error:
        if not batch or error.code in ("unreachable", "unauthenticated"):
            raise
        outcome.update({"state": "failed", "error": {"code": error.code, "detail": str(error)}})


def _success(id_: str, folder: Path, files: list[Path], summary: Mapping[str, Any]) -> RunOutcome:
    return {
        "id": id_,
        "state": "succeeded",
        "report": str((folder / "report.html").absolute()),
        "files": list(map(str, files)),
        "findings": summary["findings"],
        "warnings": summary["warnings"],
    }


def _tell(outcomes: list[RunOutcome], *, as_json: bool, batch: bool) -> None:
    for outcome in outcomes:
        if batch:
            terminal.note(f"\n{outcome['inputs'][0]}")
        if "error" in outcome:
            terminal.error(outcome["error"]["detail"])
            continue
        terminal.tell(outcome["findings"], outcome["warnings"], outcome["inputs"])
        if not as_json:
            terminal.say(outcome["report"])
    if as_json:
        terminal.say_json(outcomes if batch else outcomes[0])
    if any("error" in outcome for outcome in outcomes):
        raise typer.Exit(1)
