"""Removing a user, without leaving a project ownerless or taking anything from its other members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import Field
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform import accounts, items, quotas
from morphomodes_platform.database import Database, Transaction
from morphomodes_platform.errors import Conflict, Invalid, NotFound
from morphomodes_platform.keeping import deleting
from morphomodes_platform.keeping.selection import Match, Selection
from morphomodes_platform.login import groups
from morphomodes_platform.tables import IdempotencyKey, Item, Job, Key, Member, Project, User
from morphomodes_platform.tables.keeping import RemovedUser


class Removal(Parameters):
    """What becomes of the projects that have no other owner."""

    delete_projects: bool = Field(
        False, description="Delete those that have no other member, with all that is in them."
    )
    hand_to: Text | None = Field(None, description="The name of the user who becomes the owner of the rest.")


@dataclass(frozen=True)
class _Estate:
    deleted: list[Project]
    handed: list[Project]
    successor: User | None


def remove_user(
    database: Database, name: str, removal: Removal, check: Callable[[Session, User], None] | None = None
) -> None:
    """The user is disabled first, since large projects take many transactions. If cut short, it can be repeated."""
    with database.write() as transaction:
        user = accounts.find_user(transaction, name)
        if check:
            check(transaction, user)
        user_id, doomed = user.id, [project.id for project in _estate(transaction, user, removal).deleted]
        user.disabled = True
    for project_id in doomed:
        deleting.delete(database, project_id, lambda _: Selection([Match()]))
    with database.write() as transaction:
        if (leaving := transaction.get(User, user_id)) is None:
            raise NotFound("user", name)
        _settle(transaction, _estate(transaction, leaving, removal))
        _erase(transaction, user_id)


def _estate(session: Session, user: User, removal: Removal) -> _Estate:
    successor = accounts.find_user(session, removal.hand_to) if removal.hand_to else None
    if successor and (successor is user or successor.disabled):
        raise Invalid(f"{successor.name} is {'leaving' if successor is user else 'disabled'}. Give `hand_to` another.")
    owned = select(Project).join(Member).where(Member.user_id == user.id, Member.role == "owner")
    estate = _Estate([], [], successor)
    for project in session.scalars(owned.order_by(Project.id)).all():
        # An owner through a group does not count, since they may leave it at any time.
        if any(each.user is not user and groups.own_role(session, each) == "owner" for each in project.members):
            continue
        unwanted = not _size(session, project) and (not successor or project.id == user.default_project_id)
        goes = len(project.members) == 1 and (removal.delete_projects or unwanted)
        (estate.deleted if goes else estate.handed).append(project)
    if estate.handed and not successor:
        raise Conflict(_at_stake(session, user, estate.handed))
    return estate


def _size(session: Session, project: Project) -> int:
    return session.scalar(select(func.count()).where(Item.project_id == project.id)) or 0


def _at_stake(session: Session, user: User, projects: Sequence[Project]) -> str:
    def described(project: Project) -> str:
        stored = quotas.in_words(quotas.stored_bytes(session, Item.project_id == project.id))
        others = len(project.members) - 1
        return f"{project.name!r} (items: {_size(session, project)}, stored: {stored}, other members: {others})"

    listed = ", ".join(map(described, projects[:10])) + (f" and {len(projects) - 10} more" if projects[10:] else "")
    remedy = (
        "A project with other members is not deleted, so name its new owner with `hand_to`."
        if any(len(project.members) > 1 for project in projects)
        else "Name a new owner with `hand_to`, or give `delete_projects` to delete all of that."
    )
    return f"{user.name} is the only owner of {listed}. {remedy}"


def _settle(transaction: Transaction, estate: _Estate) -> None:
    for project in estate.deleted:
        items.remove(
            transaction, transaction.scalars(select(Item.id).where(Item.project_id == project.id)), cascade=True
        )
        transaction.delete(project)
    for project in estate.handed:
        assert estate.successor is not None
        member = transaction.merge(Member(project_id=project.id, user_id=estate.successor.id, role="owner"))
        if grant := groups.grant_of(transaction, member):
            grant.own_role = "owner"
    transaction.flush()


def _erase(transaction: Transaction, user_id: str) -> None:
    """What they made or founded passes to the owner who is charged for it from now on."""
    transaction.execute(delete(Member).where(Member.user_id == user_id))
    worked_in = select(Item.project_id).where(Item.owner_id == user_id)
    touched = select(Project.id).where((Project.owner_id == user_id) | Project.id.in_(worked_in))
    for project_id in transaction.scalars(touched).all():
        heir, content = quotas.heir_of(transaction, project_id).id, select(Item.id).where(Item.project_id == project_id)
        for table, within in (
            (Job, Job.item_id.in_(content)),
            (Item, Item.project_id == project_id),
            (Project, Project.id == project_id),
        ):
            transaction.execute(update(table).where(table.owner_id == user_id, within).values(owner_id=heir))
    for owned in (Key, IdempotencyKey):
        transaction.execute(delete(owned).where(owned.owner_id == user_id))
    transaction.execute(delete(User).where(User.id == user_id))
    transaction.add(RemovedUser(id=user_id, removed_at=transaction.now))
