"""Limits on a request, held before it is parsed: parsing is done in the one thread that every request needs."""

import asyncio
import re

from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope

from morphomodes_platform.errors import Invalid

MAX_JSON_BYTES = 2**20
# The largest requests are 50 tags with 50 entries of metadata, and 2000 points.
_MAX_NAMES, _MAX_COMMAS = 500, 20_000
_END_OF_A_NAME = re.compile(rb'"[\s\0]*+:')  # JSON in UTF-16 has the zeros
_ADVICE = "No route takes so many. /docs lists the parameters."


def check_head(scope: Scope) -> None:
    if scope["query_string"].count(b"&") >= _MAX_NAMES or len(scope["headers"]) > _MAX_NAMES:
        raise Invalid(f"The request has over {_MAX_NAMES} parameters or headers. {_ADVICE}")


def limited(receive: Receive, patience: float) -> Receive:
    """For a JSON body, all of which must come within `patience` seconds. FastAPI passes on only an HTTPException."""
    body, is_whole, deadline = bytearray(), False, None

    async def counted() -> Message:
        nonlocal is_whole, deadline
        if is_whole:
            return await receive()
        deadline = deadline or asyncio.get_running_loop().time() + patience
        try:
            async with asyncio.timeout_at(deadline):
                message = await receive()
        except TimeoutError:
            raise HTTPException(408, f"The body had not come after {patience:g} s. Send it again.") from None
        body.extend(message.get("body", b""))
        if len(body) > MAX_JSON_BYTES:
            raise HTTPException(413, "A JSON body may have 1 MB. Send a file to POST /v1/datasets instead.")
        if is_whole := not message.get("more_body"):
            _check_parts(body)
            body.clear()
        return message

    return counted


def _check_parts(body: bytearray) -> None:
    if body.count(b",") > _MAX_COMMAS or len(_END_OF_A_NAME.split(body, _MAX_NAMES + 1)) > _MAX_NAMES + 1:
        raise HTTPException(422, f"The body has over {_MAX_NAMES} names or {_MAX_COMMAS} values. {_ADVICE}")
