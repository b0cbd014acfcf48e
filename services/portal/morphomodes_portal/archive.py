"""A run or a study as one zip file, written while it is sent."""

import io
import json
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse

from morphomodes.pipeline.plan import KEPT, ORIGINAL, ROLES
from morphomodes_platform.access import find_item
from morphomodes_platform.http import describe, downloads
from morphomodes_platform.http.context import Context
from morphomodes_platform.storage.store import Store
from morphomodes_platform.tables import File, Item

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

FORMAT_VERSION = 1

Originals = Annotated[bool, Query(description="Include the uploaded files too.")]


def download(context: Context, id: str, kind: str, *, originals: bool) -> StreamingResponse:
    with context.read() as session:
        run = find_item(session, context.caller, id, kind)
        downloads.require_result(run)
        content, project_id = members(run, originals=originals), run.project_id
    chunks = downloads.while_allowed(context, project_id, stream(context.backend.store, content))
    return downloads.attachment(chunks, f"{id}.zip", "zip", {})


def members(run: Item, *, originals: bool) -> dict[str, File | bytes]:
    """The archive's content by path. Paths are made of ids and fixed names, never of users' text."""
    steps = list(dict.fromkeys(link.source for link in run.inputs))
    wanted = [ROLES[role][1] for role in KEPT] + [ORIGINAL] * originals
    files = {file.name: file.shared() for file in run.files}
    files |= {
        f"steps/{step.id}/{file.name}": file.shared() for step in steps for file in step.files if file.name in wanted
    }
    provenance = {
        "format_version": FORMAT_VERSION,
        run.kind: describe.item(run).model_dump(mode="json"),
        "steps": [describe.item(step).model_dump(mode="json") for step in steps],
    }
    return {
        **files,
        "provenance.json": json.dumps(provenance, indent=2).encode(),
        "SHA256SUMS": "".join(f"{file.sha256}  {path}\n" for path, file in files.items()).encode(),
    }


def stream(store: Store, content: dict[str, File | bytes]) -> Iterator[bytes]:
    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path, source in content.items():
            large = isinstance(source, File) and source.size > 2**30
            with archive.open(path, "w", force_zip64=large) as member:
                for chunk in store.read(source.key) if isinstance(source, File) else [source]:
                    member.write(chunk)
                    yield outlet.take()
    yield outlet.take()


class _Outlet(io.RawIOBase):
    """A file that cannot seek, and holds only what has not been sent yet."""

    def __init__(self) -> None:
        self._waiting = bytearray()

    def write(self, data: "ReadableBuffer") -> int:
        self._waiting += memoryview(data)
        return memoryview(data).nbytes

    def take(self) -> bytes:
        taken, self._waiting = bytes(self._waiting), bytearray()
        return taken
