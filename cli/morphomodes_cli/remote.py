"""Commands that work with a server, one step at a time."""

import zipfile
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from morphomodes.core.errors import ParameterError
from morphomodes.core.files import check_new
from morphomodes.parameters.run import ChainParameters, DatasetParameters
from morphomodes.pipeline.payload import existing
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import DATASET_PANELS, RUN_PANELS, AsJson, Key, Server, connect, with_flags
from morphomodes_cli.run import Batch
from morphomodes_cli.spelling import spelled

if TYPE_CHECKING:
    from morphomodes.client import Accepted, Client, Item, Job

Id = Annotated[str, typer.Argument(metavar="ID", help="The id of a run or any other item, or of its job.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait until the job has ended.")]


def await_item(client: "Client", item: "str | Accepted") -> "Item":
    with terminal.progress() as progress:
        return client.wait(item, watch=terminal.watching(progress))


@with_flags(DATASET_PANELS)
def upload(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files, zips or folders.")],
    *,
    wait: Wait = False,
    preset: flags.Preset = None,
    parameter_file: flags.ParameterFile = None,
    server: Server = None,
    key: Key = None,
    project: flags.Project = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Make a dataset of each file, and print their ids."""
    chosen = DatasetParameters.part_of(recipe.gather(parameter_file, preset, options).parameters)
    chosen |= flags.labels(project, tags, metadata)
    with connect(server, key) as client:
        with terminal.progress() as progress:
            datasets = [client.upload(path, progress=progress, **chosen) for path in existing(files)]
        for index, dataset in enumerate(datasets if wait else ()):
            datasets[index] = dataset.model_copy(update={"job": await_item(client, dataset).job})
            terminal.warn(datasets[index].job.warnings)
    _say_ids(datasets, as_json)


@with_flags(RUN_PANELS)
def submit(
    inputs: Annotated[list[str], typer.Argument(metavar="FILE_OR_ID", help="Files, or the ids of datasets.")],
    *,
    batch: Batch = False,
    preset: flags.Preset = None,
    parameter_file: flags.ParameterFile = None,
    server: Server = None,
    key: Key = None,
    project: flags.Project = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Start a run without waiting for it, and print its id."""
    chosen, labels = recipe.gather(parameter_file, preset, options).parameters, flags.labels(project, tags, metadata)
    reading = chosen.model_dump(mode="json", include=set(DatasetParameters.model_fields), exclude_unset=True)
    files = [each for each in inputs if Path(each).exists() or not each.startswith("dataset-")]
    if files:
        existing(list(map(Path, files)))
    with connect(server, key) as client, terminal.progress() as progress:

        def dataset(given: str) -> "str | Accepted":
            if given in files:
                return client.upload(given, progress=progress, **reading, **labels)
            # Options for reading apply to a dataset too: its original is read again with them.
            return client.reingest(given, **client.get(given).parameters | reading, **labels) if reading else given

        datasets = [dataset(each) for each in inputs]
        groups = [[each] for each in datasets] if batch else [datasets]
        runs = [client.run(group, **ChainParameters.part_of(chosen), **labels) for group in groups]
    _say_ids(runs, as_json)


def list_items(
    kind: Annotated[
        Literal["runs", "studies", "datasets", "modes", "models", "flows", "analyses", "inspections"], typer.Argument()
    ] = "runs",
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"] | None = None,
    name: Annotated[str | None, typer.Option(help="Only those whose name contains this.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most to list.")] = 50,
    server: Server = None,
    key: Key = None,
    project: Annotated[str | None, typer.Option(metavar="ID", help="Only in this project.")] = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: AsJson = False,
) -> None:
    """List runs or other items, newest first."""
    from morphomodes.client.responses import COLLECTIONS

    singular = next(singular for singular, plural in COLLECTIONS.items() if plural == kind)
    with connect(server, key) as client:
        found = list(
            islice(client.find(singular, state=state, name=name, **flags.labels(project, tags, metadata)), limit)
        )
    if as_json:
        terminal.say_json([item.model_dump(mode="json", exclude={"summary"}) for item in found])
    else:
        rows = [(item.id, item.state, f"{item.created_at.astimezone():%Y-%m-%d %H:%M}", item.name) for item in found]
        terminal.say_table(("id", "state", "created", "name"), rows)


def status(id: Id, wait: Wait = False, server: Server = None, key: Key = None, as_json: AsJson = False) -> None:
    """Print a job's state. The exit code is 1 if it failed or was cancelled."""
    from morphomodes.client import JobFailed

    with connect(server, key) as client:
        try:
            job = await_item(client, id).job if wait else client.job(id)
        except JobFailed as failure:
            job = failure.job
    _say_job(job, as_json)
    raise typer.Exit(int(job.state in ("failed", "cancelled")))


def logs(
    id: Id,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job has ended.")] = False,
    server: Server = None,
    key: Key = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each line as JSON.")] = False,
) -> None:
    """Print a job's log."""
    with connect(server, key) as client:
        for line in client.log(id, follow=follow):
            text = f"{line.time.astimezone():%H:%M:%S} {line.level:7} {spelled(line.message)}"
            terminal.say(line.model_dump_json(ensure_ascii=True) if as_json else text)


def cancel(id: Id, server: Server = None, key: Key = None, as_json: AsJson = False) -> None:
    """Stop a job. One that has ended stays as it is."""
    with connect(server, key) as client:
        _say_job(client.cancel(id), as_json)


def retry(id: Id, server: Server = None, key: Key = None, as_json: AsJson = False) -> None:
    """Start a failed or cancelled job again."""
    with connect(server, key) as client:
        _say_job(client.retry(id), as_json)


def download(
    id: Id,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="A folder. For a run or a study, a name ending in .zip gives its archive."),
    ],
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Wait for an item, download its files, and print their paths."""
    from morphomodes_cli.results import fetch

    with connect(server, key) as client:
        item = await_item(client, id)
        if out.suffix != ".zip":
            paths = fetch(client, item, out)
        elif item.kind in ("run", "study"):
            out.parent.mkdir(parents=True, exist_ok=True)
            if not zipfile.is_zipfile(out):  # one that is there may be this very archive
                check_new(out)
            paths = [client.download_archive(item, out)]
        else:
            raise ParameterError(
                f"Only a run or a study has an archive, and this is {item.id}. Give a folder as --out."
            )
    terminal.warn(item.job.warnings)
    terminal.say_paths(paths, as_json=as_json)


def delete(
    id: Id,
    cascade: Annotated[bool, typer.Option("--cascade", help="Delete the results that depend on it too.")] = False,
    server: Server = None,
    key: Key = None,
) -> None:
    """Delete an item, and free its storage."""
    with connect(server, key) as client:
        client.delete(id, cascade=cascade)


def _say_ids(started: list["Accepted"], as_json: bool) -> None:
    if as_json:
        terminal.say_json([each.model_dump(mode="json") for each in started])
    else:
        terminal.say("\n".join(each.id for each in started))


def _say_job(job: "Job", as_json: bool) -> None:
    if as_json:
        terminal.say_json(job.model_dump(mode="json"))
        return
    terminal.say(job.state)
    if not job.ended:
        terminal.note(f"[{job.progress:4.0%}] {job.stage}")
    terminal.warn(job.warnings)
    if job.error:
        terminal.error(job.error.detail)
