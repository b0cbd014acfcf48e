"""Options of the analyses. The bounds keep every quick query quick."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from morphomodes.parameters.base import CommaSeparated, Parameters, Seed, Text, Triple
from morphomodes.parameters.coarsening import MAX_DEGREE

MAX_POINTS, MAX_GRID_POINTS = 1000, 20_000
HUGE = 1e100  # times, densities and rates are in the user's units, so only absurd values are refused

DefectKind = Literal[
    "source", "sink", "vortex", "spiral", "saddle", "higher-order", "degenerate", "zero-field", "unresolved"
]


def _has_direction(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not 1 / HUGE < max(map(abs, vector)) < HUGE:
        raise ValueError("A point is given by its direction from the centre, such as 0,0,1, and this has none")
    return vector


Direction = Annotated[Triple, AfterValidator(_has_direction)]
Directions = Annotated[tuple[Direction, ...], Field(min_length=1, max_length=MAX_POINTS)]


class LayerChoice(Parameters):
    """Which cells a question is about."""

    layer: Text | None = Field(None, description="Only the cells of this layer, such as inner. Default: all cells.")


class TimeRange(Parameters):
    """A range of times, ends included."""

    start: float | None = Field(None, ge=-HUGE, le=HUGE, description="Earliest time, in the time unit.")
    end: float | None = Field(None, ge=-HUGE, le=HUGE, description="Latest time, in the time unit.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError(f"`start` is {self.start:g}, which is after `end`, {self.end:g}. Swap them")
        return self


class SeriesParameters(TimeRange):
    """Which frames and degrees an observable covers."""

    l_max: int | None = Field(None, ge=1, le=MAX_DEGREE, description="Highest degree to count. Default: all.")


class FieldParameters(Parameters):
    """The fields at one time."""

    t: float | None = Field(
        None, ge=-HUGE, le=HUGE, description="Any time within the span, in the time unit. Default: the first frame."
    )
    l_max: int | None = Field(None, ge=0, le=MAX_DEGREE, description="Highest degree to sum. Default: all.")


class GridParameters(FieldParameters):
    """The fields on a regular grid."""

    latitudes: int = Field(91, ge=2, le=181, description="Number of rings, from -90° to 90°, both included.")
    longitudes: int = Field(181, ge=2, le=361, description="Number of meridians, from -180° to 180°, both included.")

    @model_validator(mode="after")
    def _answers_at_once(self) -> Self:
        if self.latitudes * self.longitudes > MAX_GRID_POINTS:
            raise ValueError(f"`latitudes` times `longitudes` is over {MAX_GRID_POINTS}. Lower one, or export to VTK")
        return self


class PointParameters(FieldParameters):
    """The fields at given points."""

    points: Directions = Field(description="Directions x, y, z from the centre, of any length.")


class TurnoverMapParameters(TimeRange):
    """Division and loss on a regular grid."""

    k: float | None = Field(None, ge=2, le=200, description="Sharpness of the kernel. Default: what the count allows.")
    latitudes: int = Field(37, ge=2, le=91, description="Number of rings, from -90° to 90°, both included.")
    longitudes: int = Field(73, ge=2, le=181, description="Number of meridians, from -180° to 180°, both included.")


class SignalDriftParameters(SeriesParameters):
    """The test of whether cells move along the gradients of signals."""

    seed: Seed = 0


class VtkParameters(SeriesParameters):
    """A series of surfaces for ParaView."""

    max_frames: int = Field(100, ge=1, le=1000, description="At most this many frames, evenly spread over the range.")
    rings: int = Field(48, ge=4, le=180, description="Steps from pole to pole. There are twice as many around.")

    @model_validator(mode="after")
    def _fits_a_download(self) -> Self:
        if self.max_frames * self.rings**2 > 4_000_000:
            raise ValueError("`max_frames` times `rings`² is over 4,000,000, which makes about 300 MB. Lower one")
        return self


class DefectFilter(TimeRange):
    """Which defects count. All conditions must hold."""

    charge: int | None = Field(None, ge=-2 * MAX_DEGREE, le=2 * MAX_DEGREE, description="Only this charge.")
    kind: Annotated[tuple[DefectKind, ...], Field(min_length=1, max_length=9), CommaSeparated] | None = Field(
        None, description="Only these kinds."
    )
    near: Direction | None = Field(None, description="Centre x, y, z of a circular region. Give `within` too.")
    within: float | None = Field(None, gt=0, le=180, description="Angular radius of that region, in degrees.")
    min_latitude: float = Field(-90, ge=-90, le=90, description="Lowest latitude, in degrees. +z is at 90.")
    max_latitude: float = Field(90, ge=-90, le=90, description="Highest latitude, in degrees.")
    min_density: float | None = Field(None, ge=-HUGE, le=HUGE, description="Least local density, in 1/length².")
    min_relative_density: float | None = Field(
        None, ge=-HUGE, le=HUGE, description="Least local density, as a multiple of the mean over the sphere."
    )
    min_lifetime: float | None = Field(
        None, ge=0, le=HUGE, description="Least time from a track's first frame to its last, in the time unit."
    )
    max_position_error: float | None = Field(
        None, ge=0, le=180, description="Largest sampling error of the position, in degrees. It needs error bars."
    )
    track: int | None = Field(None, ge=0, lt=2**31, description="Only this track.")
    among_cells: bool | None = Field(None, description="Only those among cells or, if false, where there are few.")

    @model_validator(mode="after")
    def _is_a_region(self) -> Self:
        if (self.near is None) != (self.within is None):
            raise ValueError("A circular region has a centre and a radius. Give both `near` and `within`, or neither")
        if self.min_latitude > self.max_latitude:
            raise ValueError("`min_latitude` is above `max_latitude`. Swap them")
        return self


class DefectQuery(DefectFilter):
    """One page of the defects that pass a filter."""

    offset: int = Field(0, ge=0, lt=2**31, description="Rows to skip.")
    limit: int = Field(1000, ge=1, le=10_000, description="Most rows to return.")


class KernelParameters(Parameters):
    """Pairs of points. A single target or source is paired with all of the others."""

    targets: Directions = Field(description="Directions x, y, z of the points r at which the flux changes.")
    sources: Directions = Field(description="Directions x, y, z of the points r' whose density and flux act.")


class ProfileParameters(Parameters):
    """The Green's functions against angular distance, and the active Brownian particles to set beside them."""

    angles: int = Field(46, ge=2, le=181, description="Number of distances, from 0° to 180°, both included.")
    speed: float | None = Field(
        None, ge=0, le=HUGE, description="The particles' speed, in length per time. Default: nearest to the model."
    )
    rotational_diffusion: float | None = Field(
        None, ge=0, le=HUGE, description="The particles' D_r, in 1/time. Default: nearest to the model."
    )


class ChoiceParameters(Parameters):
    """The study from which k, l_max and n_max are recommended."""

    k: float | None = Field(
        None, ge=2, le=1000, description="The kernel at which to study l_max and n_max. Default: the recommended one."
    )
    tolerance: float = Field(
        0.1, ge=0.001, le=0.5, description="The relative error of density and flux that compression may add."
    )
    reference_degree: int = Field(20, ge=2, le=32, description="Highest degree of the uncompressed reference.")
    entropy_time: float | None = Field(
        None, ge=-HUGE, le=HUGE, description="When to measure the entropy, in the time unit. Default: mid-recording."
    )
    entropy_rings: int = Field(
        256, ge=16, le=512, description="Rings of the grid for the entropy. It has twice as many meridians."
    )
    seed: Seed = 0
