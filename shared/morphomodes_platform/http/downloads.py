"""Sending stored files. Whatever a file holds, a browser gives it no access to this site."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from morphomodes.parameters.figures import MEDIA_TYPES
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_platform.errors import Conflict, NotFound
from morphomodes_platform.http.context import Context, in_lane
from morphomodes_platform.tables import File, Item

SANDBOX = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
FILE_RESPONSE: dict[str, Any] = {
    "dependencies": [in_lane("downloads")],
    "response_class": StreamingResponse,
    "responses": {200: {"description": "The file.", "content": {"*/*": {}}}},
}
"""Arguments for the decorator of a route that sends a file."""

_MEDIA_TYPES = MEDIA_TYPES | {
    "csv": "text/csv",
    "html": "text/html",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "zip": "application/zip",
}


def require_result(item: Item) -> None:
    job = item.job
    if job.state != "succeeded":
        why = job.error["detail"] if job.error else f"Follow /v1/jobs/{job.id}."
        raise Conflict(f"{item.id} has no result: its job's state is {job.state}. {why}")


def find_file(item: Item, name: str) -> File:
    """A row that stays usable after the session has closed."""
    if name != ORIGINAL:
        require_result(item)
    file = next((file for file in item.files if file.name == name), None)
    if file is None:
        raise NotFound("file", name)
    return file.shared()


def attachment(chunks: Iterator[bytes], name: str, suffix: str, headers: dict[str, str]) -> StreamingResponse:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return StreamingResponse(
        chunks,
        media_type=_MEDIA_TYPES.get(suffix, "application/octet-stream"),
        headers={"Content-Disposition": disposition, "Content-Security-Policy": SANDBOX, **headers},
    )


def while_allowed(context: Context, project_id: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Cut short when the caller loses the key, or their place in the project."""
    check = context.guard(project_id)
    for chunk in chunks:
        check()
        yield chunk


def download(chunks: Iterator[bytes], file: File, item_name: str) -> StreamingResponse:
    """The ETag is the content's SHA-256."""
    headers = {"Content-Length": str(file.size), "ETag": f'"{file.sha256}"'}
    name = item_name if file.name == ORIGINAL else file.name
    return attachment(chunks, name, PurePosixPath(file.name).suffix.lstrip("."), headers)
