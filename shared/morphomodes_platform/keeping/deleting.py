"""Carrying out a selection, a few items at a time, so that other writers get their turns."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from morphomodes.client.deletions import Deleted, Deletion, Kept
from morphomodes_platform import items
from morphomodes_platform.database import Database, Transaction, allow_pauses, among
from morphomodes_platform.keeping.selection import Candidate, Selection, Unit, choose
from morphomodes_platform.tables import File, Item

_BATCH = 100  # items; a study with more is a batch by itself

Ask = Callable[[Session], Selection]
"""Gives the selection, or refuses. It is asked again for each batch, since rules and roles may change meanwhile."""


def rehearse(database: Database, project_id: str, ask: Ask, ahead: timedelta = timedelta()) -> Deletion:
    """What `delete` would do, now or this much later."""
    with database.write() as clock:
        now = clock.now + ahead
    with database.read() as session:
        allow_pauses(session.connection())
        choice = choose(session, Item.project_id == project_id, ask(session), now)
        return _answer(choice.units, choice.kept, _freed(session, choice.units), dry_run=True)


def delete(
    database: Database, project_id: str, ask: Ask, record: Callable[[Transaction, Unit], None] | None = None
) -> Deletion:
    """The choice is made without the writers' lock. Each batch is chosen again under it, and may then only shrink."""
    with database.write() as clock:
        now = clock.now
    with database.read() as session:
        allow_pauses(session.connection())
        plan = choose(session, Item.project_id == project_id, ask(session), now)
    gone, kept, freed, held = list[Unit](), list(plan.kept), 0, 0.0
    for batch in _batches(plan.units):
        time.sleep(held)  # the lock is not fair: without a pause, this would take it again at once
        with database.write() as transaction:
            began, taken = time.monotonic(), {unit.id for unit in batch if unit.match is None}
            choice = choose(transaction, among(Item.id, _ids(batch)), ask(transaction), now, taken)
            freed += _freed(transaction, choice.units)
            items.remove(transaction, _ids(choice.units), cascade=False)
            if record:
                for unit in choice.units:
                    record(transaction, unit)
        held = time.monotonic() - began
        gone += choice.units
        kept += choice.kept
    return _answer(gone, kept, freed, dry_run=False)


def _batches(units: Iterable[Unit]) -> Iterator[list[Unit]]:
    batch, size = list[Unit](), 0
    for unit in units:
        if batch and size + len(unit.members) > _BATCH:
            yield batch
            batch, size = [], 0
        batch.append(unit)
        size += len(unit.members)
    if batch:
        yield batch


def _ids(units: Iterable[Unit]) -> set[str]:
    return {each.id for unit in units for each in unit.members}


def _freed(session: Session, units: Sequence[Unit]) -> int:
    """The bytes of the objects that no other item names, in any project."""
    ids = _ids(units)
    keys = select(File.key).where(among(File.item_id, ids), File.is_stored())
    files = session.execute(select(File.item_id, File.key, File.room()).where(File.key.in_(keys))).all()
    shared = {key for item_id, key, _ in files if item_id not in ids}
    return sum({key: size for _, key, size in files if key not in shared}.values())


def _answer(units: Iterable[Unit], kept: Iterable[tuple[Candidate, str]], freed: int, *, dry_run: bool) -> Deletion:
    gone = {each.id: Deleted(id=each.id, kind=each.kind, name=each.name) for unit in units for each in unit.members}
    stay = {each.id: Kept(id=each.id, kind=each.kind, name=each.name, reason=reason) for each, reason in kept}
    return Deletion(
        dry_run=dry_run,
        deleted=[gone[id_] for id_ in sorted(gone)],
        kept=[stay[id_] for id_ in sorted(stay)],
        freed_bytes=freed,
    )
