"""Commands that work with a server, one step at a time."""

import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from morphomodes.core.errors import ParameterError
from morphomodes.core.files import check_new
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import DATASET_PANELS, RUN_PANELS, AsJson, Key, Server, connect, with_flags
from morphomodes_cli.orders import Order, folder_name, is_dataset, one_each
from morphomodes_cli.outcomes import Outcome, attempt, naming, reported
from morphomodes_cli.selection import for_each, only_id, refusals_of_one, tagged
from morphomodes_cli.sending import Sender
from morphomodes_cli.spelling import spelled

if TYPE_CHECKING:
    from morphomodes.client import Accepted, Client, Item, Job
    from morphomodes.client.deletions import Deletion

Id = Annotated[str, typer.Argument(metavar="ID", help="The id of a run or any other item, or of its job.")]
Ids = Annotated[
    list[str] | None, typer.Argument(metavar="ID", help="The ids of runs or other items, or of their jobs.")
]
Tagged = Annotated[
    list[str] | None, typer.Option("--tag", metavar="WORD", help="In place of ids: what has all of these tags.")
]
Within = Annotated[str | None, typer.Option(metavar="NAME", help="Only in the project with this name or id.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait until the job has ended.")]


def await_item(client: "Client", item: "str | Accepted | Item") -> "Item":
    with terminal.progress() as progress:
        return client.wait(item, watch=terminal.watching(progress))


