"""Your own account and, for administrators, everyone's."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from morphomodes.client import responses
from morphomodes.client.responses import Page
from morphomodes.core.version import __version__
from morphomodes.parameters.base import Parameters
from morphomodes_platform import accounts
from morphomodes_platform.errors import Conflict, Forbidden
from morphomodes_platform.http.context import Context, Idempotent, Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.keeping import removal
from morphomodes_platform.quotas import Quotas, describe_user
from morphomodes_platform.tables import User

router = APIRouter(prefix="/v1")


class UserChange(Parameters):
    """Only what is given changes. A quota of null is the server's default."""

    admin: bool = Field(False, description="May manage users and their keys. It opens no project.")
    disabled: bool = Field(False, description="None of the user's keys work. Their data stays.")
    storage_quota: int | None = Field(None, ge=0, le=10**18, description="In bytes.")
    job_quota: int | None = Field(None, ge=0, le=10**9, description="Jobs that may be queued or running.")

    def apply(self, user: User) -> User:
        for name in self.model_fields_set & UserChange.model_fields.keys():
            setattr(user, name, getattr(self, name))
        return user


class UserRequest(UserChange):
    name: str = Field(
        pattern=accounts.USER_NAME, description="The name by which projects are shared.", examples=["imaging"]
    )


def administer(context: Context) -> None:
    if not context.caller.admin:
        raise Forbidden("Only an administrator can manage users. Ask one.")


@router.get("/me", tags=["account"])
def get_account(context: Reader) -> responses.Account:
    """Who your key says that you are, what you have used, and what you may use."""
    caller, settings = context.caller, context.backend.settings
    with context.read() as session:
        user = describe_user(session, settings, session.get_one(User, caller.user_id))
        most = Quotas(session, settings, caller.user_id).upload_allowance().most
    return responses.Account(
        **dict(user), key=caller.key_id, read_only=caller.read_only, max_upload=most, version=__version__
    )


@router.get("/users", tags=["users"])
def list_users(query: Annotated[PageQuery, Query()], context: Reader) -> Page[responses.User]:
    """Every user, with their use of storage and jobs."""
    administer(context)
    with context.read() as session:
        return query.page(session, select(User), User.id, partial(describe_user, session, context.backend.settings))


@router.post("/users", tags=["users"], status_code=201)
def create_user(request: UserRequest, context: Writer, once: Idempotent) -> responses.User:
    """Add a user, with a project of their own. Then make them a key."""
    administer(context)
    with context.backend.database.write() as transaction:
        user = once.make(
            transaction, User, request.model_dump(), lambda: request.apply(accounts.add_user(transaction, request.name))
        )
        return describe_user(transaction, context.backend.settings, user)


@router.get("/users/{user}", tags=["users"])
def get_user(user: str, context: Reader) -> responses.User:
    """One user, by name."""
    administer(context)
    with context.read() as session:
        return describe_user(session, context.backend.settings, accounts.find_user(session, user))


@router.patch("/users/{user}", tags=["users"])
def change_user(user: str, change: UserChange, context: Writer) -> responses.User:
    """Change a user's quotas or rights, or disable them."""
    administer(context)
    with context.backend.database.write() as transaction:
        changed = change.apply(accounts.find_user(transaction, user))
        if changed.id == context.caller.user_id and (changed.disabled or not changed.admin):
            raise Conflict("That would lock you out. Ask another administrator to do it.")
        return describe_user(transaction, context.backend.settings, changed)


@router.delete("/users/{user}", tags=["users"], status_code=204)
def remove_user(user: str, query: Annotated[removal.Removal, Query()], context: Writer) -> None:
    """Remove a user and their keys. Answers 409 with what is at stake if a project would be left without an owner."""
    administer(context)

    def check(session: Session, leaving: User) -> None:
        context.check_key_again(session)  # two administrators may be removing each other
        if leaving.id == context.caller.user_id:
            raise Conflict("That would lock you out. Ask another administrator to do it.")

    removal.remove_user(context.backend.database, user, query, check)
