"""Logging in on the page through the institute's provider and, for administrators, who is who there."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

from fastapi import APIRouter, FastAPI, Request
from pydantic import Field

from morphomodes.client.responses import Answer
from morphomodes.parameters.base import Parameters
from morphomodes_platform import accounts
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, NotFound
from morphomodes_platform.http.context import Reader, Writer
from morphomodes_platform.login import groups, identities
from morphomodes_platform.login.settings import LoginSettings
from morphomodes_platform.tables.login import Identity
from morphomodes_portal.users import administer


@asynccontextmanager
async def _with_roles_as_set(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    if backend.settings.oidc.issuer:
        with backend.database.write() as transaction:
            groups.apply_to_all(transaction, backend.settings.oidc)
    yield


router = APIRouter(lifespan=_with_roles_as_set)


class Leaving(Parameters):
    afresh: bool = False


class Returning(Parameters):
    code: str = Field(min_length=1, max_length=8192)
    verifier: str = Field(pattern=r"^[0-9a-f]{64}$")


class LoginRequest(Parameters):
    subject: str = Field(
        pattern=r"^[^\x00-\x1f]{1,255}$", description="The `sub` of the person's tokens.", examples=["248289761001"]
    )


class Login(Answer):
    """Who a user is to the institute's provider."""

    issuer: str
    subject: str
    groups: list[str] = Field(description="As the provider last stated them.")


@router.post("/login/begin", include_in_schema=False)
def begin_login(leaving: Leaving, request: Request) -> dict[str, str]:
    settings = _settings(request.app.state.backend)
    from morphomodes_platform.login import code_flow

    return code_flow.begin(settings, afresh=leaving.afresh)._asdict()


@router.post("/login/finish", include_in_schema=False)
def finish_login(returning: Returning, request: Request) -> dict[str, str]:
    """The page gets a key of this server, and never the provider's tokens."""
    backend: Backend = request.app.state.backend
    settings, secret = _settings(backend), accounts.new_login_secret()
    from morphomodes_platform.login import code_flow

    claims = code_flow.finish(settings, returning.code, returning.verifier)
    until = datetime.now(UTC) + timedelta(hours=settings.session_hours)
    identities.log_in(backend.database, settings, claims, secret, until)
    return {"key": secret}


@router.get("/v1/users/{user}/login", tags=["users"])
def get_login_of_user(user: str, context: Reader) -> Login:
    """Who a user is to the institute's provider, and their groups."""
    administer(context)
    with context.read() as session:
        identity = session.get(Identity, accounts.find_user(session, user).id)
        if identity is None:
            raise NotFound("login of", user)
        return Login.model_validate(identity, from_attributes=True)


@router.put("/v1/users/{user}/login", tags=["users"])
def link_login_of_user(user: str, request: LoginRequest, context: Writer) -> Login:
    """Let a person log in as this user. An account that their first login made keeps its data, and loses the login."""
    administer(context)
    settings = _settings(context.backend)
    with context.backend.database.write() as transaction:
        identity = identities.link(transaction, settings, accounts.find_user(transaction, user), request.subject)
        return Login.model_validate(identity, from_attributes=True)


@router.delete("/v1/users/{user}/login", tags=["users"], status_code=204)
def unlink_login_of_user(user: str, context: Writer) -> None:
    """End a user's logins, and the roles that groups gave. The person's next login makes a new user."""
    administer(context)
    with context.backend.database.write() as transaction:
        identities.unlink(transaction, context.backend.settings.oidc, accounts.find_user(transaction, user).id)


def _settings(backend: Backend) -> LoginSettings:
    if not backend.settings.oidc.issuer:
        raise Conflict("This server has no login provider. Use an API key, or set MORPHOMODES_OIDC__ISSUER.")
    return backend.settings.oidc
