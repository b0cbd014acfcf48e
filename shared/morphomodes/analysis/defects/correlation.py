"""The correlation between the number of defects and `S_curl`.

Both are smooth in time, so neighbouring frames are no new evidence. Interval and p-value use the number of
independent frames by Bartlett's formula, `N / (1 + 2 sum over lags of acf_x acf_y)`.
"""

from statistics import NormalDist
from typing import Any, TypedDict

import numpy as np
import polars as pl

from morphomodes.analysis.defects.queries import defect_counts
from morphomodes.analysis.power import curl_share, degree_power
from morphomodes.analysis.time_range import without_false_flux
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import DefectFilter

_LEVEL = 0.05


class Correlation(TypedDict):
    r: float | None
    low: float | None
    high: float | None
    p_value: float | None
    effective_frames: float | None
    frames: int
    significant: bool
    description: str


def curl_correlation(
    modes: Modes, defects: pl.DataFrame, parameters: DefectFilter | None = None, **options: Any
) -> Correlation:
    """Pearson's `r` between `S_curl` and the count of the defects that pass the filter, over the sound frames.

    Also its 95% interval (`low`, `high`), `p_value`, `frames`, `effective_frames`, `significant` and a `description`.
    The numbers are None where they do not exist, as when the count never changes.
    """
    counts = defect_counts(defects, parameters, **options).drop_nulls("count")
    frames = counts["frame"].to_numpy()
    if frames.max(initial=0) >= len(modes.times) or not np.allclose(modes.times[frames], counts["t"], 1e-9, 0):
        raise DataError("The defects are from other frames than these modes. Give the modes that they were found in.")
    s_curl = curl_share(degree_power(without_false_flux(modes).values[frames], modes.layout))
    return correlate(s_curl, counts["count"].to_numpy().astype(float))


def correlate(s_curl: Floats, count: Floats) -> Correlation:
    found = Correlation(
        r=None,
        low=None,
        high=None,
        p_value=None,
        effective_frames=None,
        frames=len(count),
        significant=False,
        description="Fewer than three frames have a defect count, so there is no correlation.",
    )
    if len(count) < 3:
        return found
    if not (np.ptp(count) and np.ptp(s_curl) > 1e-9):
        constant = "S_curl" if np.ptp(count) else "The number of defects"
        return found | {"description": f"{constant} never changes, so there is no correlation to measure."}
    r, independent = float(np.corrcoef(s_curl, count)[0, 1]), effective_size(s_curl, count)
    low, high, p_value = -1.0, 1.0, 1.0
    if independent > 3:
        z, error, normal = np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12)), (independent - 3) ** -0.5, NormalDist()
        low, high = (float(np.tanh(z + side * error * normal.inv_cdf(1 - _LEVEL / 2))) for side in (-1, 1))
        p_value = 2 * normal.cdf(-abs(z) / error)
    judgement = "more than chance would usually give" if p_value < _LEVEL else "which chance alone could give"
    description = (
        f"The number of defects and S_curl have a correlation of {r:.2f} (95% interval {low:.2f} to {high:.2f}), "
        f"{judgement}. The {len(count)} frames are worth about {independent:.0f} independent ones."
    )
    found |= {"r": r, "low": low, "high": high, "p_value": p_value, "effective_frames": independent}
    return found | {"significant": bool(p_value < _LEVEL), "description": description}


def effective_size(x: Floats, y: Floats) -> float:
    """How many independent pairs would make the correlation of two unrelated series as variable as it is for these."""
    spectra = np.abs(np.fft.rfft([x - x.mean(), y - y.mean()], 2 * len(x))) ** 2
    covariances = np.fft.irfft(spectra)[:, : len(x)]
    products = (covariances / covariances[:, :1]).prod(axis=0)
    return float(len(x) / max(1.0, 2 * products.sum() - 1))
