"""Who may see and change what. Every lookup on a user's behalf goes through here."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from morphomodes.client.responses import Role
from morphomodes_platform.errors import Forbidden, NotFound
from morphomodes_platform.tables import Item, Job, Member, Project

RANK = {"viewer": 0, "editor": 1, "owner": 2}


@dataclass(frozen=True)
class Caller:
    user_id: str
    key_id: str
    default_project_id: str
    admin: bool
    read_only: bool
    key_expires_at: datetime | None
    """None for a login too, whose end does not bound the keys that it makes."""


def visible(caller: Caller, project_id: InstrumentedAttribute[str]) -> ColumnElement[bool]:
    """The condition that a row's project has the caller as a member. Administrators are no exception."""
    return project_id.in_(select(Member.project_id).where(Member.user_id == caller.user_id))


def find_project(session: Session, caller: Caller, project_id: str, role: Role = "viewer") -> Project:
    _require(session, caller, project_id, role, NotFound("project", project_id))
    return session.get_one(Project, project_id)


def find_item(session: Session, caller: Caller, item_id: str, *kinds: str, role: Role = "viewer") -> Item:
    item, missing = session.get(Item, item_id), NotFound(" or ".join(kinds), item_id)
    if item is None or item.kind not in kinds:
        raise missing
    _require(session, caller, item.project_id, role, missing)
    return item


def find_job(session: Session, caller: Caller, job_id: str, role: Role = "viewer") -> Job:
    job, missing = session.get(Job, job_id), NotFound("job", job_id)
    if job is None:
        raise missing
    _require(session, caller, job.item.project_id, role, missing)
    return job


def _require(session: Session, caller: Caller, project_id: str, role: Role, missing: NotFound) -> None:
    held = session.scalar(select(Member.role).where(Member.project_id == project_id, Member.user_id == caller.user_id))
    if held is None:
        raise missing
    if RANK[held] < RANK[role]:
        raise Forbidden(f"This needs the role of {role} in the project, and yours is {held}. Ask one of its owners.")
