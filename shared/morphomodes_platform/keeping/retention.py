"""A project's standing rules for deleting what has grown old."""

import logging
from datetime import UTC, datetime, timedelta
from functools import partial

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.keeping import deleting
from morphomodes_platform.keeping.selection import MAX_DAYS, Match, Selection, Unit
from morphomodes_platform.tables import new_id
from morphomodes_platform.tables.keeping import Expiry, Policy

_log = logging.getLogger(__name__)
_LONGEST_PAUSE = timedelta(hours=1)


class RetentionRule(Match):
    """Delete the items that meet all of these conditions, unless something that stays depends on them."""

    older_than_days: float = Field(
        gt=0, le=MAX_DAYS, strict=True, description="Days from the end of an item's job.", examples=[90]
    )


class Retention(Parameters):
    rules: list[RetentionRule] = Field(max_length=20, description="An item needs to meet one. With none, all is kept.")
    spare_tags: list[Text] = Field(
        ["keep"], max_length=50, description="An item with one of these stays, with all that it was made from."
    )

    def selection(self) -> Selection:
        return Selection(self.rules, self.spare_tags)


def of_project(session: Session, project_id: str) -> Retention:
    policy = session.get(Policy, project_id)
    return Retention.model_validate(policy.terms) if policy else Retention(rules=[], spare_tags=[])


def set_for(transaction: Transaction, project_id: str, retention: Retention) -> None:
    due = transaction.now if retention.rules else None
    transaction.merge(Policy(project_id=project_id, terms=retention.model_dump(mode="json"), due=due))


def enforce(backend: Backend) -> None:
    """Apply the rules that are due."""
    with backend.database.read() as session:
        due = select(Policy.project_id).where(Policy.due <= datetime.now(UTC)).order_by(Policy.due)
        projects = session.scalars(due).all()
    for project_id in projects:
        if _take_turn(backend, project_id):
            ask, record = partial(_selection, project_id), partial(_record, project_id)
            if (done := deleting.delete(backend.database, project_id, ask, record)).deleted:
                facts = {"project": project_id, "items": len(done.deleted), "freed_bytes": done.freed_bytes}
                _log.info("Retention rules have deleted items.", extra={"facts": facts})


def _take_turn(backend: Backend, project_id: str) -> bool:
    """False if another process has been first."""
    with backend.database.write() as transaction:
        policy = transaction.get(Policy, project_id)
        if policy is None or policy.due is None or policy.due > transaction.now:
            return False
        shortest = min(rule.older_than_days for rule in of_project(transaction, project_id).rules)
        policy.due = transaction.now + min(timedelta(days=shortest) / 10, _LONGEST_PAUSE)
        return True


def _selection(project_id: str, session: Session) -> Selection:
    return of_project(session, project_id).selection()


def _record(project_id: str, transaction: Transaction, unit: Unit) -> None:
    assert unit.match is not None  # a rule has no cascade
    common = {"project_id": project_id, "rule": unit.match.model_dump(mode="json"), "deleted_at": transaction.now}
    transaction.add_all(
        Expiry(id=new_id("expiry"), item_id=each.id, kind=each.kind, name=each.name, **common) for each in unit.members
    )
