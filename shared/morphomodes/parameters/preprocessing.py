"""Parameters of the step from tracks to cells on a surface."""

from typing import Literal, Self

from pydantic import Field, model_validator

from morphomodes.parameters.base import Parameters, Triple

_LARGEST_COORDINATE = 1e15


class PreprocessParameters(Parameters):
    """The surface, layers, denoising, outliers and the pole. No default depends on the units."""

    surface: Literal["auto", "sphere", "ellipsoid", "free"] = Field(
        "auto", description="The embryo's shape. auto takes the simplest of the three that the cells support."
    )
    layers: Literal["auto", "none"] = Field(
        "auto",
        description="auto: layers come from the layer column or, without one, from distinct depths. none: no layers.",
    )
    outer_layer: bool = Field(False, description="Of a solid mass of cells, keep only those on the outside.")
    undo_turns: Literal["sudden", "all", "none"] = Field(
        "sudden", description="Which turns of the whole embryo are undone. all removes a slow one too, real or not."
    )
    drop_twins: bool = Field(False, description="Of cells that are tracked twice, as in fused views, keep one.")
    drop_still: bool = Field(False, description="Leave out a second layer that stands still, such as yolk nuclei.")
    centring: Literal["steady", "per-frame", "fixed"] = Field(
        "steady",
        description="The centre follows the embryo steadily, is that of each frame's own sphere, or is fixed.",
    )
    centre: Triple | None = Field(
        None, description="x,y,z of a known, fixed centre, in the length unit. It replaces the fit and centring."
    )
    denoise: Literal["wavelet", "tikhonov", "none"] = Field(
        "wavelet",
        description="How positions are denoised. With wavelet, short or unevenly timed tracks get Tikhonov smoothing.",
    )
    wavelet: Literal["sym4", "sym6", "sym8", "db2", "db4", "coif1", "coif2"] = Field(
        "sym4", description="The wavelet for denoising."
    )
    wavelet_threshold: float = Field(
        3.0, ge=0, le=100, description="Wavelet details under this many times the localisation noise are removed."
    )
    smoothing: float | None = Field(
        None,
        ge=0,
        le=100,
        description="Time scale of Tikhonov smoothing, in frames; 0 for none. Default: from the noise, at most 2.",
    )
    outliers: Literal["fence", "percentile", "none"] = Field(
        "fence",
        description="fence finds false jumps and debris. percentile is the paper's cut, which removes real flow.",
    )
    outlier_fence: float = Field(
        6.0, ge=1, le=1000, description="The fence stands this many robust standard deviations from the median."
    )
    outlier_percentile: float = Field(
        95.0, ge=50, le=100, description="With outliers = percentile, cells above this percentile of speed are dropped."
    )
    fill_gaps: int = Field(
        5, ge=0, le=100, description="A cell missing from its track for at most this many frames is interpolated."
    )
    orient: bool = Field(True, description="Turn the animal pole to +z. Otherwise the file's axes are kept.")
    pole_axis: Triple | None = Field(
        None,
        description="x,y,z pointing from the centre to the animal pole. Default: the first frame's centre of mass.",
    )
    lineage_reach: float = Field(
        1.0,
        ge=0,
        le=100,
        description="For error bars, a track continues one that just ended within this many cell spacings.",
    )

    @model_validator(mode="after")
    def _check_vectors(self) -> Self:
        for name, vector in (("`centre`", self.centre), ("`pole_axis`", self.pole_axis)):
            if vector is not None and max(map(abs, vector)) > _LARGEST_COORDINATE:
                raise ValueError(f"{name} has a coordinate beyond {_LARGEST_COORDINATE:g}. Give it in the file's units")
        if self.pole_axis is not None and not any(self.pole_axis):
            raise ValueError("`pole_axis` is 0,0,0, which is no direction. Give one such as 0,0,1")
        if self.pole_axis is not None and not self.orient:
            raise ValueError("`pole_axis` has no effect while `orient` is off. Give only one of the two")
        return self
