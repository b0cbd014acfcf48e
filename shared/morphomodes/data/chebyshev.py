"""Compression in time: a least-squares Chebyshev series per mode, and its spectral derivative."""

from math import sqrt

import numpy as np
from numpy.polynomial import chebyshev

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import ParameterError
from morphomodes.core.notices import Notice
from morphomodes.data.frame_counts import frame_weights, is_bridged, lost_runs
from morphomodes.data.layout import Layout

# Condition numbers of the fit. On even steps the default degree stays under 5, and noise grows about in proportion.
_SOUND, _USELESS = 20.0, 1000.0


def _unit_interval(at: Floats, times: Floats) -> Floats:
    scaled: Floats = 2 * (at - times[0]) / (times[-1] - times[0]) - 1
    return scaled


def design_matrix(times: Floats, degree: int, at: Floats | None = None) -> Floats:
    """`T_n` for n = 0..degree, on the span of `times`, as (frames, degree + 1); evaluated `at` other times if given."""
    return chebyshev.chebvander(_unit_interval(times if at is None else at, times), degree)


def fit(times: Floats, values: Floats, degree: int, counts: Ints | None = None) -> Floats:
    """The coefficients (..., degree + 1, modes) of series (..., frames, modes).

    Given the `counts` of cells, a nearly empty frame counts for little: its noise would ring through the whole series.
    Frames that lost a view are replaced by the line between those around them, which keeps a long gap from swinging.
    """
    roots = np.ones(len(times)) if counts is None else np.sqrt(frame_weights(counts))
    operator = np.linalg.pinv(roots[:, None] * design_matrix(times, degree)) * roots
    for run in reversed([] if counts is None else lost_runs(counts)):
        if is_bridged(run, len(times)):
            before, after = run.start - 1, run.stop if run.stop < len(times) else run.start - 1
            late = (times[run] - times[before]) / (times[after] - times[before] or np.inf)
            operator[:, before] += operator[:, run] @ (1 - late)
            operator[:, after] += operator[:, run] @ late
            operator[:, run] = 0
    return operator @ values


def derivative(times: Floats, coefficients: Floats) -> Floats:
    """The coefficients of the time derivative, of the same shape."""
    size = coefficients.shape[-2]
    operator = np.zeros((size, size))
    operator[:-1] = chebyshev.chebder(np.eye(size), scl=2 / (times[-1] - times[0]))
    return operator @ coefficients


def compress(
    times: Floats,
    raw: Floats,
    layout: Layout,
    degree: int,
    radius: float,
    *,
    continuity: bool = True,
    counts: Ints | None = None,
    added: Floats | None = None,
) -> Floats:
    """Modes (..., frames, modes) after the fit. With `continuity`, `j1 = R / (l(l+1)) d (rho - added)/dt`."""
    coefficients = fit(times, raw, degree, counts)
    if continuity:
        l = layout.degrees[layout.j1]
        moved = coefficients[..., layout.varying("rho")]
        change = derivative(times, moved if added is None else moved - fit(times, added[..., 1:], degree, counts))
        coefficients[..., layout.j1] = change * radius / (l * (l + 1))
    return design_matrix(times, degree) @ coefficients


def choose_degree(times: Floats, asked: int | None = None) -> tuple[int, list[str]]:
    """The degree to fit on these times, and warnings about it."""

    def condition(degree: int) -> float:
        return float(np.linalg.cond(design_matrix(times, degree))) if degree < len(times) else np.inf

    usual = min(30, int(1.5 * sqrt(len(times))), len(times) - 1)
    sound = next((degree for degree in range(usual, 1, -1) if condition(degree) <= _SOUND), 1)
    if asked is None:
        gaps = Notice.of(
            "uneven-frames",
            "caution",
            f"The frames are unevenly spaced, so the Chebyshev degree was lowered from {usual} to {sound} and fast "
            "changes are smoothed away. If the recording has a long pause, analyse each side of it alone.",
        )
        return sound, [gaps] if sound < usual else []
    if condition(asked) > _USELESS:
        raise ParameterError(
            f"n_max is {asked}, which {len(times)} frames at these times cannot determine: the series would swing "
            f"wildly between frames. Leave n_max out, or choose {sound} or less."
        )
    shaky = Notice.of(
        "high-n-max",
        "caution",
        f"n_max = {asked} is high for {len(times)} frames: the fit magnifies noise, most of all in j1 near the "
        f"first and last frames. {sound} or less is safe.",
    )
    return asked, [shaky] if condition(asked) > _SOUND else []
