"""API keys: your own and, for administrators, anyone's."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import AwareDatetime, Field
from sqlalchemy.orm import Session

from morphomodes.client import responses
from morphomodes.client.responses import Page
from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform import accounts
from morphomodes_platform.errors import Forbidden
from morphomodes_platform.http.context import Context, Idempotent, Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.idempotency import Once
from morphomodes_platform.tables import Key, User
from morphomodes_portal.users import administer

router = APIRouter(prefix="/v1")


class KeyRequest(Parameters):
    name: Text = Field("unnamed", description="What the key is for.", examples=["nightly pipeline"])
    read_only: bool = Field(False, description="The key can read and download, and change nothing.")
    expires_at: Annotated[AwareDatetime, Field(lt=datetime(9000, 1, 1, tzinfo=UTC))] | None = Field(
        None, description="When it stops working. Default: when the API key that makes it does, or else never."
    )


@router.get("/keys", tags=["account"])
def list_keys(query: Annotated[PageQuery, Query()], context: Reader) -> Page[responses.Key]:
    """Your keys, without their secrets."""
    return _list(context, None, query)


@router.post("/keys", tags=["account"], status_code=201)
def create_key(request: KeyRequest, context: Writer, once: Idempotent) -> responses.Key:
    """Make a key for yourself. Its secret is in this answer and nowhere else."""
    return _create(context, None, request, once)


@router.delete("/keys/{id}", tags=["account"], status_code=204)
def revoke_key(id: str, context: Writer) -> None:
    """Stop one of your keys from working, for good."""
    _revoke(context, None, id)


@router.get("/users/{user}/keys", tags=["users"])
def list_keys_of_user(user: str, query: Annotated[PageQuery, Query()], context: Reader) -> Page[responses.Key]:
    """A user's keys, without their secrets."""
    return _list(context, user, query)


@router.post("/users/{user}/keys", tags=["users"], status_code=201)
def create_key_for_user(user: str, request: KeyRequest, context: Writer, once: Idempotent) -> responses.Key:
    """Make a key for a user. Its secret is in this answer and nowhere else."""
    return _create(context, user, request, once)


@router.delete("/users/{user}/keys/{id}", tags=["users"], status_code=204)
def revoke_key_of_user(user: str, id: str, context: Writer) -> None:
    """Stop a user's key from working, for good."""
    _revoke(context, user, id)


def _holder(session: Session, context: Context, name: str | None) -> User:
    if name is None:
        return session.get_one(User, context.caller.user_id)
    administer(context)
    return accounts.find_user(session, name)


def _list(context: Context, name: str | None, query: PageQuery) -> Page[responses.Key]:
    with context.read() as session:
        return query.page(session, accounts.keys_of(_holder(session, context, name)), Key.id, _describe)


def _create(context: Context, name: str | None, request: KeyRequest, once: Once) -> responses.Key:
    secret = None

    def create() -> Key:
        nonlocal secret
        # Or a key that was lent for a week could make itself one for ever.
        latest = context.caller.key_expires_at if holder.id == context.caller.user_id else None
        if latest and request.expires_at and request.expires_at > latest:
            raise Forbidden(f"Your key expires on {latest:%Y-%m-%d}, and cannot make one that lasts longer.")
        expires_at = request.expires_at or latest
        key, secret = accounts.add_key(
            transaction, holder, request.name, read_only=request.read_only, expires_at=expires_at
        )
        return key

    with context.backend.database.write() as transaction:
        holder = _holder(transaction, context, name)
        key = once.make(transaction, Key, request.model_dump(mode="json"), create)
        return _describe(key).model_copy(update={"key": secret})


def _revoke(context: Context, name: str | None, id: str) -> None:
    with context.backend.database.write() as transaction:
        accounts.revoke_key(transaction, _holder(transaction, context, name), id)


def _describe(key: Key) -> responses.Key:
    return responses.Key.model_validate(key, from_attributes=True)
