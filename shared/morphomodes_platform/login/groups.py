"""Roles that come from groups, beside those that owners give. A member has the higher of the two."""

import logging
from collections.abc import Iterable

from sqlalchemy import select
from sqlalchemy.orm import Session

from morphomodes_platform.access import RANK
from morphomodes_platform.login.settings import LoginSettings
from morphomodes_platform.tables import Member, Project
from morphomodes_platform.tables.login import Grant, Identity

_log = logging.getLogger(__name__)


def apply(session: Session, settings: LoginSettings, user_id: str, groups: Iterable[str]) -> None:
    """Make what a user has from groups exactly what these give."""
    held = {grant.project_id: grant.role for grant in session.scalars(select(Grant).where(Grant.user_id == user_id))}
    due: dict[str, str | None] = dict.fromkeys(held)
    for group in groups:
        for project_id, role in settings.groups.get(group, {}).items():
            due[project_id] = _highest(due.get(project_id), role)
    for project_id, given in due.items():
        if given != held.get(project_id) and (project := session.get(Project, project_id)):
            _give(session, project, user_id, given)


def apply_to_all(session: Session, settings: LoginSettings) -> None:
    """So that a change of the settings holds for those, too, who only use their API keys."""
    for project_id in sorted({project_id for roles in settings.groups.values() for project_id in roles}):
        if session.get(Project, project_id) is None:
            _log.warning("MORPHOMODES_OIDC__GROUPS names %s, and there is no such project.", project_id)
    for identity in session.scalars(select(Identity)).all():
        apply(session, settings, identity.user_id, identity.groups if identity.issuer == settings.issuer else ())


def grant_of(session: Session, member: Member) -> Grant | None:
    return session.get(Grant, (member.user_id, member.project_id))


def own_role(session: Session, member: Member) -> str | None:
    """What would be left without any group. A role that the grant does not explain was given since."""
    grant = grant_of(session, member)
    return grant.own_role if grant and member.role == _highest(grant.role, grant.own_role) else member.role


def _give(session: Session, project: Project, user_id: str, given: str | None) -> None:
    member, grant = session.get(Member, (project.id, user_id)), session.get(Grant, (user_id, project.id))
    own = own_role(session, member) if member else None
    role = _highest(own, given)
    owners = select(Member.user_id).where(Member.project_id == project.id, Member.role == "owner")
    if role != "owner" and session.scalars(owners).all() == [user_id]:
        _log.warning("%s stays the owner of %s without a group, until it has another owner.", user_id, project.id)
        return
    if role:
        session.merge(Member(project_id=project.id, user_id=user_id, role=role))
    elif member:
        session.delete(member)
    if given:
        session.merge(Grant(user_id=user_id, project_id=project.id, role=given, own_role=own))
    elif grant:
        session.delete(grant)


def _highest(*roles: str | None) -> str | None:
    return max(filter(None, roles), key=RANK.__getitem__, default=None)
