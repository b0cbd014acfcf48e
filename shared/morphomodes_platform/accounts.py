"""Users and their API keys.

A login through the provider is a key too, which is never listed: so whatever checks a key checks a login.
"""

import hashlib
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from sqlalchemy import Select, delete, select
from sqlalchemy.orm import Session

from morphomodes_platform.database import Transaction, among
from morphomodes_platform.errors import Conflict, Invalid, NotFound, Unauthenticated
from morphomodes_platform.tables import Key, Member, Project, User, new_id

USER_NAME = r"^\w[\w.@+ -]{0,63}$"
KEY_PREFIX = "mm_"

_LOGIN, _LOGIN_PREFIX = "login", f"{KEY_PREFIX}login_"
_IS_LOGIN = Key.id.startswith(f"{_LOGIN}-")
_LOGIN_ENDED = "Your login has ended. Sign in again."


def add_user(transaction: Transaction, name: str, *, admin: bool = False) -> User:
    """A new user, with a project of their own."""
    if not re.fullmatch(USER_NAME, name):
        raise Invalid(f"{name[:80]!r} cannot be a user's name. Use up to 64 letters, digits, spaces and . @ + - _")
    if transaction.scalar(select(User.id).where(User.name == name)):
        raise Conflict(f"There is already a user {name!r}. Choose another name, or give that user a new key.")
    user = User(id=new_id("user"), name=name, admin=admin, disabled=False, created_at=transaction.now)
    user.default_project_id = add_project(transaction, user, name).id
    return user


def add_project(transaction: Transaction, owner: User, name: str) -> Project:
    members = [Member(user=owner, role="owner")]
    project = Project(id=new_id("project"), owner=owner, name=name, members=members, created_at=transaction.now)
    transaction.add(project)
    return project


def find_user(session: Session, name: str) -> User:
    user = session.scalar(select(User).where(User.name == name))
    if user is None:
        raise NotFound("user", name)
    return user


def add_key(
    transaction: Transaction, owner: User, name: str, *, read_only: bool = False, expires_at: datetime | None = None
) -> tuple[Key, str]:
    """A new key and its secret, which is stored nowhere."""
    if expires_at and expires_at <= transaction.now:
        raise Invalid("The key would have expired already. Give a time in the future, or none.")
    secret = f"{KEY_PREFIX}{secrets.token_hex(24)}"
    return _store(transaction, "key", owner, name, secret, read_only, expires_at), secret


def new_login_secret() -> str:
    return f"{_LOGIN_PREFIX}{secrets.token_hex(24)}"


def add_login(transaction: Transaction, owner: User, secret: str, until: datetime) -> None:
    """Let a secret, the page's or a token that has been verified, stand for a user."""
    transaction.execute(delete(Key).where(_IS_LOGIN, Key.expires_at <= transaction.now))
    _valid(find_key(transaction, secret) or _store(transaction, _LOGIN, owner, _LOGIN, secret, False, until))


def end_logins(transaction: Transaction, user_id: str) -> None:
    for key in transaction.scalars(select(Key).where(_IS_LOGIN, Key.owner_id == user_id)):
        key.revoked_at = key.revoked_at or transaction.now


def is_login(key: Key) -> bool:
    return key.id.startswith(f"{_LOGIN}-")


def keys_of(owner: User) -> Select[Key]:
    """A user's API keys, without their logins."""
    return select(Key).where(Key.owner == owner, ~_IS_LOGIN)


def _store(
    transaction: Transaction,
    kind: str,
    owner: User,
    name: str,
    secret: str,
    read_only: bool,
    expires_at: datetime | None,
) -> Key:
    key = Key(
        id=new_id(kind),
        owner=owner,
        name=name,
        digest=_digest(secret),
        hint=secret[:7],
        read_only=read_only,
        created_at=transaction.now,
        expires_at=expires_at,
    )
    transaction.add(key)
    return key


def revoke_key(transaction: Transaction, owner: User, key_id: str) -> None:
    key = transaction.get(Key, key_id)
    if key is None or key.owner_id != owner.id:
        raise NotFound("key", key_id)
    key.revoked_at = key.revoked_at or transaction.now


def find_key(session: Session, secret: str) -> Key | None:
    return session.scalar(select(Key).where(Key.digest == _digest(secret)))


def authenticate(session: Session, secret: str) -> Key:
    key = find_key(session, secret)
    if key is None and secret.startswith(_LOGIN_PREFIX):
        raise Unauthenticated(_LOGIN_ENDED)
    return _valid(key)


def valid_keys(session: Session, key_ids: Iterable[str]) -> set[str]:
    """Those that still work."""
    working = set()
    for key in session.scalars(select(Key).where(among(Key.id, key_ids))):
        with suppress(Unauthenticated):
            working.add(_valid(key).id)
    return working


def _valid(key: Key | None) -> Key:
    if key is None:
        raise Unauthenticated("This API key is not known here. Check that it was copied whole, or ask for a new one.")
    has_expired = key.expires_at and key.expires_at <= datetime.now(UTC)
    if is_login(key) and (key.revoked_at or has_expired):
        raise Unauthenticated(_LOGIN_ENDED)
    if key.revoked_at:
        raise Unauthenticated("This API key has been revoked. Use another, or ask an administrator for a new one.")
    if has_expired:
        raise Unauthenticated(f"This API key expired on {key.expires_at:%Y-%m-%d}. Ask an administrator for a new one.")
    if key.owner.disabled:
        raise Unauthenticated("This account has been disabled. Ask an administrator.")
    return key


def _digest(secret: str) -> str:
    """A plain hash is enough: a key is 192 random bits, not a password that could be guessed."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