@with_flags(DATASET_PANELS)
def upload(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Files, zips, folders or s3:// addresses.")],
    *,
    batch: flags.Batch = False,
    in_place: flags.InPlace = False,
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
    """Make a dataset of each file, and print their ids. A bad file fails alone."""
    chosen, labels = recipe.gather(parameter_file, preset, options).parameters, flags.labels(project, tags, metadata)
    orders = one_each(files, chosen) if batch else [Order([each], chosen) for each in files]
    outcomes: list[Outcome] = [{"inputs": order.inputs} for order in orders]
    several = batch or len(files) > 1
    with reported(outcomes, as_json=as_json), connect(server, key) as client:
        sender = Sender(client, labels, [], in_place=in_place)
        with terminal.progress() as progress:
            for order, outcome in zip(orders, outcomes, strict=True):
                with attempt(outcome, alone=several), sender.all_or_nothing():
                    outcome |= sender.dataset(order, order.inputs[0], progress).model_dump(mode="json")
                    if not (wait or as_json):
                        terminal.say(outcome["id"])
        for outcome in [each for each in outcomes if wait and "id" in each]:
            with attempt(outcome, alone=several):
                job = await_item(client, outcome["id"]).job
                outcome["job"] = job.model_dump(mode="json")
                terminal.warn(f"{outcome['inputs'][0]}: " * several + each for each in job.warnings)
                if not as_json:
                    terminal.say(outcome["id"])


@with_flags(RUN_PANELS)
def submit(
    inputs: Annotated[list[str], typer.Argument(metavar="FILE_OR_ID", help="Files, s3:// addresses or datasets' ids.")],
    *,
    batch: flags.Batch = False,
    in_place: flags.InPlace = False,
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
    orders = one_each(inputs, chosen) if batch else [Order(inputs, chosen)]
    outcomes: list[Outcome] = [{"inputs": order.inputs} for order in orders]
    with reported(outcomes, as_json=as_json), connect(server, key) as client, terminal.progress() as progress:
        sender = Sender(client, labels, [], in_place=in_place)
        for order, outcome in zip(orders, outcomes, strict=True):
            with attempt(outcome, alone=batch, own=refusals_of_one(client) if is_dataset(order.inputs[0]) else ()):
                outcome |= sender.run(order, progress).model_dump(mode="json")
                if not as_json:
                    terminal.say(outcome["id"])


def list_items(
    kind: Annotated[
        Literal["runs", "studies", "datasets", "modes", "models", "flows", "analyses", "inspections"], typer.Argument()
    ] = "runs",
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"] | None = None,
    name: Annotated[str | None, typer.Option(help="Only those whose name contains this.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most to list.")] = 50,
    server: Server = None,
    key: Key = None,
    project: Within = None,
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


def status(
    ids: Ids = None,
    wait: Wait = False,
    tags: Tagged = None,
    project: Within = None,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Print a job's state, or a row for each of several. The exit code is 1 if any failed or was cancelled."""
    from morphomodes.client import JobFailed

    def job_of(item: "str | Item") -> "Job":
        try:
            return await_item(client, item).job if wait else client.job(item)
        except JobFailed as failure:
            return failure.job

    def show(item: "Item", _: object) -> Outcome:
        job = job_of(item) if wait else item.job
        outcome = _row(item, job, as_json)
        terminal.warn(f"{item.name}: {each}" for each in job.warnings if not as_json)
        if job.state in ("failed", "cancelled"):
            failure = JobFailed(job)
            terminal.error(naming(item.name, str(failure)))
            outcome["error"] = {"code": failure.code, "detail": str(failure)}
        return outcome

    only = only_id(ids, tags, project)
    with connect(server, key) as client:
        if only is None:
            for_each(client, ids or tagged(client, tags, project), show, as_json=as_json)
            return
        _say_job(job := job_of(only), as_json)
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


def cancel(
    ids: Ids = None,
    tags: Tagged = None,
    project: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --tag: anyone's jobs in this project. Default: your own.")
    ] = None,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Stop jobs. One that has ended stays as it is."""

    def stop(item: "Item", _: object) -> Outcome:
        return _row(item, client.cancel(item), as_json)

    only = only_id(ids, tags, project)
    with connect(server, key) as client:
        if only is None:
            chosen = ids or tagged(client, tags, project, mine=not project)
            for_each(client, chosen, stop, as_json=as_json)
        else:
            _say_job(client.cancel(only), as_json)


def retry(id: Id, server: Server = None, key: Key = None, as_json: AsJson = False) -> None:
    """Start a failed or cancelled job again."""
    with connect(server, key) as client:
        _say_job(client.retry(id), as_json)


def download(
    ids: Ids = None,
    *,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="A folder. For one run or study, a name ending in .zip gives its archive."),
    ],
    tags: Tagged = None,
    project: Within = None,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Wait for an item, download its files, and print their paths. Of several, each gets a folder in --out."""
    from morphomodes_cli.results import fetch

    names: dict[str, str] = {}

    def collect(item: "Item", all_items: list["Item"]) -> Outcome:
        names.update({} if names else _folder_names(all_items))
        folder = out / names[item.id]
        done = await_item(client, item)
        paths = fetch(client, done, folder)
        terminal.warn(f"{item.name}: {each}" for each in done.job.warnings)
        if not as_json:
            terminal.say_paths(paths, as_json=False)
        return {"id": item.id, "name": item.name, "folder": str(folder), "files": list(map(str, paths))}

    only = only_id(ids, tags, project)
    if only is None and out.suffix == ".zip":
        raise ParameterError("An archive holds one run or study. Give one id, or a folder as --out.")
    with connect(server, key) as client:
        if only is None:
            for_each(client, ids or tagged(client, tags, project), collect, as_json=as_json)
            return
        item = await_item(client, only)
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
    ids: Ids = None,
    cascade: Annotated[bool, typer.Option("--cascade", help="Delete the results that depend on it too.")] = False,
    tags: Tagged = None,
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", min=0, help="In place of ids: what is older than this.")
    ] = None,
    project: flags.Project = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="By tag or age: only list what would go.")] = False,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Delete items, or all with a tag or of an age in one project, and free their storage."""
    from morphomodes.client import ServerError

    def remove(item: "Item", _: object) -> Outcome:
        try:
            client.delete(item, cascade=cascade)
        except ServerError as error:
            if error.status != 404:  # else it has gone with another of these
                raise
        return {"id": item.id, "name": item.name, "state": "deleted"}

    only = None if older_than is not None and not ids else only_id(ids, tags, project)
    if ids and (dry_run or older_than is not None):
        raise ParameterError("--older-than and --dry-run go with --tag, and not with ids. Nothing was deleted.")
    with connect(server, key) as client:
        if only is not None:
            outcome = remove(client.get(only), None)
            if as_json:
                terminal.say_json(outcome)
        elif ids:
            for_each(client, ids, remove, as_json=as_json, newest_first=True)
        else:
            done = client.delete_matching(
                project=project, tags=tags, older_than_days=older_than, cascade=cascade, dry_run=dry_run
            )
            place = f"the project {project!r}" if project else "your own project (name another with --project)"
            _say_deletion(done, place, as_json)


def _folder_names(items: list["Item"]) -> dict[str, str]:
    """After their names, without a file's suffix, and with the id where names repeat."""
    stems = {item.id: folder_name(re.sub(r"(?<=.)(\.[A-Za-z]\w{1,7})?(\.gz)?$", "", item.name)) for item in items}
    counts = Counter(map(str.casefold, stems.values()))
    return {id_: stem if counts[stem.casefold()] == 1 else f"{stem}-{folder_name(id_)}" for id_, stem in stems.items()}


def _row(item: "Item", job: "Job", as_json: bool) -> Outcome:
    if not as_json:
        terminal.say_row((item.id, job.state, item.name))
    return {"id": item.id, "name": item.name, "state": job.state, "job": job.model_dump(mode="json")}


def _say_deletion(done: "Deletion", place: str, as_json: bool) -> None:
    from pydantic import ByteSize

    if as_json:
        terminal.say_json(done.model_dump(mode="json"))
    elif done.deleted:
        terminal.say_table(("id", "name"), [(each.id, each.name) for each in done.deleted])
    for each in done.kept:
        terminal.note(f"Kept {each.id} ({each.name}): {each.reason}")
    verb, size = "Would delete" if done.dry_run else "Deleted", ByteSize(done.freed_bytes).human_readable(True, " ")
    terminal.note(f"{verb} {len(done.deleted)} in {place}, which frees {size}.")
    raise typer.Exit(int(bool(done.kept) and not done.dry_run))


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
