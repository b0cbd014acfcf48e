"""Runs: a chain of jobs through the four services, whose own job ends when the chain does."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.alignment import AlignParameters
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.report import ReportParameters
from morphomodes.parameters.run import ChainParameters
from morphomodes_platform import items
from morphomodes_platform.access import find_item
from morphomodes_platform.database import Transaction
from morphomodes_platform.http import downloads
from morphomodes_platform.http.context import Reader
from morphomodes_platform.http.creating import (
    ACCEPTED,
    MAX_EMBRYOS,
    Creation,
    DatasetId,
    Submission,
    WithPreset,
    resolved,
)
from morphomodes_platform.jobs.catalogue import ALIGN, COARSEN, LEARN, REPORT, RUN, Task
from morphomodes_platform.tables import Item, new_id
from morphomodes_portal import archive

router = APIRouter(prefix="/v1/runs", tags=["runs"])

_Link = tuple[str, Item]


class RunRequest(Creation, WithPreset, ChainParameters):
    datasets: list[DatasetId] = Field(
        min_length=1, max_length=MAX_EMBRYOS, description="One embryo, or several that train one model together."
    )


@router.post("", **ACCEPTED)
def create_run(request: RunRequest, submission: Submission) -> Accepted:
    """Take datasets through modes and a model to a report. The run's files are those of that report."""
    return submission.accept(request, request.metadata, lambda transaction: _chain(transaction, request, submission))


@router.get("/{id}/archive", **downloads.FILE_RESPONSE)
def download_run_archive(
    id: str,
    context: Reader,
    originals: Annotated[bool, Query(description="Include the uploaded files too.")] = False,
) -> StreamingResponse:
    """One zip file: the report and its tables, the modes and the model, and the provenance of every step."""
    with context.read() as session:
        run = find_item(session, context.caller, id, "run")
        downloads.require_result(run)
        members = archive.members(run, originals=originals)
    return downloads.attachment(archive.stream(context.backend.store, members), f"{id}.zip", "zip", {})


def _chain(transaction: Transaction, request: RunRequest, submission: Submission) -> Item:
    run_id, caller = new_id(RUN.kind), submission.context.caller

    def step(role: str, task: Task, model: type[Parameters], inputs: Sequence[_Link]) -> _Link:
        order = items.Order(task, resolved(model, request), inputs, run_id=run_id)
        return role, items.submit(transaction, caller, order)

    datasets = submission.find(transaction, "dataset", request.datasets)
    measured = [step("modes", COARSEN, CoarsenParameters, [dataset]) for dataset in datasets]
    reference, others = ("reference", measured[0][1]), measured[1:] if request.align else []
    aligned = [step("modes", ALIGN, AlignParameters, [modes, reference]) for modes in others]
    embryos = [measured[0], *aligned] if aligned else measured
    model = [step("model", LEARN, LearnParameters, embryos)] if request.until == "model" else []
    report = step("report", REPORT, ReportParameters, [*embryos, *model, *datasets])
    steps = [*datasets, *measured, *aligned, *model, report]
    order = items.Order(RUN, resolved(ChainParameters, request), steps, request.name, request.project)
    return items.submit(transaction, caller, order, run_id)
