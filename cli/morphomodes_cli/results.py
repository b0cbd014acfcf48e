"""Waiting for work on a server, and bringing its files into a folder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from morphomodes.client import Accepted, Client, Item
from morphomodes.core.errors import MorphomodesError
from morphomodes.core.folder import RECIPE, arriving, check_room
from morphomodes.pipeline.folder import run_parameters, write_recipe
from morphomodes.pipeline.plan import kept_files


@contextmanager
def cancelled_if_interrupted(client: Client) -> Iterator[list[Accepted]]:
    """A list for the work that a command starts and then waits for."""
    started: list[Accepted] = []
    try:
        yield started
    except (KeyboardInterrupt, SystemExit):
        with suppress(MorphomodesError):
            client.patience = 2
            for accepted in reversed(started):
                client.cancel(accepted)
        raise


def fetch(client: Client, item: Item, folder: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """A run comes with its modes, its models and its recipe, and takes the place of an earlier one."""
    coming: dict[str, str | None] = {Path(file.name).name: file.sha256 for file in item.files}
    kept = {}
    if item.kind == "run":
        kept = kept_files([(each.role, each.id) for each in client.get(item.inputs[-1].id).inputs])
        coming |= dict.fromkeys([*kept, RECIPE])
    check_room(folder, coming, inputs)
    with arriving(folder, inputs) as incoming:
        download_files(client, item, incoming)
        for name, (source, file) in kept.items():
            client.download(source, file, incoming / name)
        if item.kind == "run":
            write_recipe(incoming, _parameters(client, item), inputs)
    return [folder / name for name in sorted(coming)]


def download_files(client: Client, item: Item, folder: Path) -> list[Path]:
    return [client.download(item, file.name, folder / Path(file.name).name) for file in item.files]


def _parameters(client: Client, run: Item) -> dict[str, object]:
    datasets = map(client.get, client.parts(run, "dataset"))
    read = [each.parameters if each.job.task == "ingest" else None for each in datasets]
    return run_parameters(read, run.parameters)[0]
