"""The items that a command is about: those with these ids, or those with these tags."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from morphomodes.core.errors import MorphomodesError, ParameterError
from morphomodes_cli.outcomes import Outcome, attempt, reported

if TYPE_CHECKING:
    from morphomodes.client import Client, Item


class NothingTagged(MorphomodesError):
    code = "not-found"


def only_id(ids: Sequence[str] | None, tags: Sequence[str] | None, project: str | None) -> str | None:
    """The id, if there is just one. Then a command answers with the one result, and not with a list."""
    if bool(ids) == bool(tags):
        raise ParameterError(f"Give ids or --tag{', not both' if ids else ''}. `morphomodes list` shows the ids.")
    if ids and project:
        raise ParameterError("--project goes with --tag. An id needs none, so leave it out.")
    return ids[0] if ids and len(ids) == 1 else None


def tagged(client: "Client", tags: Sequence[str] | None, project: str | None, *, mine: bool = False) -> list["Item"]:
    """Oldest first. A run or a study stands for its datasets, which have its tags too."""
    from morphomodes.client.responses import COLLECTIONS

    place, owner = client.project_id(project) if project else None, client.account().name if mine else None
    found = [item for kind in COLLECTIONS for item in client.find(kind, tags=tags, project=place, limit=500)]
    found = [item for item in found if owner in (None, item.owner)]
    if not found:
        words = " and ".join(map(repr, tags or ()))
        whose = f"in the project {project!r}" if project else "of yours" if mine else "in your projects"
        raise NothingTagged(f"Nothing {whose} has the tag {words}. Check its spelling, and --project.")
    parts = {each.id for item in found if item.kind in ("run", "study") for each in item.inputs}
    return sorted((item for item in found if item.id not in parts), key=lambda item: item.created_at)


def refusals_of_one(client: "Client") -> list[str]:
    """A role holds in one project, and the next id may be in another. A read-only key is so everywhere."""
    return [] if client.account().read_only else ["forbidden"]


def for_each(
    client: "Client",
    chosen: Sequence["str | Item"],
    act: Callable[["Item", list["Item"]], Outcome],
    *,
    as_json: bool,
    newest_first: bool = False,
) -> None:
    """Look all up, and then `act` on each, which is told of all. An id that is given twice counts once."""
    given = {each if isinstance(each, str) else each.id: each for each in chosen}
    outcomes: list[Outcome] = [{"inputs": [id_]} for id_ in given]
    own, found = refusals_of_one(client), []
    with reported(outcomes, as_json=as_json):
        for outcome, each in zip(outcomes, given.values(), strict=True):
            with attempt(outcome, own=own):
                found.append((outcome, client.get(each) if isinstance(each, str) else each))
        if newest_first:  # a run is as old as its steps
            found.sort(key=lambda pair: (pair[1].created_at, pair[1].run is None), reverse=True)
        items = [item for _, item in found]
        for outcome, item in found:
            with attempt(outcome, own=own):
                outcome |= act(item, items)
