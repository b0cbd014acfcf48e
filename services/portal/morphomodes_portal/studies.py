"""Studies: each embryo's own steps as jobs, and then one that compares the groups without the embryos that failed."""

from typing import Self

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import Field, model_validator

from morphomodes.client.responses import Accepted
from morphomodes.core.errors import ParameterError
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.study import MAX_EMBRYOS, ComparisonParameters, Label, check_labels, named
from morphomodes.pipeline.plan import study_steps
from morphomodes_platform import items
from morphomodes_platform.database import Transaction
from morphomodes_platform.http import downloads
from morphomodes_platform.http.context import Reader
from morphomodes_platform.http.creating import ACCEPTED, Creation, DatasetId, Submission, WithPreset
from morphomodes_platform.jobs.catalogue import BY_NAME, GROUPS, STUDY
from morphomodes_platform.tables import Item, new_id
from morphomodes_portal import archive

router = APIRouter(prefix="/v1/studies", tags=["studies"])


class StudyOptions(ComparisonParameters, CoarsenParameters):
    """From datasets to the report of a study."""


class StudyRequest(Creation, WithPreset, StudyOptions):
    datasets: list[DatasetId] = Field(
        min_length=2, max_length=MAX_EMBRYOS, description="The embryos. The first one's group is the reference."
    )
    labels: list[Label] | None = Field(
        None, max_length=MAX_EMBRYOS, description="One for each dataset. Default: the same names in its metadata."
    )

    @model_validator(mode="after")
    def _one_label_each(self) -> Self:
        if self.labels is not None and len(self.labels) != len(self.datasets):
            raise ValueError("`labels` and `datasets` differ in length. Give one label for each dataset, in order")
        return self


@router.post("", **ACCEPTED)
def create_study(request: StudyRequest, submission: Submission) -> Accepted:
    """Compare groups of embryos. One that fails is left out, and named in the job's `warnings` and in the report."""
    return submission.accept(request, request.metadata, lambda transaction: _chain(transaction, request, submission))


@router.get("/{id}/archive", **downloads.FILE_RESPONSE)
def download_study_archive(id: str, context: Reader, originals: archive.Originals = False) -> StreamingResponse:
    """One zip file: the report and its tables, each embryo's modes and flow, and the provenance of every step."""
    return archive.download(context, id, STUDY.kind, originals=originals)


def _chain(transaction: Transaction, request: StudyRequest, submission: Submission) -> Item:
    study_id, caller = new_id(STUDY.kind), submission.context.caller
    chain = submission.find(transaction, "dataset", request.datasets)
    datasets = [item for _, item in chain]
    labels = named(request.labels or [_label_of(each) for each in datasets], [each.name for each in datasets])
    groups = check_labels(labels)
    name = request.name or ", ".join(groups)[:200]
    for step in study_steps()[1:]:  # the uploads have taken the first
        task, parameters = BY_NAME[step.task], step.parameters.part_of(request)
        orders = [items.Order(task, parameters, [("dataset", each)], run_id=study_id) for each in datasets]
        chain += [(step.role, items.submit(transaction, caller, order)) for order in orders]
    given = {"labels": [label.model_dump(mode="json") for label in labels]}
    last = items.Order(GROUPS, ComparisonParameters.part_of(request) | given, chain, name, run_id=study_id)
    chain = [*chain, ("report", items.submit(transaction, caller, last))]
    order = items.Order(STUDY, StudyOptions.part_of(request) | given, chain, name, request.project)
    return items.submit(transaction, caller, order, study_id)


def _label_of(dataset: Item) -> Label:
    try:
        return Label.resolve(
            options={each.key: each.value for each in dataset.labels if each.key in Label.model_fields}
        )
    except ParameterError as error:
        raise ParameterError(
            f"The metadata of {dataset.name!r} ({dataset.id}) is no label. {error} Correct it, or give `labels`."
        ) from None
