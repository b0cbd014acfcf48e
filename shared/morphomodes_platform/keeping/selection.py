"""Which of a project's items a deletion by tag and age takes, and why the others that match stay.

A run or a study and its steps are one *unit*, as is any other item by itself. A unit goes whole or not at all.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from graphlib import TopologicalSorter
from typing import Annotated, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform.tables import Input, Item, Job, Label

MAX_DAYS = 36500
Kind = Literal["inspection", "dataset", "modes", "model", "flow", "analysis", "run", "study"]
_RECENT = "It was made long enough ago, but its job ended since."


class Match(Parameters):
    """The items that meet all of these conditions."""

    tags: list[Text] = Field(default_factory=list, max_length=50, description="Only those with all of these tags.")
    older_than_days: float | None = Field(
        None, ge=0, le=MAX_DAYS, strict=True, description="Only those whose job ended at least this long ago."
    )
    kinds: Annotated[list[Kind], Field(min_length=1, max_length=50)] | None = Field(
        None, description="Only of these kinds. Default: of any."
    )


@dataclass(frozen=True)
class Selection:
    matches: Sequence[Match]
    """An item needs to meet only one."""
    spared: Collection[str] = ()
    """Tags that keep an item, and so all that it was made from."""
    cascade: bool = False


@dataclass(slots=True)
class Candidate:
    id: str
    kind: str
    name: str
    run_id: str | None
    created_at: datetime
    finished_at: datetime | None
    tags: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Unit:
    id: str
    members: Sequence[Candidate]
    match: Match | None
    """None if only a cascade takes it."""


@dataclass(frozen=True)
class Choice:
    units: list[Unit]
    """Those that go, each before what it was made from."""
    kept: list[tuple[Candidate, str]]


def choose(
    session: Session, scope: ColumnElement[bool], selection: Selection, now: datetime, taken: Collection[str] = ()
) -> Choice:
    """Choose among the items in `scope`. The units in `taken` need not match, since a cascade has reached them."""
    candidates = _candidates(session, scope)
    members, dependents = defaultdict[str, list[Candidate]](list), defaultdict[str, set[str]](set)
    unit_of = {each.id: each.run_id or each.id for each in candidates.values()}
    for each in candidates.values():
        members[unit_of[each.id]].append(each)
    for source, made in session.execute(select(Input.source_id, Input.item_id).join(Input.source).where(scope)):
        if unit_of[source] != unit_of.get(made):
            dependents[unit_of[source]].add(unit_of.get(made, made))

    order = [
        id_ for id_ in TopologicalSorter({id_: dependents[id_] for id_ in members}).static_order() if id_ in members
    ]
    free, stays = dict[str, Unit](), dict[str, str]()
    for id_ in order:
        ended = max(each.finished_at or each.created_at for each in members[id_])
        match = _first_match(selection, candidates[id_], now - ended)
        if reason := _protection(selection, members[id_]):
            stays[id_] = reason
        elif not (match or selection.cascade):
            stays[id_] = _RECENT
        elif blocking := {each for each in dependents[id_] if each not in free}:
            stays[id_] = _needed_by(blocking, candidates)
        else:
            free[id_] = Unit(id_, members[id_], match)

    going = {id_ for id_, unit in free.items() if unit.match or id_ in taken}
    for id_ in reversed(order):
        if id_ in going:
            going |= dependents[id_]
    named = {id_ for id_, each in candidates.items() if _first_match(selection, each, now - each.created_at)}
    kept = [
        (each, stays.get(id_, _RECENT))
        if each.run_id is None
        else (each, f"It is a step of {each.run_id}, and goes only with that.")
        for id_, each in candidates.items()
        if id_ in named and unit_of[id_] not in going and each.run_id not in named
    ]
    return Choice([free[id_] for id_ in order if id_ in going], kept)


def _candidates(session: Session, scope: ColumnElement[bool]) -> dict[str, Candidate]:
    rows = select(Item.id, Item.kind, Item.name, Item.run_id, Item.created_at, Job.finished_at).join(Item.job)
    found = {row.id: Candidate(*row) for row in session.execute(rows.where(scope).order_by(Item.id))}
    for id_, tag in session.execute(select(Item.id, Label.value).join(Item.labels).where(scope, Label.key == "")):
        found[id_].tags.add(tag)
    return found


def _first_match(selection: Selection, item: Candidate, age: timedelta) -> Match | None:
    for match in selection.matches:
        is_old = match.older_than_days is None or age >= timedelta(days=match.older_than_days)
        if is_old and item.tags.issuperset(match.tags) and (match.kinds is None or item.kind in match.kinds):
            return match
    return None


def _protection(selection: Selection, members: Sequence[Candidate]) -> str | None:
    """What not even a cascade overrides."""
    by_age = any(match.older_than_days is not None for match in selection.matches)
    for each in sorted(members, key=lambda each: each.run_id is not None):
        subject = f"Its step {each.id}" if each.run_id else "It"
        if tags := each.tags.intersection(selection.spared):
            return f"{subject} has the tag {min(tags)!r}, which this project spares."
        if by_age and each.finished_at is None:
            return f"{subject} is not finished."
    return None


def _needed_by(blocking: set[str], candidates: Mapping[str, Candidate]) -> str:
    first = min(blocking)
    name = f" ({candidates[first].name!r})" if first in candidates else ""
    others = f"and {len(blocking) - 1} more depend on it, and stay" if len(blocking) > 1 else "depends on it, and stays"
    return f"{first}{name} {others}."
