"""Limits on a request, held before it is parsed: parsing is done in the one thread that every request needs."""

import asyncio

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope

from morphomodes.parameters.study import MAX_EMBRYOS, Label
from morphomodes_platform.errors import Invalid

MAX_JSON_BYTES = 2**20
# The largest requests are 50 tags with 50 entries of metadata, and 2000 points.
_MAX_NAMES, _MAX_COMMAS = 500, 20_000
_LABELS = {"/v1/studies": MAX_EMBRYOS * len(Label.model_fields)}  # further names, by path
_BLANKS = b" \t\r\n\0"  # JSON in UTF-16 has the zeros
_ADVICE = "No route takes so many. /docs lists the parameters."


def check_head(scope: Scope) -> None:
    if scope["query_string"].count(b"&") >= _MAX_NAMES or len(scope["headers"]) > _MAX_NAMES:
        raise Invalid(f"The request has over {_MAX_NAMES} parameters or headers. {_ADVICE}")


class LimitedBody:
    """Receives a JSON body, all of which must come within `patience` seconds. FastAPI passes on only HTTPException."""

    def __init__(self, scope: Scope, receive: Receive, patience: float) -> None:
        declared = Headers(scope=scope).get("content-length", "")
        self._declared = int(declared) if declared.isdecimal() else 0
        self._receive, self._patience = receive, patience
        self._deadline: float | None = None
        self._is_whole, self._last_sign = False, b""
        self._size = self._names = self._commas = 0
        self._most_names = _MAX_NAMES + _LABELS.get(scope["path"], 0)

    async def __call__(self) -> Message:
        if self._is_whole:
            return await self._receive()
        self._deadline = self._deadline or asyncio.get_running_loop().time() + self._patience
        try:
            async with asyncio.timeout_at(self._deadline):
                message = await self._receive()
        except TimeoutError:
            raise HTTPException(408, f"The body had not come after {self._patience:g} s. Send it again.") from None
        self._count(message.get("body", b""))
        self._is_whole = not message.get("more_body")
        return message

    def _count(self, chunk: bytes) -> None:
        signs = self._last_sign + chunk.translate(None, _BLANKS)
        self._last_sign = signs[-1:]
        self._size += len(chunk)
        self._names += signs.count(b'":')
        self._commas += chunk.count(b",")
        if max(self._size, self._declared) > MAX_JSON_BYTES:
            raise HTTPException(413, "A JSON body may have 1 MB. Send a file to POST /v1/datasets instead.")
        if self._names > self._most_names or self._commas > _MAX_COMMAS:
            raise HTTPException(422, f"The body has over {self._most_names} names or {_MAX_COMMAS} values. {_ADVICE}")
