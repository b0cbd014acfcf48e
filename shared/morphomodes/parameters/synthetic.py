"""Parameters of the simulated data sets."""

from typing import Literal, Self

from pydantic import Field, model_validator

from morphomodes.parameters.base import Parameters, Seed

MAX_POSITIONS = 30_000_000
"""Cells times frames, in any simulation."""


class GastrulaParameters(Parameters):
    """A simulated gastrula. Its development fills the recording, however many frames that has."""

    cells: int = Field(1500, ge=4, le=200_000, description="Cells in the first frame.")
    frames: int = Field(240, ge=5, le=10_000, description="Frames in the recording.")
    duration: float = Field(720.0, ge=1, le=1e5, description="Length of the recording, in minutes.")
    radius: float = Field(320.0, ge=1, le=1e5, description="Radius of the embryo, in µm.")
    growth: float = Field(2.0, ge=1, le=1000, description="Cells in the last frame for each cell in the first.")
    noise: float = Field(0.6, ge=0, le=100, description="Localisation noise in x and y, in µm. In z it is twice that.")
    tracking_errors: float = Field(
        0.01,
        ge=0,
        le=0.5,
        description="Chance per frame that a track breaks. Cells are missed half, and misplaced a tenth, as often.",
    )
    seed: Seed = 0
    elongation: float = Field(1.0, ge=0.5, le=4, description="The embryo's length over its width, at the same volume.")
    taper: float = Field(0.0, ge=0, le=0.5, description="Narrows one end and widens the other. 0.35 makes a pear.")
    swelling: float = Field(1.0, ge=0.5, le=4, description="The embryo's size in the last frame, over the first.")
    cover: Literal["cap", "even"] = Field("cap", description="The cells start on a cap, or all over the surface.")
    tissue_flow: Literal["gastrula", "stirring", "gathering", "none"] = Field(
        "gastrula", description="stirring is a steady swirl that keeps an even cover even. gathering converges too."
    )
    convergence: float = Field(1.0, ge=0, le=3, description="A factor on the gastrula's convergence, as in a mutant.")
    wandering: float = Field(1.0, ge=0, le=5, description="A factor on the speed of each cell's own random motion.")
    layers: int = Field(1, ge=1, le=3, description="Layers at distinct depths, which slide against each other.")
    layer_labels: bool = Field(True, description="With several layers, name each cell's in a column called layer.")
    local_division: float = Field(
        0.0, ge=0, le=2.5, description="Further divisions on one half of the embryo, per cell and whole recording."
    )
    local_loss: float = Field(
        0.0, ge=0, le=2.5, description="Rate at which cells vanish on the other half, per cell and whole recording."
    )
    parent_links: bool = Field(True, description="The tracker names the mother of each daughter.")
    reporter: bool = Field(False, description="Add a signal called reporter: a smooth random pattern, with noise.")
    reporter_drift: float = Field(
        0.0, ge=-5, le=5, description="Typical speed of the cells up the reporter's gradient, in radii per recording."
    )

    @model_validator(mode="after")
    def _check_reporter(self) -> Self:
        if self.reporter_drift and not self.reporter:
            raise ValueError("`reporter_drift` needs a signal to follow. Turn `reporter` on")
        return self


class ParticleParameters(Parameters):
    """Active Brownian particles on the unit sphere. At the default speed, time is in units of radius over speed."""

    particles: int = Field(30_000, ge=1, le=1_000_000, description="Particles, if they start from a cap.")
    cap_angle: float = Field(60.0, ge=0, le=180, description="The cap reaches this far from +z, in degrees.")
    particles_per_cell: int = Field(
        60, ge=1, le=10_000, description="Particles on each cell of the first frame, if they start from a dataset."
    )
    speed: float = Field(1.0, ge=0, le=1e3, description="Speed v0, in radii per time unit.")
    rotational_diffusion: float = Field(0.5, ge=0, le=1e3, description="Diffusion D_r of the heading, per time unit.")
    swirl: float = Field(
        0.0, ge=0, le=1, description="Share of the particles that set off eastward, about +z. It excites j2."
    )
    frames: int = Field(175, ge=3, le=10_000, description="Frames in the recording.")
    frame_interval: float = Field(0.06, ge=1e-6, le=1e3, description="Time from one frame to the next.")
    seed: Seed = 0
