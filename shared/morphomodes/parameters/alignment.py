"""Parameters of the step that lays one embryo over another."""

from pydantic import Field

from morphomodes.parameters.base import Parameters

_PACE = "With `align_time`, also stretch each embryo's clock to the reference's pace, if that matches clearly better."


class AlignParameters(Parameters):
    """Which of rotation, radius, start and pace are matched to the reference embryo."""

    align_rotation: bool = Field(True, description="Turn each embryo to match the reference.")
    align_radius: bool = Field(True, description="Rescale each embryo to the reference's radius.")
    align_time: bool = Field(True, description="Shift each embryo's clock to match the reference's development.")
    align_pace: bool = Field(False, description=_PACE)
    min_overlap: float = Field(
        0.6, ge=0.1, le=1, description="Share of the shorter recording that must overlap the other after a shift."
    )


class RunAlignParameters(AlignParameters):
    """A run aligns its embryos as a study does."""

    align_pace: bool = Field(True, description=_PACE)
