"""`run`: from files to a report, as a client of a server or of a platform that it starts for itself."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from morphomodes.core.errors import FormatError, MorphomodesError, ParameterError
from morphomodes.core.progress import Progress, part
from morphomodes.parameters.run import ChainParameters, DatasetParameters
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import RUN_PANELS, with_flags

if TYPE_CHECKING:
    from morphomodes.client import Accepted, Client

Batch = Annotated[bool, typer.Option("--batch", help="Give each file a run of its own, not one model for all.")]
_UPLOAD_SHARE = 0.03  # of the progress bar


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
    """Take tracks through modes and a model to a report. Without a server, all of it runs on this machine."""
    chosen, labels = recipe.gather(parameter_file, preset, options), flags.labels(project, tags, metadata)
    paths = existing(files or chosen.files)
    runs = dict(zip(_folders(out, paths), ([path] for path in paths), strict=True)) if batch else {out: paths}
    _check_writable(out)
    try:
        with terminal.progress() as progress, _connect(server, key, chosen) as client:
            outcomes = _carry_out(client, runs, chosen, labels, progress, isolate_failures=batch)
    except KeyboardInterrupt:
        terminal.note("Interrupted. The unfinished work was cancelled, and none of it was written.")
        raise
    _tell(outcomes, as_json=as_json, batch=batch)


def demo(out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("demo")) -> None:
    """Simulate a gastrula and run it through the embedded platform, to see what a report looks like."""
    import morphomodes as mm

    _check_writable(out)
    chosen, tracks = recipe.gather(None, None, {}), out / "simulated-gastrula.csv"
    with terminal.progress() as progress, _connect(None, None, chosen) as client:
        progress("simulating a gastrula", 0)
        out.mkdir(parents=True, exist_ok=True)
        mm.simulate_gastrula().to_csv(tracks)
        outcomes = _carry_out(client, {out: [tracks]}, chosen, {}, progress, isolate_failures=False)
    _tell(outcomes, as_json=False, batch=False)


def existing(paths: Sequence[Path]) -> list[Path]:
    """Refuse a mistyped path before anything has started."""
    if not paths:
        raise ParameterError("No file is given. Name a tracker's export: morphomodes run tracks.csv --out results")
    if missing := [str(path) for path in paths if not path.exists()]:
        raise FormatError(f"There is no file {', '.join(missing)}. Check the path.")
    return list(paths)


def _check_writable(out: Path) -> None:
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ParameterError(f"{nearest} is not a folder that you can write to. Choose another with --out.")


def _folders(out: Path, paths: Sequence[Path]) -> list[Path]:
    """One folder per file, named after it, and numbered where names repeat."""
    stems = [re.sub(r"(\.gz)$", "", path.absolute().name) for path in paths]
    stems = [Path(stem).stem.strip(".") or "embryo" for stem in stems]
    distinct = len({stem.casefold() for stem in stems}) == len(stems)
    return [out / (stem if distinct else f"{index}-{stem}") for index, stem in enumerate(stems, 1)]


@contextmanager
def _connect(server: str | None, key: str | None, chosen: recipe.Recipe) -> Iterator["Client"]:
    if server:
        from morphomodes.client import Client

        with Client(server, key) as client:
            yield client
    else:
        from morphomodes_cli.embedded import private_platform

        with private_platform(learning=chosen.parameters.until != "modes") as client:
            yield client


def _carry_out(
    client: "Client",
    runs: dict[Path, list[Path]],
    chosen: recipe.Recipe,
    labels: dict[str, Any],
    progress: Progress,
    *,
    isolate_failures: bool,
) -> list[dict[str, Any]]:
    """Submit every run, then collect each. In a batch, one bad file does not stop the others."""
    outcomes: dict[Path, dict[str, Any]] = {
        folder: {"inputs": list(map(str, paths)), "folder": str(folder)} for folder, paths in runs.items()
    }
    started: list[Accepted] = []
    submitted: dict[Path, Accepted] = {}

    @contextmanager
    def attempt(folder: Path) -> Iterator[None]:
        try:
            yield
        except MorphomodesError as error:
            if not isolate_failures or error.code in ("unreachable", "unauthenticated"):
                raise
            outcomes[folder] |= {"state": "failed", "error": {"code": error.code, "detail": str(error)}}

    try:
        for folder, paths in runs.items():
            with attempt(folder):
                for path in paths:
                    uploading = part(progress, 0, _UPLOAD_SHARE)
                    started.append(client.upload(path, progress=uploading, **chosen.part(DatasetParameters), **labels))
                submitted[folder] = client.run(started[-len(paths) :], **chosen.part(ChainParameters), **labels)
                started.append(submitted[folder])
        for index, (folder, accepted) in enumerate(submitted.items()):
            with attempt(folder):
                share = part(part(progress, _UPLOAD_SHARE, 1), index / len(submitted), (index + 1) / len(submitted))
                outcomes[folder] |= _collect(client, accepted, folder, runs[folder], share, named=isolate_failures)
    except (KeyboardInterrupt, SystemExit):
        with suppress(MorphomodesError):
            client.patience = 2
            for accepted in reversed(started):
                client.cancel(accepted)
        raise
    return list(outcomes.values())


def _collect(
    client: "Client", accepted: "Accepted", folder: Path, paths: list[Path], progress: Progress, *, named: bool
) -> dict[str, Any]:
    from morphomodes_cli.results import fetch

    prefix = f"{folder.name}: " if named else ""
    item = client.wait(accepted, watch=lambda job: None if job.ended else progress(prefix + job.stage, job.progress))
    files = fetch(client, item, folder, paths)
    return {
        "id": item.id,
        "state": item.state,
        "report": str((folder / "report.html").absolute()),
        "files": list(map(str, files)),
        "findings": (item.summary or {}).get("findings", []),
        "warnings": item.job.warnings,
    }


def _tell(outcomes: list[dict[str, Any]], *, as_json: bool, batch: bool) -> None:
    for outcome in outcomes:
        if batch:
            terminal.note(f"\n{outcome['inputs'][0]}")
        if "error" in outcome:
            terminal.note(f"Error: {outcome['error']['detail']}")
            continue
        terminal.tell(outcome["findings"], outcome["warnings"], outcome["inputs"])
        if not as_json:
            terminal.say(outcome["report"])
    if as_json:
        terminal.say_json(outcomes if batch else outcomes[0])
    if any("error" in outcome for outcome in outcomes):
        raise typer.Exit(1)
