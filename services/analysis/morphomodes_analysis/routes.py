"""Heavy analyses. Each is a job, and its result is an analysis whose files are kept."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from morphomodes.client.responses import Accepted
from morphomodes.parameters.analysis import ChoiceParameters, ProfileParameters
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.figures import FIGURES, MOVIES, Entry
from morphomodes.parameters.flow import NapariParameters
from morphomodes.parameters.report import ReportParameters
from morphomodes_analysis.options import DivisionOptions, ExportOptions, FigureOptions, MovieOptions, NapariOptions
from morphomodes_platform.errors import Invalid
from morphomodes_platform.http.creating import (
    ACCEPTED,
    MAX_EMBRYOS,
    Creation,
    DatasetId,
    FlowId,
    ModelId,
    ModesId,
    Submission,
)
from morphomodes_platform.jobs import catalogue

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])

_Embryos = Annotated[list[ModesId], Field(max_length=MAX_EMBRYOS, description="The modes of one or more embryos.")]


class DefectsRequest(Creation):
    modes: ModesId


@router.post("/defects", **ACCEPTED)
def find_defects(request: DefectsRequest, submission: Submission) -> Accepted:
    """Find every zero of the flux, and link them over time. Then query `/v1/analyses/ID/defects`."""
    return submission.start(catalogue.DEFECTS, Parameters, request, modes=request.modes)


class DivisionRequest(Creation, DivisionOptions):
    dataset: DatasetId


@router.post("/division", **ACCEPTED)
def count_divisions(request: DivisionRequest, submission: Submission) -> Accepted:
    """The rates of division, loss, arrival and broken tracks: the tables `rates`, over time, and `map`."""
    return submission.start(catalogue.DIVISION, DivisionOptions, request, dataset=request.dataset)


class KernelsRequest(Creation, ProfileParameters):
    model: ModelId


@router.post("/kernels", **ACCEPTED)
def profile_kernels(request: KernelsRequest, submission: Submission) -> Accepted:
    """A model's Green's functions against angular distance, beside the particle theory: the table `profiles`."""
    return submission.start(catalogue.GREENS, ProfileParameters, request, model=request.model)


class ChoiceRequest(Creation, ChoiceParameters):
    dataset: DatasetId


@router.post("/parameters", **ACCEPTED)
def choose_parameters(request: ChoiceRequest, submission: Submission) -> Accepted:
    """Recommend k, l_max and n_max: the tables `entropy`, `landscape`, `neighbours` and `correlations`."""
    return submission.start(catalogue.CHOOSE, ChoiceParameters, request, dataset=request.dataset)


class ComparisonRequest(Creation):
    modes: _Embryos = Field(min_length=2)


@router.post("/comparison", **ACCEPTED)
def compare_embryos(request: ComparisonRequest, submission: Submission) -> Accepted:
    """Rotation-invariant observables and distances once aligned: the tables `overlay` and `distances`."""
    return submission.start(catalogue.COMPARE, Parameters, request, modes=request.modes)


class ExportRequest(Creation, ExportOptions):
    modes: ModesId


@router.post("/export", **ACCEPTED)
def export_fields(request: ExportRequest, submission: Submission) -> Accepted:
    """Write the fields for ParaView or for pyshtools, as a zip file."""
    return submission.start(catalogue.EXPORT, ExportOptions, request, modes=request.modes)


class NapariRequest(Creation, NapariParameters):
    dataset: DatasetId | None = Field(None, description="For its tracks. With a flow, that of its first embryo.")
    flow: FlowId | None = Field(None, description="For its fates and velocities.")


@router.post("/napari", **ACCEPTED)
def export_to_napari(request: NapariRequest, submission: Submission) -> Accepted:
    """Write tracks, fates and velocities as layers that lie on the image in napari: the file napari.zip."""
    if not (request.flow or (request.dataset and not request.positions)):
        raise Invalid("Give a `dataset` for its tracks, a `flow` for its fates and velocities, or both.")
    return submission.start(catalogue.EXPORT, NapariOptions, request, tracks=request.dataset, flow=request.flow)


class _Subjects(Creation):
    modes: _Embryos = Field(default_factory=list)
    model: ModelId | None = None
    dataset: DatasetId | None = None

    def inputs(self, name: str, entry: Entry, flow: str | None = None) -> dict[str, list[str] | str | None]:
        """What the entry is drawn from, by role, once it is sure that nothing needed is missing."""
        given = {"modes": self.modes, "model": self.model, "dataset": self.dataset, "flow": flow}
        needed = ["dataset" if need == "cells" else need for need in entry.needs]
        if missing := [role for role in needed if not given[role]]:
            raise Invalid(f"'{name}' is drawn from {' and '.join(needed)}. Give {' and '.join(missing)}.")
        return given


class FigureRequest(_Subjects, FigureOptions):
    flow: FlowId | None = None


@router.post("/figure", **ACCEPTED)
def draw_figure(request: FigureRequest, submission: Submission) -> Accepted:
    """Draw a figure by name, as PNG, SVG or PDF."""
    inputs = request.inputs(request.figure, FIGURES[request.figure], request.flow)
    return submission.start(catalogue.FIGURE, FigureOptions, request, **inputs)


class MovieRequest(_Subjects, MovieOptions):
    pass


@router.post("/movie", **ACCEPTED)
def make_movie(request: MovieRequest, submission: Submission) -> Accepted:
    """Make a movie by name: MP4 where the worker has ffmpeg, and otherwise GIF."""
    inputs = request.inputs(request.movie, MOVIES[request.movie])
    return submission.start(catalogue.MOVIE, MovieOptions, request, **inputs)


class ReportRequest(Creation, ReportParameters):
    modes: _Embryos = Field(min_length=1)
    model: ModelId | None = None
    flow: FlowId | None = None
    datasets: list[DatasetId] = Field(
        default_factory=list,
        max_length=MAX_EMBRYOS,
        description="Those of the modes, in order, for the quality checks.",
    )


@router.post("/report", **ACCEPTED)
def write_report(request: ReportRequest, submission: Submission) -> Accepted:
    """Write report.html and its tables, for measured or simulated modes, with or without a model and a flow."""
    return submission.start(
        catalogue.REPORT,
        ReportParameters,
        request,
        modes=request.modes,
        model=request.model,
        dataset=request.datasets,
        flow=request.flow,
    )
