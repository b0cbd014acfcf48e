"""Projects and their members."""

from contextlib import nullcontext
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from morphomodes.client import responses
from morphomodes.client.responses import Page, Role
from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform import accounts, items, quotas
from morphomodes_platform.access import RANK, Caller, find_project, visible
from morphomodes_platform.errors import Conflict, NotFound
from morphomodes_platform.http.context import Context, Idempotent, Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.login import groups
from morphomodes_platform.tables import Item, Member, Project, User

router = APIRouter(prefix="/v1/projects", tags=["projects"])


class ProjectRequest(Parameters):
    name: Text = Field(description="A name for lists.", examples=["Gastrulation screen"])


class MemberRequest(Parameters):
    role: Role = Field(description="A viewer reads. An editor also uploads, runs and deletes. An owner also shares.")


@router.get("")
def list_projects(query: Annotated[PageQuery, Query()], context: Reader) -> Page[responses.Project]:
    """The projects of which you are a member."""
    rows = select(Project).where(visible(context.caller, Project.id)).options(selectinload(Project.members))
    with context.read() as session:
        return query.page(session, rows, Project.id, partial(_describe, context.caller))


@router.post("", status_code=201)
def create_project(request: ProjectRequest, context: Writer, once: Idempotent, response: Response) -> responses.Project:
    """Make a project, with you as its owner."""
    with context.backend.database.write() as transaction:
        create = partial(
            accounts.add_project, transaction, transaction.get_one(User, context.caller.user_id), request.name
        )
        made = once.make(transaction, Project, request.name, create)
        response.headers["Location"] = f"/v1/projects/{made.id}"
        return _describe(context.caller, find_project(transaction, context.caller, made.id))


@router.get("/{id}")
def get_project(id: str, context: Reader) -> responses.Project:
    """A project and its members."""
    with context.read() as session:
        return _describe(context.caller, find_project(session, context.caller, id))


@router.patch("/{id}")
def rename_project(id: str, request: ProjectRequest, context: Writer) -> responses.Project:
    """Give a project another name. For its owners."""
    with context.backend.database.write() as transaction:
        project = find_project(transaction, context.caller, id, "owner")
        project.name = request.name
        return _describe(context.caller, project)


@router.delete("/{id}", status_code=204)
def delete_project(
    id: str, context: Writer, cascade: Annotated[bool, Query(description="Delete everything in it too.")] = False
) -> None:
    """Delete a project. For its owners. Answers 409 if it holds anything, unless `cascade` is set."""
    with context.backend.transaction() as transaction:
        project = find_project(transaction, context.caller, id, "owner")
        if project.owner.default_project_id == id:
            raise Conflict(f"This is the default project of {project.owner.name}, which stays. Delete what is in it.")
        content = transaction.scalars(select(Item.id).where(Item.project_id == id)).all()
        if content and not cascade:
            raise Conflict(f"The project holds {len(content)} items. Delete them first, or delete with cascade.")
        items.remove(transaction, content, cascade=True)
        transaction.delete(project)


@router.put("/{id}/members/{user}")
def share_project(id: str, user: str, request: MemberRequest, context: Writer) -> responses.Project:
    """Add a user by name, or change their role. For the project's owners."""
    with context.backend.database.write() as transaction:
        project = find_project(transaction, context.caller, id, "owner")
        joining = accounts.find_user(transaction, user)
        member = next((member for member in project.members if member.user is joining), None)
        if member is None:
            project.members.append(Member(user=joining, user_id=joining.id, role=request.role))
        else:
            _change(transaction, context, project, member, request.role)
        return _describe(context.caller, project)


@router.delete("/{id}/members/{user}", status_code=204)
def remove_member(id: str, user: str, context: Writer) -> None:
    """Remove a member. Owners can remove anyone, and anyone can leave. What they made stays, charged to an owner."""
    with context.backend.database.write() as transaction:
        project = find_project(transaction, context.caller, id)
        member = next((member for member in project.members if member.user.name == user), None)
        if member is None or member.user_id != context.caller.user_id:
            find_project(transaction, context.caller, id, "owner")
        if member is None:
            raise NotFound("member", user)
        grant = groups.grant_of(transaction, member)
        kept = grant and grant.role
        _change(transaction, context, project, member, None)
    if kept:  # only now, so that nothing outlasts the group
        raise Conflict(f"{user} stays {kept} until they leave their group at the institute, and keeps no other role.")


def _change(session: Session, context: Context, project: Project, member: Member, role: Role | None) -> None:
    """Give a member another role, or none. An owner's say over another member never depends on a quota."""
    is_own, grant = member.user_id == context.caller.user_id, groups.grant_of(session, member)
    if grant and role and RANK[role] < RANK[grant.role]:
        raise Conflict(f"{member.user.name} is {grant.role} through a group at the institute, and must leave it first.")
    steps_down = groups.own_role(session, member) == "owner" and role != "owner"
    with quotas.handing_over(session, context.backend.settings, project, member.user_id) if is_own else nullcontext():
        if grant:
            grant.own_role, member.role = role, role or grant.role
        elif role is None:
            project.members.remove(member)
        else:
            member.role = role
        if steps_down:
            _require_owner(session, project)


def _require_owner(session: Session, project: Project) -> None:
    """An owner through a group does not count, since they may leave it at any time."""
    owners = [member.user_id for member in project.members if groups.own_role(session, member) == "owner"]
    if project.owner.default_project_id == project.id and project.owner_id not in owners:
        raise Conflict(f"This is the default project of {project.owner.name}, who therefore stays an owner.")
    if not owners and any(member.role == "owner" for member in project.members):
        raise Conflict("A project needs an owner who is not one only through a group. Share it with one by name first.")
    if not owners:
        raise Conflict("A project needs an owner. Make another member an owner first.")


def _describe(caller: Caller, project: Project) -> responses.Project:
    return responses.Project.model_validate(
        {
            "id": project.id,
            "name": project.name,
            "role": next(member.role for member in project.members if member.user_id == caller.user_id),
            "members": [{"user": member.user.name, "role": member.role} for member in project.members],
            "created_at": project.created_at,
        }
    )
