"""From what the provider says of somebody to a user here. Only the issuer and the subject say who that is."""

import re
from datetime import UTC, datetime
from itertools import count
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from morphomodes_platform import accounts
from morphomodes_platform.database import Database, Transaction
from morphomodes_platform.errors import Forbidden
from morphomodes_platform.login import groups
from morphomodes_platform.login.settings import LoginSettings
from morphomodes_platform.tables import User
from morphomodes_platform.tables.login import Identity

_LAST_INSTANT = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


def accept_token(database: Database, settings: LoginSettings, token: str) -> None:
    """Check a bearer token. From then on it works as a key that ends when it does."""
    from morphomodes_platform.login.tokens import verify

    claims = verify(token, settings.issuer, settings.audience or settings.client_id).claims
    with database.read() as session:
        is_new = accounts.find_key(session, token) is None
    if is_new or not _is_admitted(settings, claims):
        log_in(database, settings, claims, token, _instant(claims["exp"]))


def log_in(database: Database, settings: LoginSettings, claims: dict[str, Any], secret: str, until: datetime) -> None:
    """Make the user if they are new, bring their roles up to date, and let the secret stand for them."""
    is_admitted = _is_admitted(settings, claims)
    with database.write() as transaction:
        identity = _find(transaction, settings, claims["sub"])
        if identity is None and is_admitted:
            user = accounts.add_user(transaction, _free_name(transaction, settings, claims))
            identity = link(transaction, settings, user, claims["sub"])
        if identity:
            stated = _instant(claims["iat"]) if "iat" in claims else transaction.now
            if identity.stated_at is None or stated >= identity.stated_at:  # an older token must not bring a group back
                identity.groups, identity.stated_at = _groups(settings, claims), stated
            groups.apply(transaction, settings, identity.user_id, identity.groups)
            if is_admitted:
                accounts.add_login(transaction, transaction.get_one(User, identity.user_id), secret, until)
    if not is_admitted:  # only now, so that the roles that they have lost stay lost
        raise Forbidden(f"Only the group {settings.required_group!r} may log in here. Ask to be added to it.")


def link(transaction: Transaction, settings: LoginSettings, user: User, subject: str) -> Identity:
    """Let this subject log in as this user, and as no other."""
    earlier = _find(transaction, settings, subject)
    if earlier and earlier.user_id == user.id:
        return earlier
    identity = Identity(user_id=user.id, issuer=settings.issuer, subject=subject, groups=[])
    if earlier:
        identity.groups, identity.stated_at = earlier.groups, earlier.stated_at
        unlink(transaction, settings, earlier.user_id)
    unlink(transaction, settings, user.id)
    transaction.add(identity)
    groups.apply(transaction, settings, user.id, identity.groups)
    return identity


def unlink(transaction: Transaction, settings: LoginSettings, user_id: str) -> None:
    """End a user's logins, and the roles that their groups gave. Their API keys and their data stay."""
    if identity := transaction.get(Identity, user_id):
        transaction.delete(identity)
        groups.apply(transaction, settings, user_id, ())
        accounts.end_logins(transaction, user_id)


def _find(session: Session, settings: LoginSettings, subject: str) -> Identity | None:
    return session.scalar(select(Identity).where(Identity.issuer == settings.issuer, Identity.subject == subject))


def _is_admitted(settings: LoginSettings, claims: dict[str, Any]) -> bool:
    return not settings.required_group or settings.required_group in _groups(settings, claims)


def _groups(settings: LoginSettings, claims: dict[str, Any]) -> list[str]:
    """No claim means no groups: some providers leave it out for somebody who has left their last one."""
    found: Any = claims
    for name in [settings.groups_claim] if settings.groups_claim in claims else settings.groups_claim.split("."):
        found = found.get(name) if isinstance(found, dict) else None
    listed = found if isinstance(found, list) else [found]
    return sorted({group for group in listed if isinstance(group, str) and group.isprintable()})


def _free_name(session: Session, settings: LoginSettings, claims: dict[str, Any]) -> str:
    """Projects are shared by name, so it differs from every other by more than its case."""
    offered = (claims.get(claim) for claim in (settings.name_claim, "email", "name", "sub"))
    cleaned = (re.sub(r"^\W+|[^\w.@+ -]", "", name)[:56].strip() for name in offered if isinstance(name, str))
    wanted = next(filter(None, cleaned), "user")
    names = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
    holder = select(User.id)
    return next(name for name in names if not session.scalar(holder.where(func.lower(User.name) == func.lower(name))))


def _instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(min(max(seconds, 0), _LAST_INSTANT), UTC)
