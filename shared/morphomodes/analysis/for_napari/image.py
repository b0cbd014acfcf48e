"""From the lengths and times of the tracks to the voxels and frames of the image that they were found in."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.units import Units
from morphomodes.parameters.flow import NapariParameters
from morphomodes.reading.unit_names import FRAME, PIXEL

AXES = ("axis-0", "axis-1", "axis-2", "axis-3")
"""What napari's reader calls the frame, z, y and x."""


@dataclass(frozen=True)
class Image:
    times: Floats
    """Those of the tracks."""
    frames: Floats
    """The image's, at these times."""
    voxel: Floats
    """Its size along x, y and z."""
    in_voxels: bool
    """False where positions stay in a physical unit, for want of the voxel's size."""
    warnings: list[str]

    @classmethod
    def of(cls, times: Floats, units: Units, read: dict[str, Any], chosen: NapariParameters) -> Self:
        """`read` has the options with which the tracks were read."""
        frames, warnings = _frames(times, units.time, read, chosen.image_frame)
        voxel = chosen.voxel_size or read.get("scale")
        in_voxels = bool(voxel) or units.length in (PIXEL, Units.length)
        if not in_voxels:
            warnings.append(
                f"The size of a voxel is not known, so the layers for napari are in {units.length}. Set `voxel_size`, "
                "or give the image that scale in napari."
            )
        return cls(times, frames, np.array(voxel or (1, 1, 1), float), in_voxels, warnings)

    def frame(self, t: Floats | float) -> Floats:
        """The nearest in which there are tracks."""
        return np.asarray(self.frames[np.searchsorted((self.times[1:] + self.times[:-1]) / 2, t)])

    def interval(self, t: float) -> float:
        """The time that a frame takes then."""
        return float(np.interp(t, self.times, np.gradient(self.times, self.frames)))

    def zyx(self, vectors: Floats) -> Floats:
        """Positions or steps (..., 3), in voxels."""
        return (vectors / self.voxel)[..., ::-1]

    def columns(self, t: Floats | float, positions: Floats) -> dict[str, Any]:
        return dict(zip(AXES, [self.frame(t).astype(np.int64), *np.moveaxis(self.zyx(positions), -1, 0)], strict=True))


def _frames(times: Floats, unit: str, read: dict[str, Any], first: int | None) -> tuple[Floats, list[str]]:
    """Tracks keep no frame numbers but their ranks, which are off if the first frames were cut, or some are empty."""
    interval, cut, warnings = read.get("frame_interval"), read.get("first_frame") or 0, []
    usual = float(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else interval or 1.0
    numbers = times / (interval or 1)
    if (interval or unit == FRAME or (unit == Units.time and usual == 1)) and _are_whole(numbers):
        frames = numbers.round()
        # A file that starts at 1 counts from 1, as Imaris and ImageJ do.
        start = frames[0] - 1 if frames[0] - cut == 1 else max(frames[0], cut)
        return frames - frames[0] + (start if first is None else first), []
    steps = np.diff(times) / usual
    has_gaps = len(steps) and _are_whole(steps) and (steps.round() >= 1).all() and np.mean(steps > 1.5) < 0.1
    if (np.abs(steps - 1) > 0.5).any():
        taken = "frames without cells" if has_gaps else "single frames"
        warnings.append(f"The times are uneven, and the long steps were taken for {taken}. Check the last frame.")
    if first is None and abs(times[0] / usual - cut) > 1.5:
        warnings.append(
            f"The tracks begin at t = {times[0]:g}, which was taken for frame {cut} of the image. If it is another, "
            "set `image_frame`."
        )
    counts = steps.round() if has_gaps else np.ones(len(steps))
    return np.append(0, np.cumsum(counts)) + (cut if first is None else first), warnings


def _are_whole(values: Floats) -> bool:
    return bool(np.abs(values - values.round()).max() < 1e-3)
