"""Routes that take a file, or give its tracks back."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.base import Parameters
from morphomodes_ingest.intake import FileRequest, Intake
from morphomodes_platform.http.creating import ACCEPTED, Creation, DatasetId, Submission
from morphomodes_platform.jobs.catalogue import EXPORT_TRACKS, INGEST, INSPECT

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


@router.post("/inspections", tags=["inspections"], openapi_extra=_FILE_BODY, **ACCEPTED)
async def create_inspection(
    query: Annotated[FileRequest, Query()], request: Request, submission: Submission
) -> Accepted:
    """Upload a file to see what is understood of it. To go on, give this id as the `source` of a dataset."""
    return await Intake(INSPECT, query, submission).take(request)


class TrackExportOptions(Parameters):
    format: Literal["csv", "parquet"] = Field("csv", description="The format of the table.")


class TrackExportRequest(TrackExportOptions, Creation):
    dataset: DatasetId


@router.post("/track-exports", tags=["datasets"], **ACCEPTED)
def export_tracks(request: TrackExportRequest, submission: Submission) -> Accepted:
    """Write a dataset's tracks as they were read, before any smoothing: an analysis with one file."""
    return submission.start(EXPORT_TRACKS, TrackExportOptions, request, tracks=request.dataset)
