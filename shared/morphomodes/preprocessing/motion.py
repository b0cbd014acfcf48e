"""The steps that work along tracks, in order: cut false links, denoise, differentiate, project, and judge speeds."""

from dataclasses import dataclass

import numpy as np

from morphomodes.core.arrays import Bools, Floats
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing import gaps, outliers, tikhonov, wavelets
from morphomodes.preprocessing.noise import estimate_noise
from morphomodes.preprocessing.projection import project
from morphomodes.preprocessing.rows import Rows


@dataclass(frozen=True)
class Motion:
    """What was found along the tracks, in units of the radius and of the usual frame interval."""

    speeds: Floats
    """(frames,), the median angular speed."""
    noise: float | None
    smoothing: float
    false_links: Bools
    too_fast: Bools
    dropped: Bools
    """(rows,), like the two above: the detections that do not even count for density."""
    believed: int
    """The number of cells beyond the speed fence that were kept."""
    bridges: gaps.Bridges


def follow(positions: Floats, rows: Rows, debris: Bools, chosen: PreprocessParameters) -> tuple[Floats, Motion]:
    """Turn centred positions into directions, in place, and return their angular velocities."""
    begins = rows.begins | debris | np.roll(debris, 1)
    false_links = np.zeros(len(begins), bool)
    if chosen.outliers == "fence":
        false_links = outliers.false_links(positions, rows, begins, chosen.outlier_fence)
        begins |= false_links

    noise, smoothing = estimate_noise(positions, rows, begins)
    smoothing = smoothing if chosen.smoothing is None else chosen.smoothing
    by_spline = np.full(len(begins), chosen.denoise != "none")
    if chosen.denoise == "wavelet":
        by_spline = ~wavelets.denoise(positions, rows, begins, chosen.wavelet, chosen.wavelet_threshold * (noise or 0))
    velocities = tikhonov.differentiate(positions, rows, begins, smoothing, by_spline)
    speeds = project(positions, velocities)

    medians, deviations = outliers.frame_statistics(speeds, rows)
    fences = outliers.speed_fences(medians, deviations, chosen.outlier_fence)
    too_fast, believed = np.zeros(len(begins), bool), 0
    cuts, dropped = begins & ~rows.begins, debris.copy()
    if chosen.outliers == "fence":
        too_fast, believed = outliers.strays(positions, velocities, speeds, rows, begins, fences)
        velocities[too_fast] = np.nan
        cuts |= too_fast
    elif chosen.outliers == "percentile":
        too_fast = outliers.above_percentile(speeds, chosen.outlier_percentile)
        dropped |= too_fast
    bridges = gaps.find_bridges(positions, rows, cuts, debris, fences, chosen.fill_gaps)
    dropped[bridges.replaced] = True
    return velocities, Motion(medians, noise, smoothing, false_links, too_fast, dropped, believed, bridges)
