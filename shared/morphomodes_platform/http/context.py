"""What a route is handed: the backend, and the caller whose key has been checked."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy.orm import Session

from morphomodes.client.responses import Role
from morphomodes_platform import accounts
from morphomodes_platform.access import Caller, find_project
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Forbidden, Refusal, Unauthenticated, Unavailable
from morphomodes_platform.http.shares import Lane, Turn
from morphomodes_platform.idempotency import Once
from morphomodes_platform.login.identities import accept_token

CHECK_EVERY = 1.0
"""Seconds for which a request that lasts may go on without a new look at its key."""

_bearer = HTTPBearer(
    auto_error=False,
    scheme_name="key",
    description="An API key, from `morphomodes users add`. Or a JWT of the server's login provider, if it has one.",
)


@dataclass(frozen=True)
class Context:
    backend: Backend
    caller: Caller
    secret: str
    turn: Turn

    @contextmanager
    def read(self) -> Iterator[Session]:
        with self.backend.database.read() as session:
            yield session

    def check_key_again(self, session: Session) -> None:
        """For a request that lasts: its key may have been revoked since it began."""
        accounts.authenticate(session, self.secret)

    def guard(self, project_id: str, role: Role = "viewer") -> Callable[[], None]:
        """For a transfer to call as often as it likes. It raises once the key or the role has been taken away."""
        checked = time.monotonic()

        def check() -> None:
            nonlocal checked
            if time.monotonic() - checked >= CHECK_EVERY:
                with suppress(Unavailable), self.read() as session:
                    self.check_key_again(session)
                    find_project(session, self.caller, project_id, role)
                checked = time.monotonic()

        return check


async def _reader(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Context:
    if credentials is None:
        raise Unauthenticated("No API key was sent. Add the header: Authorization: Bearer YOUR_KEY")
    caller = await run_in_threadpool(_identify, request, credentials.credentials)
    await request.state.turn.belongs_to(caller.user_id)
    return Context(request.app.state.backend, caller, credentials.credentials, request.state.turn)


def _identify(request: Request, secret: str) -> Caller:
    backend: Backend = request.app.state.backend
    if backend.settings.oidc.issuer and not secret.startswith(accounts.KEY_PREFIX):
        accept_token(backend.database, backend.settings.oidc, secret)
    with backend.database.read() as session:
        key = accounts.authenticate(session, secret)
        user = key.owner
        expires_at = None if accounts.is_login(key) else key.expires_at
        caller = Caller(user.id, key.id, user.default_project_id, user.admin, key.read_only, expires_at)
    request.app.state.rate_limit.count(caller.user_id)
    return caller


Reader = Annotated[Context, Depends(_reader)]
"""Anyone with a valid key."""


def in_lane(lane: Lane) -> Any:
    """The dependency of a route whose requests wait for a place of this kind, and keep it until they are answered."""

    def check_key(context: Context) -> None:
        with context.read() as session:
            context.check_key_again(session)

    async def wait(request: Request, context: Reader) -> None:
        began = time.monotonic()
        await context.turn.move_to(lane)
        if await request.is_disconnected():
            raise Refusal("The connection closed while the request waited its turn. Send it again.")
        if time.monotonic() - began >= CHECK_EVERY:
            await run_in_threadpool(check_key, context)

    return Depends(wait)


async def _writer(context: Reader) -> Context:
    if context.caller.read_only:
        raise Forbidden("This API key is read-only. Use a key that may write.")
    return context


Writer = Annotated[Context, Depends(_writer)]
"""Anyone with a key that may change things."""


async def _once(
    request: Request,
    context: Writer,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=200,
            description="Any text that is unique to this request. Repeating the request with it makes nothing new.",
        ),
    ] = None,
) -> Once:
    return Once(context.caller.user_id, key, request.url.path)


Idempotent = Annotated[Once, Depends(_once)]
