"""Parameters of the flow model, and of the questions that it answers."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from morphomodes.parameters.analysis import HUGE, MAX_POINTS, Direction, LayerChoice, TimeRange
from morphomodes.parameters.base import Parameters, Seed, Triple

MAX_SPOTS = 100


def _within_bounds(position: tuple[float, ...]) -> tuple[float, ...]:
    if max(map(abs, position)) > HUGE:
        raise ValueError("A position is given as x,y,z in the coordinates of the tracks, and this one is absurdly far")
    return position


def _is_a_size(voxel: tuple[float, ...]) -> tuple[float, ...]:
    if not all(1e-12 <= abs(side) <= 1e12 for side in voxel):
        raise ValueError("A voxel has a size along each of x, y and z, such as 0.4,0.4,2")
    return voxel


Position = Annotated[Triple, AfterValidator(_within_bounds)]
Time = Annotated[float, Field(ge=-HUGE, le=HUGE)]


class FlowParameters(Parameters):
    """Learning a flow. Its smoothness is chosen on hidden lineages, so there is nothing to tune."""

    seed: Seed = 0


class FlowFieldParameters(Parameters):
    """The velocity and the deformation of the tissue at one time."""

    t: Time | None = Field(None, description="The time, in the time unit. Default: the middle of the recording.")
    positions: Annotated[tuple[Position, ...], Field(min_length=1, max_length=MAX_POINTS)] | None = Field(
        None, description="x,y,z in the coordinates of the tracks. Default: a grid over the cells."
    )
    program: int | None = Field(None, ge=1, le=100, description="Only this flow program, counted from 1.")


class BodyAxes(Parameters):
    """The axes along which an embryo converges and extends, as directions in the coordinates of the tracks."""

    dorsal: Direction | None = Field(
        None,
        description="x,y,z pointing from the embryo's centre to its dorsal side, in the coordinates of the tracks.",
    )
    body_axis: Direction | None = Field(
        None, description="x,y,z along which the embryo extends. Default: the axis through the animal pole."
    )


class FlowRateParameters(BodyAxes, TimeRange):
    """Means over the cells of the embryo, or of a region that stays in its place on it."""

    region_centre: Position | None = Field(
        None, description="x,y,z of the region's centre at `start`, in the coordinates of the tracks."
    )
    region_radius: float | None = Field(None, gt=0, le=HUGE, description="Along the surface, in the length unit.")

    @model_validator(mode="after")
    def _whole_region(self) -> Self:
        if (self.region_centre is None) != (self.region_radius is None):
            raise ValueError("A region needs both `region_centre` and `region_radius`. Give both, or neither")
        return self


class FateParameters(Parameters):
    """Where marked cells go or, if `end` is before `start`, where they came from."""

    positions: tuple[Position, ...] = Field(
        min_length=1, max_length=MAX_SPOTS, description="x,y,z of each mark, in the coordinates of the tracks."
    )
    region_radius: float = Field(0.0, ge=0, le=HUGE, description="Mark all cells this near each position.")
    start: Time | None = Field(None, description="When the cells are marked. Default: the first frame.")
    end: Time | None = Field(None, description="When they are looked for, later or earlier. Default: the last frame.")
    seed: Seed = 0


class NapariParameters(LayerChoice):
    """Tracks, fates and velocities over the image, in the frames from `start` to `end`."""

    positions: Annotated[tuple[Position, ...], Field(min_length=1, max_length=MAX_SPOTS)] | None = Field(
        None, description="x,y,z of each mark, in the coordinates of the tracks. Default: marks all over the cells."
    )
    region_radius: float = Field(0.0, ge=0, le=HUGE, description="Mark all cells this near each position.")
    start: Time | None = Field(None, description="When the cells are marked. Default: the first frame.")
    end: Time | None = Field(None, description="Up to when they are followed, or back. Default: the last frame.")
    seed: Seed = 0
    voxel_size: Annotated[Triple, AfterValidator(_is_a_size)] | None = Field(
        None, description="x,y,z of the image's voxel, in the length unit. Default: the `scale` of the tracks, or 1."
    )
    image_frame: int | None = Field(
        None, ge=0, le=10**9, description="The image's frame, from 0, in which the tracks begin. Default: as they say."
    )


class FlowMatrixParameters(Parameters):
    """The matrix of the density's modes that a flow implies at one time."""

    t: Time | None = Field(None, description="The time, in the time unit. Default: the middle of the recording.")
    k: float | None = Field(None, ge=2, le=1e6, description="Sharpness of the kernel. Default: that of the run, or 6.")
    l_max: int | None = Field(None, ge=1, le=8, description="Highest degree. Default: that of the run, or 4.")
