"""A run or a study as one zip file, written while it is sent. It unpacks to the folder that a local one writes."""

import hashlib
import json
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse

from morphomodes.client import responses
from morphomodes.core.folder import CRATE, PROVENANCE, RECIPE, SUMS
from morphomodes.pipeline.folder import recipe, run_parameters
from morphomodes.pipeline.plan import KEPT, ORIGINAL, ROLES, kept_files
from morphomodes_platform.access import find_item
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Conflict, Refusal, Unavailable
from morphomodes_platform.http import describe, downloads
from morphomodes_platform.http.context import Context
from morphomodes_platform.jobs.catalogue import INGEST, RUN
from morphomodes_platform.storage.zipping import zipped
from morphomodes_platform.tables import IN_PLACE, File, Item
from morphomodes_portal.crate import crate

FORMAT_VERSION = 1
_READ_AHEAD = 10**9  # bytes, which take less time than a client waits for an answer

Originals = Annotated[bool, Query(description="Include the uploaded files too.")]
_Content = dict[str, File | bytes]


def download(context: Context, id: str, kind: str, *, originals: bool) -> StreamingResponse:
    with context.read() as session:
        run = find_item(session, context.caller, id, kind)
        downloads.require_result(run)
        content, project_id = members(run, originals=originals), run.project_id
    _check_imported(context.backend, content)
    chunks = downloads.while_allowed(context, project_id, stream(context.backend, content))
    return downloads.attachment(chunks, f"{id}.zip", "zip", {})


def members(run: Item, *, originals: bool) -> _Content:
    """The archive's content by path. Paths are made of ids and fixed names, never of users' text.

    A run's modes, model and flow are under `steps` too, where programs for earlier releases look for them.
    """
    steps = list(dict.fromkeys(link.source for link in run.inputs))
    content = _folder(run, originals=originals)
    results = list(content)
    wanted = [ROLES[role][1] for role in KEPT] + [ORIGINAL] * originals
    content |= {_path(step, file.name): file.shared() for step in steps for file in step.files if file.name in wanted}
    whole, parts = describe.item(run), [describe.item(step) for step in steps]
    provenance = {
        "format_version": FORMAT_VERSION,
        run.kind: whole.model_dump(mode="json"),
        "steps": [part.model_dump(mode="json") for part in parts],
    }
    sums = "".join(f"{file.sha256}  {path}\n" for path, file in _measured(content).items())
    content |= {PROVENANCE: json.dumps(provenance, indent=2).encode(), SUMS: sums.encode()}
    return content | {CRATE: crate(whole, parts, _measured(content), results)}


def _folder(run: Item, *, originals: bool) -> _Content:
    """What `mm.run` or `mm.study` writes. The recipe names the inputs if the archive holds them."""
    content: _Content = {file.name: file.shared() for file in run.files}
    if run.kind != RUN.kind:
        return content
    links = [(link.role, link.source) for link in run.inputs[-1].source.inputs]
    content |= {name: downloads.find_file(source, file) for name, (source, file) in kept_files(links).items()}
    datasets = [source for role, source in links if role == "dataset"]
    read = [each.parameters if each.job.task == INGEST.name else None for each in datasets]
    parameters, repeats = run_parameters(read, run.parameters)
    inputs = [_path(each, ORIGINAL) for each in datasets if originals and repeats]
    sums = {name: file.sha256 for name, file in _measured(content).items()}
    return content | {RECIPE: recipe(parameters, inputs, sums)}


def _path(step: Item, name: str) -> str:
    return f"steps/{step.id}/{name}"


def _measured(content: _Content) -> dict[str, responses.File]:
    return {
        path: responses.File(name=path, size=each.size, sha256=each.sha256)
        if isinstance(each, File)
        else responses.File(name=path, size=len(each), sha256=hashlib.sha256(each).hexdigest())
        for path, each in content.items()
    }


def _check_imported(backend: Backend, content: _Content) -> None:
    """Once the answer has begun, a file that changed where it lies can only cut it short, with no word of the cause."""
    left = _READ_AHEAD
    for file in content.values():
        if isinstance(file, File) and file.key.startswith(IN_PLACE):
            try:
                chunks = backend.read(file.key)  # which notices a file that is gone, or of another size
                if file.size <= left:
                    left -= file.size
                    deque(chunks, maxlen=0)
            except Unavailable:
                raise
            except Refusal as error:
                raise Conflict(f"{error} Or download the archive without `originals`.") from error


def stream(backend: Backend, content: Mapping[str, File | bytes]) -> Iterator[bytes]:
    return zipped(
        (path, each.size, backend.read(each.key)) if isinstance(each, File) else (path, len(each), [each])
        for path, each in content.items()
    )
