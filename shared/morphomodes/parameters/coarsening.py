"""Parameters of the step from cells to modes."""

from typing import Literal

from pydantic import Field

from morphomodes.parameters.base import Parameters, Seed

MAX_DEGREE = 64


class CoarsenParameters(Parameters):
    """Coarse-graining in space and compression in time."""

    k: float = Field(
        6.0, ge=2, le=1e6, description="Sharpness of the kernel. Its half-width is R arccos(2^(-1/k)): 27° at 6."
    )
    l_max: int = Field(4, ge=1, le=MAX_DEGREE, description="Highest harmonic degree. 4 gives 73 modes.")
    n_max: int | None = Field(
        None, ge=1, le=500, description="Highest Chebyshev degree in time. Default: min(30, 1.5 sqrt(frames))."
    )
    j1: Literal["auto", "continuity", "sources", "measured"] = Field(
        "auto",
        description="j1 comes from the change of density (continuity), from that less division and loss (sources), "
        "or from the cells' velocities (measured). auto takes the first of these that holds.",
    )
    radius: float | None = Field(
        None,
        ge=1e-12,
        le=1e12,
        description="Radius of the sphere with the embryo's area, in the length unit. Default: the mean fitted radius.",
    )
    seed: Seed = 0
