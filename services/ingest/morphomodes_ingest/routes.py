"""Routes that take a file, or give its tracks back."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.base import Parameters, Text
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_ingest.intake import FileRequest, ImportRequest, Intake, import_in_place
from morphomodes_platform import items
from morphomodes_platform.access import find_item
from morphomodes_platform.database import Transaction
from morphomodes_platform.http.creating import ACCEPTED, Creation, DatasetId, Submission
from morphomodes_platform.http.downloads import find_file
from morphomodes_platform.jobs.catalogue import EXPORT_TRACKS, INGEST, INSPECT, SAMPLE_SHEET
from morphomodes_platform.tables import Item

router = APIRouter(prefix="/v1")

_FILE_BODY: dict[str, Any] = {
    "requestBody": {
        "description": "The file itself, not a form. Zip a folder first. Leave it out when `source` is given.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


@router.post("/datasets", tags=["datasets"], openapi_extra=_FILE_BODY, **ACCEPTED)
async def create_dataset(query: Annotated[FileRequest, Query()], request: Request, submission: Submission) -> Accepted:
    """Upload a tracker's export. It is read, denoised and projected onto a sphere, and the original is kept."""
    return await Intake(INGEST, query, submission).take(request)


@router.post("/imports", tags=["datasets"], **ACCEPTED)
async def import_dataset(request: ImportRequest, submission: Submission) -> Accepted:
    """Make a dataset of an export that stays where it lies, under a root that the operator allows for the project."""
    return await import_in_place(request, submission)


@router.post("/inspections", tags=["inspections"], openapi_extra=_FILE_BODY, **ACCEPTED)
async def create_inspection(
    query: Annotated[FileRequest, Query()], request: Request, submission: Submission
) -> Accepted:
    """Upload a file to see what is understood of it. To go on, give this id as the `source` of a dataset."""
    return await Intake(INSPECT, query, submission).take(request)


class SampleSheetRequest(Creation):
    source: Text = Field(description="An inspection of the sheet, which may have failed.", examples=["inspection-…"])


@router.post("/sample-sheets", tags=["studies"], **ACCEPTED)
def read_sample_sheet(request: SampleSheetRequest, submission: Submission) -> Accepted:
    """Read an upload as a sample sheet: an analysis whose `summary` has each row's `file`, `label` and `options`."""

    def create(transaction: Transaction) -> Item:
        caller = submission.context.caller
        source = find_item(transaction, caller, request.source, "inspection", role="editor")
        name, project = request.name or source.name, request.project or source.project_id
        order = items.Order(SAMPLE_SHEET, {}, (), name, project, [find_file(source, ORIGINAL)])
        return items.submit(transaction, caller, order)

    return submission.accept(request, request.metadata, create)


class TrackExportOptions(Parameters):
    format: Literal["csv", "parquet"] = Field("csv", description="The format of the table.")


class TrackExportRequest(TrackExportOptions, Creation):
    dataset: DatasetId


@router.post("/track-exports", tags=["datasets"], **ACCEPTED)
def export_tracks(request: TrackExportRequest, submission: Submission) -> Accepted:
    """Write a dataset's tracks as they were read, before any smoothing: an analysis with one file."""
    return submission.start(EXPORT_TRACKS, TrackExportOptions, request, tracks=request.dataset)
