"""`watch` starts a run for each export that lands in a folder."""

from pathlib import Path
from typing import Annotated, Any

import typer

from morphomodes.core.errors import ParameterError
from morphomodes_cli import options as flags
from morphomodes_cli import recipe
from morphomodes_cli.options import RUN_PANELS, Key, Server, connect, with_flags


@with_flags(RUN_PANELS)
def watch(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Each file and subfolder in it is one embryo.")],
    *,
    settle: Annotated[
        float, typer.Option(min=0.1, max=86400, metavar="SECONDS", help="How long an export must stay unchanged.")
    ] = 30,
    in_place: Annotated[bool, typer.Option("--in-place", help="The server reads the files where they lie.")] = False,
    address: Annotated[
        str | None, typer.Option(metavar="PATH", help="In place, where the server has the folder at another address.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Submit what is there and has settled, then end.")] = False,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For its record of what it submitted. Default: in your home.")
    ] = None,
    preset: flags.Preset = None,
    parameter_file: flags.ParameterFile = None,
    server: Server = None,
    key: Key = None,
    project: flags.Project = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each line as JSON.")] = False,
    options: dict[str, Any],
) -> None:
    """Start a run for each export that lands in a folder, once it has stopped changing, and print its id and name."""
    from morphomodes_cli.ledger import ledger_of
    from morphomodes_cli.sending import check_labels
    from morphomodes_cli.watcher import MARK, Watcher

    if not folder.is_dir():
        raise ParameterError(f"There is no folder {folder}. Name the one that the exports are written to.")
    chosen, labels = recipe.gather(parameter_file, preset, options).parameters, flags.labels(project, tags, metadata)
    check_labels(labels["tags"], labels["metadata"] | {MARK: "-"})
    folder = folder.resolve()
    with connect(server, key) as client:
        labels["project"] = client.project_id(project)
        with ledger_of(folder, labels["project"], state) as ledger:
            seen_as = address or (str(folder) if in_place else None)
            watcher = Watcher(client, ledger, folder, seen_as, chosen, labels, as_json)
            raise typer.Exit(0 if watcher.run(settle, once=once) else 1)
