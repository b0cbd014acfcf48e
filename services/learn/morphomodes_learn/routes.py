"""Routes that make models, and put them to work."""

from fastapi import APIRouter
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.synthetic import ParticleParameters
from morphomodes_platform.http.creating import (
    ACCEPTED,
    MAX_EMBRYOS,
    Creation,
    DatasetId,
    ModelId,
    ModesId,
    Submission,
    WithPreset,
)
from morphomodes_platform.jobs.catalogue import LEARN, PARTICLES, SCORE, SIMULATE

router = APIRouter(prefix="/v1", tags=["models"])


class ModelRequest(Creation, WithPreset, LearnParameters):
    modes: list[ModesId] = Field(min_length=1, max_length=MAX_EMBRYOS, description="One embryo, or several aligned.")


@router.post("/models", **ACCEPTED)
def create_model(request: ModelRequest, submission: Submission) -> Accepted:
    """Learn one matrix M, with da/dt = M a, from the modes as they are. Align several embryos first."""
    return submission.start(LEARN, LearnParameters, request, modes=request.modes)


class SimulationRequest(Creation, SimulateParameters):
    model: ModelId
    start: ModesId | None = Field(None, description="The modes to start from. Default: the training embryo's.")


@router.post("/simulations", **ACCEPTED)
def simulate_model(request: SimulationRequest, submission: Submission) -> Accepted:
    """Run a model forward. The result is modes, to which every analysis applies."""
    return submission.start(SIMULATE, SimulateParameters, request, model=request.model, modes=request.start)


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
