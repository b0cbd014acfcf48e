"""From a request with a file, its address or the id of an earlier upload, to an item and its job."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import anyio
from fastapi import Request
from pydantic import Field
from sqlalchemy.orm import Session

from morphomodes.client.responses import Accepted
from morphomodes.parameters.base import Text
from morphomodes.parameters.run import DatasetParameters
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_ingest.upload import Upload
from morphomodes_platform import idempotency, items
from morphomodes_platform.access import find_item, find_project
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Invalid, Unavailable
from morphomodes_platform.http.creating import Creation, Placement, Submission, WithPreset
from morphomodes_platform.http.downloads import find_file
from morphomodes_platform.http.item_routes import Pairs, split_pairs
from morphomodes_platform.jobs.catalogue import INGEST, Task
from morphomodes_platform.quotas import Quotas
from morphomodes_platform.tables import File, Item

# Each upload holds a thread and a part of the object in memory. Further ones wait, and other calls do not.
_UPLOADS = anyio.CapacityLimiter(24)

_Path = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f]*$")]
_Sha256 = Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")]
_Original = Callable[[Transaction], tuple[File, str, str]]
"""Gives the file to read, a name to fall back on, and the project."""


class FileRequest(WithPreset, DatasetParameters, Placement):
    filename: _Path | None = Field(
        None, description="The file's name, for lists and figures. The format is told by content."
    )
    source: Text | None = Field(None, description="Read the upload of this dataset or inspection again.")
    sha256: _Sha256 | None = Field(None, description="Refuse a body with another checksum.")
    metadata: Pairs = Field(default_factory=list, description="Named values to find it by, each as `key=value`.")
    accept_empty: bool = Field(False, description="Let an empty file fail as a job, with its event. Else it gets 422.")


class ImportRequest(WithPreset, DatasetParameters, Creation):
    address: _Path = Field(
        description="A file or folder: an absolute path on the server, or s3://bucket/key.",
        examples=["/mnt/lightsheet/embryo-1.csv"],
    )
    sha256: _Sha256 | None = Field(None, description="Refuse a file with another checksum.")


async def import_in_place(request: ImportRequest, submission: Submission) -> Accepted:
    context = submission.context
    project_id = request.project or context.caller.default_project_id

    def measure_and_accept() -> Accepted:
        with context.read() as session:
            context.check_key_again(session)
            find_project(session, context.caller, project_id, "editor")
            earlier = (first := submission.uploaded_before(session, INGEST, request)) and first.shared()
        file = earlier or context.backend.imports.measure(
            project_id, request.address, context.guard(project_id, "editor")
        )
        if request.sha256 and request.sha256.lower() != file.sha256:
            raise Invalid(f"{request.address} has the SHA-256 {file.sha256}, not the one given. Is it complete?")
        name = request.name or _last_part(request.address.rstrip("/\\")) or "import"
        order = items.Order(INGEST, DatasetParameters.part_of(request), (), name, project_id, [file])
        return submission.accept(
            request, request.metadata, lambda tx: items.submit(tx, context.caller, order), file.sha256
        )

    await context.turn.move_to("uploads")
    return await anyio.to_thread.run_sync(measure_and_accept, limiter=_UPLOADS)


def _last_part(path: str) -> str:
    return re.split(r"[/\\]", path)[-1][:200]


@dataclass(frozen=True)
class Intake:
    task: Task
    query: FileRequest
    submission: Submission

    async def take(self, request: Request) -> Accepted:
        declared = request.headers.get("content-length", "0")
        size = int(declared) if declared.isdecimal() else 0
        if request.headers.get("content-type", "").startswith("multipart/"):
            raise Invalid("Send the file itself as the body, not a form. With curl: --upload-file FILE -X POST")
        if self.query.source is None:
            await self.submission.context.turn.move_to("uploads")
            return await anyio.to_thread.run_sync(self._from_body, request, size, limiter=_UPLOADS)
        if size:
            raise Invalid("Both a body and a source were sent. Send one of them.")
        return await anyio.to_thread.run_sync(self._accept, self._from_source)

    def _from_body(self, request: Request, declared_size: int) -> Accepted:
        context = self.submission.context
        project_id = self.query.project or context.caller.default_project_id
        check_size = self._size_check(project_id)
        check_size(declared_size)
        context.backend.require_room()
        upload = Upload(context.backend, context.guard(project_id, "editor"))
        try:
            file = upload.receive(request.receive, check_size)
            self._check(file)
            return self._accept(lambda tx: (upload.keep(tx, file, project_id), "upload", project_id), file.sha256)
        finally:
            with suppress(Unavailable):  # then its reservation runs out by itself
                upload.finish()

    def _size_check(self, project_id: str) -> Callable[[int], None]:
        """A repeated request stores nothing new, so it needs no room. It may be as long as the first, and no longer."""
        context = self.submission.context
        with context.read() as session:
            context.check_key_again(session)
            find_project(session, context.caller, project_id, "editor")
            if (first := self.submission.uploaded_before(session, self.task, self.query)) is None:
                return Quotas(session, context.backend.settings, context.caller.user_id).upload_allowance().enforce
            most = first.size

        def check(size: int) -> None:
            if size > most:
                raise Invalid(idempotency.DIFFERENT)

        return check

    def _from_source(self, session: Session) -> tuple[File, str, str]:
        caller = self.submission.context.caller
        source = find_item(session, caller, self.query.source or "", "dataset", "inspection")
        if not any(file.name == ORIGINAL for file in source.files):
            raise Invalid(f"{source.id} was simulated, so it has no upload to read again.")
        project = find_project(session, caller, self.query.project or source.project_id, "editor")
        file = self.submission.context.backend.imports.for_project(find_file(source, ORIGINAL), project.id)
        self._check(file)
        return file, source.name, project.id

    def _check(self, file: File) -> None:
        if not file.size and not self.query.accept_empty:
            raise Invalid("The file is empty. Send a tracker's export as the body of the request.")
        if self.query.sha256 and self.query.sha256.lower() != file.sha256:
            raise Invalid(f"What arrived has the SHA-256 {file.sha256}, not the one given. Send the file again.")

    def _accept(self, original: _Original, content: str = "") -> Accepted:
        query = self.query

        def create(transaction: Transaction) -> Item:
            file, default_name, project_id = original(transaction)
            name = query.name or _last_part(query.filename or "") or default_name
            order = items.Order(self.task, DatasetParameters.part_of(query), (), name, project_id, [file])
            return items.submit(transaction, self.submission.context.caller, order)

        return self.submission.accept(query, split_pairs(query.metadata), create, content)
