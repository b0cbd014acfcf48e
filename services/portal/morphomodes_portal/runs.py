"""Runs: a chain of jobs through the four services, whose own job ends when the chain does."""

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.run import ChainParameters
from morphomodes.pipeline.plan import plan
from morphomodes_platform import items
from morphomodes_platform.database import Transaction
from morphomodes_platform.http import downloads
from morphomodes_platform.http.context import Reader
from morphomodes_platform.http.creating import ACCEPTED, MAX_EMBRYOS, Creation, DatasetId, Submission, WithPreset
from morphomodes_platform.jobs.catalogue import BY_NAME, RUN
from morphomodes_platform.tables import Item, new_id
from morphomodes_portal import archive

router = APIRouter(prefix="/v1/runs", tags=["runs"])


class RunRequest(Creation, WithPreset, ChainParameters):
    datasets: list[DatasetId] = Field(
        min_length=1, max_length=MAX_EMBRYOS, description="One embryo, or several to learn from together."
    )


@router.post("", **ACCEPTED)
def create_run(request: RunRequest, submission: Submission) -> Accepted:
    """Take datasets through modes, a matrix and a flow to a report. The run's files are those of that report."""
    return submission.accept(request, request.metadata, lambda transaction: _chain(transaction, request, submission))


@router.get("/{id}/archive", **downloads.FILE_RESPONSE)
def download_run_archive(id: str, context: Reader, originals: archive.Originals = False) -> StreamingResponse:
    """One zip file: the report and its tables, the modes, the model and the flow, and the provenance of every step."""
    return archive.download(context, id, RUN.kind, originals=originals)


def _chain(transaction: Transaction, request: RunRequest, submission: Submission) -> Item:
    run_id, caller = new_id(RUN.kind), submission.context.caller
    datasets = [item for _, item in submission.find(transaction, "dataset", request.datasets)]
    steps = plan(len(datasets), request)
    made = dict(zip(steps, datasets, strict=False))  # the first steps, which the uploads have taken
    for step in steps[len(datasets) :]:
        inputs = [(role, made[source]) for role, source in step.links]
        order = items.Order(BY_NAME[step.task], step.parameters.part_of(request), inputs, run_id=run_id)
        made[step] = items.submit(transaction, caller, order)
    chain = [(step.role, item) for step, item in made.items()]
    together = f"{datasets[0].name[:180]} and {len(datasets) - 1} more" if datasets[1:] else None
    order = items.Order(RUN, ChainParameters.part_of(request), chain, request.name or together, request.project)
    return items.submit(transaction, caller, order, run_id)
