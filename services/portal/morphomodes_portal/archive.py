"""A run or a study as one zip file, written while it is sent."""

import json
from collections.abc import Iterator
from typing import Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse

from morphomodes.pipeline.plan import KEPT, ORIGINAL, ROLES
from morphomodes_platform.access import find_item
from morphomodes_platform.backend import Backend
from morphomodes_platform.http import describe, downloads
from morphomodes_platform.http.context import Context
from morphomodes_platform.storage.zipping import zipped
from morphomodes_platform.tables import File, Item

FORMAT_VERSION = 1

Originals = Annotated[bool, Query(description="Include the uploaded files too.")]


def download(context: Context, id: str, kind: str, *, originals: bool) -> StreamingResponse:
    with context.read() as session:
        run = find_item(session, context.caller, id, kind)
        downloads.require_result(run)
        content, project_id = members(run, originals=originals), run.project_id
    chunks = downloads.while_allowed(context, project_id, stream(context.backend, content))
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


def stream(backend: Backend, content: dict[str, File | bytes]) -> Iterator[bytes]:
    return zipped(
        (path, each.size, backend.read(each.key)) if isinstance(each, File) else (path, len(each), [each])
        for path, each in content.items()
    )
