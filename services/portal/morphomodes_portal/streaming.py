"""What the routes that send server-sent events share."""

from collections.abc import AsyncIterator
from typing import Any

from fastapi.responses import StreamingResponse

KEEP_ALIVE = 15.0  # seconds; proxies close a stream that stays silent
STILL_HERE = ": still here\n\n"

STREAM: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"description": "Server-sent events.", "content": {"text/event-stream": {}}}},
}
"""Arguments for the route's decorator."""


def stream(events: AsyncIterator[str]) -> StreamingResponse:
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
