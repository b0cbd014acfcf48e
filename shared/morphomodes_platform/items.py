"""Making, labelling and deleting items. An item is made together with the job that fills it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import delete, insert, select, update

from morphomodes_platform import logs
from morphomodes_platform.access import Caller
from morphomodes_platform.database import Transaction, among
from morphomodes_platform.errors import Conflict, Invalid
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.jobs.catalogue import Task
from morphomodes_platform.keeping import usage
from morphomodes_platform.tables import File, Garbage, Input, Item, Job, Label, new_id


@dataclass(frozen=True)
class Order:
    """What to make, and from what."""

    task: Task
    parameters: Mapping[str, Any]
    inputs: Sequence[tuple[str, Item]] = ()
    """Each input with its role. The result belongs to their project, and takes the first one's name."""
    name: str | None = None
    project_id: str | None = None
    files: Sequence[File] = ()
    run_id: str | None = None


def submit(transaction: Transaction, caller: Caller, order: Order, item_id: str | None = None) -> Item:
    sources = [source for _, source in order.inputs]
    project_id = order.project_id or (sources[0].project_id if sources else caller.default_project_id)
    if any(source.project_id != project_id for source in sources):
        raise Invalid("The inputs are in different projects. Upload them to one project, where the result will be.")
    if order.files:
        usage.count_storage(transaction, project_id)
    item = Item(
        id=item_id or new_id(order.task.kind),
        kind=order.task.kind,
        project_id=project_id,
        owner_id=caller.user_id,
        run_id=order.run_id,
        name=order.name or (sources[0].name if sources else order.task.name),
        parameters=dict(order.parameters),
        inputs=[Input(position=index, role=role, source=source) for index, (role, source) in enumerate(order.inputs)],
        files=list(order.files),
        created_at=transaction.now,
    )
    item.job = Job(
        id=new_id("job"),
        owner_id=caller.user_id,
        queue=order.task.queue,
        task=order.task.name,
        attempts=0,
        request_id=logs.request_id.get(),
        created_at=transaction.now,
    )
    lifecycle.reset(item.job)
    transaction.add(item)
    lifecycle.admit(transaction, item.job)
    return item


def relabel(item: Item, tags: Iterable[str] | None, metadata: Mapping[str, str] | None) -> None:
    """Replace the tags, the metadata, or both. None leaves that part as it is."""
    present = {(label.key, label.value): label for label in item.labels}
    wanted = {pair for pair in present if (metadata if pair[0] else tags) is None}
    wanted |= {("", tag) for tag in tags or ()} | set((metadata or {}).items())
    item.labels = [present.get((key, value)) or Label(key=key, value=value) for key, value in wanted]


def remove(transaction: Transaction, item_ids: Iterable[str], *, cascade: bool) -> None:
    """Delete items, with the steps of runs and studies. A worker that is busy with one stops by itself."""
    doomed = set(item_ids)
    doomed |= set(transaction.scalars(select(Item.id).where(among(Item.run_id, doomed))))
    while dependents := {*transaction.scalars(select(Input.item_id).where(among(Input.source_id, doomed)))} - doomed:
        if not cascade:
            raise Conflict(
                f"Other results depend on this: {', '.join(sorted(dependents)[:5])}"
                f"{' and more' if len(dependents) > 5 else ''}. Delete them first, or delete with cascade."
            )
        doomed |= dependents
    for job in transaction.scalars(select(Job).where(among(Job.item_id, doomed), Job.state == "running")).all():
        lifecycle.discard_attempt(transaction, job)
    for project_id in transaction.scalars(select(Item.project_id).where(among(Item.id, doomed)).distinct()).all():
        usage.count_storage(transaction, project_id)
    if keys := set(transaction.scalars(select(File.key).where(among(File.item_id, doomed), File.is_stored()))):
        transaction.execute(delete(Garbage).where(among(Garbage.prefix, keys)))  # all at once: a study has thousands
        transaction.execute(insert(Garbage), [{"prefix": key, "due": transaction.now} for key in keys])
    transaction.execute(update(Item).where(among(Item.run_id, doomed)).values(run_id=None))
    transaction.execute(delete(Item).where(among(Item.id, doomed)))
