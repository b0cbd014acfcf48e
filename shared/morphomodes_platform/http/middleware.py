"""What happens around every request: an id, its limits and its turn, a log line, metrics, and a last resort."""

import asyncio
import logging
import re
import secrets
import time
from collections.abc import Collection

from fastapi.security.utils import get_authorization_scheme_param
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from morphomodes_platform import logs
from morphomodes_platform.errors import Refusal, Unavailable
from morphomodes_platform.http import bounds
from morphomodes_platform.http.metrics import Metrics
from morphomodes_platform.http.problems import problem, refused
from morphomodes_platform.http.shares import Shares, Turn

_log = logging.getLogger(__name__)
_PROBES = ("/healthz", "/readyz", "/metrics")


class Envelope:
    def __init__(self, app: ASGIApp, metrics: Metrics, upload_paths: Collection[str], patience: float) -> None:
        """A client that sends or reads nothing for `patience` seconds loses its place."""
        self._app, self._metrics, self._upload_paths, self._patience = app, metrics, upload_paths, patience
        self._shares = Shares()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        offered = Headers(scope=scope).get("x-request-id", "")
        request_id = offered if re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", offered) else secrets.token_hex(8)
        logs.request_id.set(request_id)
        began, status = time.perf_counter(), 0

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Request-ID"], headers["X-Content-Type-Options"] = request_id, "nosniff"
                headers.setdefault("Cache-Control", "no-store")
            try:
                async with asyncio.timeout(self._patience):
                    await send(message)
            except TimeoutError:
                raise Refusal("The client has stopped reading.") from None

        try:
            await self._in_turn(scope, receive, stamped)
        except asyncio.CancelledError:  # only a shutdown cancels a request, and clients repeat one that gets a 503
            if not status:
                restarting = problem(
                    503, Unavailable.code, "The server is restarting. Try again.", {"Retry-After": "2"}
                )
                await restarting(scope, receive, stamped)
        except Exception as error:
            # Once the answer has begun, all that is left is to cut it short, which the client notices.
            if not isinstance(error, Refusal) and not isinstance(error.__cause__, Refusal):
                _log.exception("A request failed.")
            if not status and isinstance(error, Refusal):
                await refused(error)(scope, receive, stamped)
            elif not status:
                detail = "The server met a fault of its own. Report it with this request's id."
                await problem(500, "internal", detail)(scope, receive, stamped)
        finally:
            self._record(scope, status, time.perf_counter() - began)

    async def _in_turn(self, scope: Scope, receive: Receive, send: Send) -> None:
        bounds.check_head(scope)
        _, secret = get_authorization_scheme_param(Headers(scope=scope).get("authorization"))
        turn = scope.setdefault("state", {})["turn"] = Turn(self._shares, secret)
        is_upload = scope["path"] in self._upload_paths
        try:
            if secret:
                await turn.begin()
            await self._app(scope, receive if is_upload else bounds.LimitedBody(scope, receive, self._patience), send)
        finally:
            turn.end()

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", None)
        self._metrics.observe(
            scope["method"] if route and status != 405 else "other", route or "other", status, seconds
        )
        facts = {"method": scope["method"], "path": scope["path"], "status": status, "seconds": round(seconds, 4)}
        level = logging.DEBUG if scope["path"] in _PROBES else logging.INFO
        _log.log(level, "%s %r %d", scope["method"], scope["path"], status, extra={"facts": facts})
