"""Parameters of a simulation of a learned model."""

from typing import Self

from pydantic import Field, model_validator

from morphomodes.parameters.base import Parameters, Triple

MAX_SIMULATED_FRAMES = 100_000


class SimulateParameters(Parameters):
    """Where a simulation starts and how long it runs. The start is turned first, and density is removed after."""

    duration: float | None = Field(
        None, ge=1e-12, le=1e15, description="How long to simulate, in the time unit. Default: to the last frame."
    )
    time_step: float | None = Field(
        None, ge=1e-12, le=1e15, description="Time between frames, in the time unit. Default: that of the embryo."
    )
    start_frame: int | None = Field(
        None, ge=0, le=1_000_000, description="The frame to start from, from 0. Default: the first training frame."
    )
    rotate_degrees: float = Field(0.0, ge=-360, le=360, description="Turn the start by this angle, in degrees.")
    rotate_axis: Triple = Field((0.0, 1.0, 0.0), description="The axis of that turn: x,y,z, by the right-hand rule.")
    remove_share: float = Field(
        0.0, ge=0, le=1, description="Share of the starting density to remove at remove_at. 0.1 is a tenth."
    )
    remove_at: Triple = Field((0.0, 0.0, 1.0), description="The direction of the removal's centre: x,y,z.")
    remove_k: float = Field(
        6.0, ge=2, le=200, description="Sharpness of the removal, which falls off as cos(angle)^k: to half at 27° at 6."
    )

    @model_validator(mode="after")
    def _directions(self) -> Self:
        for name in ("rotate_axis", "remove_at"):
            if not 1e-12 <= max(abs(part) for part in getattr(self, name)) <= 1e12:
                raise ValueError(f"`{name}` is {getattr(self, name)}, which is no direction. Give one such as 0,0,1")
        return self
