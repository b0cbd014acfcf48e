"""Routes that make modes."""

from fastapi import APIRouter

from morphomodes.client.responses import Accepted
from morphomodes.parameters.alignment import AlignParameters
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes_platform.http.creating import ACCEPTED, Creation, DatasetId, ModesId, Submission, WithPreset
from morphomodes_platform.jobs.catalogue import ALIGN, COARSEN

router = APIRouter(prefix="/v1", tags=["modes"])


class ModesRequest(Creation, WithPreset, CoarsenParameters):
    dataset: DatasetId


@router.post("/modes", **ACCEPTED)
def create_modes(request: ModesRequest, submission: Submission) -> Accepted:
    """Coarse-grain a dataset into harmonic modes, with error bars, and compress them in time."""
    return submission.start(COARSEN, CoarsenParameters, request, dataset=request.dataset)


class AlignmentRequest(Creation, AlignParameters):
    modes: ModesId
    reference: ModesId


@router.post("/alignments", **ACCEPTED)
def align_modes(request: AlignmentRequest, submission: Submission) -> Accepted:
    """Turn, rescale and shift one embryo's `modes` to match the `reference`. The result is new modes."""
    return submission.start(ALIGN, AlignParameters, request, modes=request.modes, reference=request.reference)
