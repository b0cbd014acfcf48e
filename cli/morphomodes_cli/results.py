"""Bringing a finished item's files into a folder."""

from collections.abc import Sequence
from pathlib import Path

from morphomodes.client import Client, Item
from morphomodes.pipeline.folder import arriving, make_room, write_recipe
from morphomodes.pipeline.plan import kept_files


def fetch(client: Client, item: Item, folder: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """A run comes with its modes, its models and its recipe, and takes the place of an earlier one."""
    with arriving(folder) as incoming:
        arrived = download_files(client, item, incoming)
        if item.kind != "run":
            return [folder / path.name for path in arrived]
        links = [(each.role, each.id) for each in client.get(item.inputs[-1].id).inputs]
        for name, (source, file) in kept_files(links).items():
            client.download(source, file, incoming / name)
        write_recipe(incoming, _parameters(client, item), inputs)
        return make_room(folder, incoming, inputs)


def download_files(client: Client, item: Item, folder: Path) -> list[Path]:
    return [client.download(item, file.name, folder / Path(file.name).name) for file in item.files]


def _parameters(client: Client, run: Item) -> dict[str, object]:
    """All of a run's parameters, with those of its datasets where one set of flags could have made them all."""
    first, *others = (client.get(id_) for id_ in client.parts(run, "dataset"))
    alike = first.job.task == "ingest" and all(other.parameters == first.parameters for other in others)
    return (first.parameters if alike else {}) | run.parameters
