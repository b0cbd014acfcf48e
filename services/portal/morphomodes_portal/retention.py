"""Deleting a project's items by tag and age: once, or by standing rules."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from morphomodes.client.deletions import Deletion
from morphomodes.client.responses import Answer, Page
from morphomodes_platform.access import find_project
from morphomodes_platform.errors import Invalid
from morphomodes_platform.http.context import Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.keeping import deleting, retention
from morphomodes_platform.keeping.retention import Retention, RetentionRule
from morphomodes_platform.keeping.selection import MAX_DAYS, Match, Selection
from morphomodes_platform.tables.keeping import Expiry

router = APIRouter(prefix="/v1/projects/{id}", tags=["projects"])


class DeletionRequest(Match):
    """Give tags, an age, or both."""

    cascade: bool = Field(False, description="Delete what depends on them too, whatever its tags and age.")
    dry_run: bool = Field(False, description="Only say what would happen.")


class RetentionTrial(Retention):
    days_ahead: float = Field(0, ge=0, le=MAX_DAYS, description="Look at the project as it would be this much later.")


class ExpiredItem(Answer):
    """An item that a rule has deleted."""

    id: str
    kind: str
    name: str
    rule: RetentionRule
    deleted_at: datetime


async def _no_query(request: Request) -> None:
    """A `?dry_run=true` that was ignored would delete."""
    if request.query_params:
        raise Invalid("This call takes nothing in its query, so nothing was done. Put its parameters in the body.")


@router.post("/deletions", dependencies=[Depends(_no_query)])
def delete_by_tag_and_age(id: str, request: DeletionRequest, context: Writer) -> Deletion:
    """Delete the items that match, with the steps of runs and studies. The answer says why any of them stay."""

    def ask(session: Session) -> Selection:
        context.check_key_again(session)
        find_project(session, context.caller, id, "editor")
        if not request.tags and request.older_than_days is None:
            raise Invalid("That would match everything in the project. Give `tags`, `older_than_days`, or both.")
        spared = set(retention.of_project(session, id).spare_tags) - set(request.tags)
        return Selection([request], spared, request.cascade)

    return (deleting.rehearse if request.dry_run else deleting.delete)(context.backend.database, id, ask)


@router.get("/retention")
def get_retention(id: str, context: Reader) -> Retention:
    """The rules by which the project's items are deleted as they grow old."""
    with context.read() as session:
        return retention.of_project(session, find_project(session, context.caller, id).id)


@router.put("/retention", dependencies=[Depends(_no_query)])
def set_retention(id: str, request: Retention, context: Writer) -> Retention:
    """Replace the rules. For the project's owners. They act within seconds, so try them with a dry run first."""
    with context.backend.database.write() as transaction:
        retention.set_for(transaction, find_project(transaction, context.caller, id, "owner").id, request)
    return request


@router.post("/retention/dry-run")
def try_retention(id: str, request: RetentionTrial, context: Writer) -> Deletion:
    """What these rules would delete. Nothing is deleted, and they are not set. For editors and owners."""

    def ask(session: Session) -> Selection:
        find_project(session, context.caller, id, "editor")
        return request.selection()

    return deleting.rehearse(context.backend.database, id, ask, timedelta(days=request.days_ahead))


@router.get("/retention/log")
def list_expired(id: str, query: Annotated[PageQuery, Query()], context: Reader) -> Page[ExpiredItem]:
    """What the rules have deleted, latest first."""
    with context.read() as session:
        find_project(session, context.caller, id)
        return query.page(session, select(Expiry).where(Expiry.project_id == id), Expiry.id, _describe)


def _describe(row: Expiry) -> ExpiredItem:
    rule = RetentionRule.model_validate(row.rule)
    return ExpiredItem(id=row.item_id, kind=row.kind, name=row.name, rule=rule, deleted_at=row.deleted_at)
