"""Parameters of the step from modes to a model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from morphomodes.parameters.base import Parameters, Seed

MAX_LEARNED_DEGREE = 8
"""A model couples every mode to every other, so its cost grows about as the sixth power of l_max."""
MAX_QUADRATIC_DEGREE = 6

Method = Literal["robust", "paper", "isotropic", "quadratic"]


class LearnParameters(Parameters):
    """Learning a sparse model `da/dt = M a`, and the tests that come with it."""

    method: Method = Field(
        "robust",
        description="robust: sparse, stable, and needs no tuning. paper: the published recipe. "
        "isotropic: the rotation-invariant null model. quadratic: robust, plus sparse products of two modes.",
    )
    max_terms: int | None = Field(
        None,
        ge=3,
        le=2000,
        description="Most non-zero entries of the matrix, mass conservation included. "
        "Default: 400 at l_max = 4 (500 for the paper method), and in proportion to the number of modes otherwise.",
    )
    max_quadratic_terms: int = Field(60, ge=1, le=500, description="Most products of two modes (quadratic method).")
    prune_threshold: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The paper method drops entries of the MAD-scaled matrix below this, in 1/(training span). "
        "Default: raised step by step until the matrix has max_terms entries.",
    )
    mass_conservation: Literal["auto", "imposed", "learned"] = Field(
        "auto",
        description="Fix the density rows to d rho/dt = l(l+1)/R j1, or learn them like the flux rows. "
        "auto imposes it unless division, loss or the field of view break it.",
    )
    constant_forcing: bool = Field(False, description="Let the constant mode rho_0_0 drive the other modes.")
    learn_signals: bool = Field(
        False, description="Include the signals' patterns in the matrix, after density and flux. Their means are held."
    )
    learn_l_max: int | None = Field(
        None, ge=1, le=MAX_LEARNED_DEGREE, description="Learn only the degrees up to this. Default: all of them."
    )
    skip_frames: int | None = Field(
        None, ge=0, le=1_000_000, description="Frames left out before the training frames. Default: 2.5% of all."
    )
    training_frames: int | None = Field(
        None,
        ge=3,
        le=1_000_000,
        description="Frames to fit. Default: all that are not skipped, validating, or in the last 2.5%.",
    )
    validation_frames: int | None = Field(
        None,
        ge=0,
        le=1_000_000,
        description="Frames after the training frames that help to choose the model. Default: 10% of those used.",
    )
    forecast_test: bool = Field(
        False, description="Learn a second time without the last frames, and test a forecast of them."
    )
    forecast_share: float = Field(0.1, ge=0.01, le=0.5, description="Share of the frames that the forecast test hides.")
    refits: int = Field(
        0,
        ge=0,
        le=32,
        description="Learn again on this many random halves of the cells, to give each coupling an interval and a "
        "selection frequency: 0, or 4 to 32. Each takes as long as the model itself.",
    )
    device: Literal["auto", "cpu", "cuda"] = Field("auto", description="Where to compute. auto: CUDA if it is faster.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 0 < self.refits < 4:
            raise ValueError(f"{self.refits} refits give no interval. Set `refits` to 0, or to 4 or more")
        if self.prune_threshold is not None and self.method != "paper":
            raise ValueError(
                f"The {self.method} method has no threshold. Leave out `prune_threshold`, and limit the size with "
                "`max_terms`"
            )
        if self.learn_signals and self.method == "paper":
            raise ValueError("The paper's method has no signals. Leave out `learn_signals`, or choose another method")
        if self.max_terms is not None and self.method == "isotropic":
            raise ValueError("The isotropic model has a fixed size. Leave out `max_terms`")
        if self.constant_forcing and self.method == "isotropic":
            raise ValueError(
                "A constant forcing has a direction, so no isotropic model has one. Leave out `constant_forcing`, "
                "or choose another method"
            )
        return self
