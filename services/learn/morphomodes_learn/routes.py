"""Routes that make models and flows, and put them to work."""

from typing import Self

from fastapi import APIRouter
from pydantic import ConfigDict, Field, model_validator

from morphomodes.client.responses import Accepted
from morphomodes.parameters.base import Parameters, Text
from morphomodes.parameters.flow import FlowParameters
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.synthetic import ParticleParameters
from morphomodes_platform.http.creating import (
    ACCEPTED,
    MAX_EMBRYOS,
    Creation,
    DatasetId,
    FlowId,
    ModelId,
    ModesId,
    Submission,
    WithPreset,
)
from morphomodes_platform.jobs.catalogue import FLOW, LEARN, PARTICLES, SCORE, SIMULATE

router = APIRouter(prefix="/v1", tags=["models"])
flow_router = APIRouter(prefix="/v1", tags=["flows"])


class ModelRequest(Creation, WithPreset, LearnParameters):
    modes: list[ModesId] = Field(min_length=1, max_length=MAX_EMBRYOS, description="One embryo, or several aligned.")


@router.post("/models", **ACCEPTED)
def create_model(request: ModelRequest, submission: Submission) -> Accepted:
    """Learn one matrix M, with da/dt = M a, from the modes as they are. Align several embryos first."""
    return submission.start(LEARN, LearnParameters, request, modes=request.modes)


class FlowRequest(Creation, FlowParameters):
    datasets: list[DatasetId] = Field(min_length=1, max_length=MAX_EMBRYOS, description="One embryo, or several.")
    modes: list[ModesId] = Field(
        default_factory=list,
        max_length=MAX_EMBRYOS,
        description="Those of the datasets, in order. Each embryo is turned and shifted as its modes were aligned.",
    )

    @model_validator(mode="after")
    def _modes_for_each(self) -> Self:
        if self.modes and len(self.modes) != len(self.datasets):
            raise ValueError("`modes` and `datasets` differ in length. Give the modes of every dataset, or of none")
        return self


@flow_router.post("/flows", **ACCEPTED)
def create_flow(request: FlowRequest, submission: Submission) -> Accepted:
    """Learn one flow from the cells of the datasets. Without `modes`, the embryos are taken as they are."""
    return submission.start(FLOW, FlowParameters, request, dataset=request.datasets, modes=request.modes)


class SimulationRequest(Creation, SimulateParameters):
    model_config = ConfigDict(json_schema_extra={"examples": [{"flow": "flow-…"}]})

    model: ModelId | None = None
    flow: FlowId | None = None
    start: Text | None = Field(
        None, description="Modes to start from, or for a flow a dataset, which is better. Default: the training embryo."
    )

    @property
    def starts_from_cells(self) -> bool:
        return self.start is not None and self.start.startswith("dataset-")

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if (self.model is None) == (self.flow is None):
            raise ValueError("A simulation runs one model. Give either `model` or `flow`")
        if self.model and self.starts_from_cells:
            raise ValueError("`start` is a dataset, and a matrix starts from modes. Give its modes, or use a `flow`")
        return self


@router.post("/simulations", **ACCEPTED)
def simulate_model(request: SimulationRequest, submission: Submission) -> Accepted:
    """Run a `model` or a `flow` forward. The result is modes, to which every analysis applies."""
    start = {"dataset" if request.starts_from_cells else "modes": request.start}
    return submission.start(SIMULATE, SimulateParameters, request, model=request.model, flow=request.flow, **start)


class ScoreRequest(Creation):
    model: ModelId
    modes: ModesId


@router.post("/scores", **ACCEPTED)
def score_model(request: ScoreRequest, submission: Submission) -> Accepted:
    """Score a model on an embryo that it has not seen, beside the baselines. The analysis's summary has it."""
    return submission.start(SCORE, Parameters, request, model=request.model, modes=request.modes)


class ParticlesRequest(Creation, ParticleParameters):
    start: DatasetId | None = Field(None, description="Start on this dataset's first cells. Default: from a cap.")


@router.post("/particles", **ACCEPTED)
def simulate_particles(request: ParticlesRequest, submission: Submission) -> Accepted:
    """Simulate active Brownian particles on a sphere, whose theory is known. The result is a dataset."""
    return submission.start(PARTICLES, ParticleParameters, request, dataset=request.start)
