"""Tikhonov smoothing and differentiation on the real time stamps, gaps included.

Each track `y` is replaced by the curve `x` that minimises

    sum over points of |x(t_i) - y_i|^2 / slack_i  +  integral of |x''(t)|^2 dt.

That curve is a natural cubic spline. Its second derivatives solve one five-banded system (Reinsch's algorithm), in
which the tracks are independent blocks. On even unit steps it averages over about `slack^(1/4)` steps to each side.
"""

import numpy as np

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.compilation import compiled, in_threads
from morphomodes.preprocessing.rows import Rows, blocks, spans


def differentiate(positions: Floats, rows: Rows, begins: Bools, smoothing: float, replace: Bools) -> Floats:
    """Velocities (rows, 3) per usual frame interval; NaN on a one-point track. `smoothing` is in frames.

    `begins` marks each track's first row. Where `replace` (rows,) is set, the position is overwritten by the curve.
    """
    velocities, tracks = np.empty_like(positions), spans(begins)

    def solve(block: tuple[int, int]) -> None:
        starts = tracks[block[0] : block[1] + 1]
        part = slice(starts[0], starts[-1])
        times = rows.clock[rows.frame[part]]
        slack = np.full(len(times), smoothing**4)
        _splines(times, positions[part], slack, starts - starts[0], replace[part], velocities[part])

    in_threads(solve, blocks(tracks))
    return velocities


def smooth_series(times: Floats, values: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """The curve through one series (points, columns), and its derivative, at `times`."""
    curve, slopes = np.array(values, np.float64, order="C"), np.empty(values.shape)
    _splines(np.array(times), curve, np.array(slack), np.array([0, len(times)]), np.ones(len(times), bool), slopes)
    return curve, slopes


@compiled
def _splines(times: Floats, values: Floats, slack: Floats, starts: Ints, replace: Bools, slopes: Floats) -> None:
    n = len(times)
    rate = np.zeros(n + 2)  # rate[i + 1] is 1 / (t[i + 1] - t[i]), and 0 from one track to the next
    for track in range(len(starts) - 1):
        for i in range(starts[track], starts[track + 1] - 1):
            rate[i + 1] = 1 / (times[i + 1] - times[i])
    bend = _second_derivatives(times, values, slack, rate)
    for column in range(values.shape[1]):
        before = 0.0
        for i in range(n):
            left, here, right = bend[i, column], bend[i + 1, column], bend[i + 2, column]
            x = values[i, column] - slack[i] * (rate[i + 1] * (right - here) - rate[i] * (here - left))
            if rate[i] > 0:
                chord, sixth = (x - before) * rate[i], (times[i] - times[i - 1]) / 6
                slopes[i - 1, column] = chord - sixth * (2 * left + here)
                slopes[i, column] = chord + sixth * (left + 2 * here)
            else:
                slopes[i, column] = np.nan
            if replace[i]:
                values[i, column] = x
            before = x


@compiled
def _second_derivatives(times: Floats, values: Floats, slack: Floats, rate: Floats) -> Floats:
    """Solve the banded system as `L D L^T`. Point `i` has row `i + 1`; the ends of each track stay at zero."""
    n, columns = values.shape
    bend, near, far = np.zeros((n + 3, columns)), np.zeros(n + 1), np.zeros(n + 1)
    pivot = np.zeros(n + 1)
    for i in range(1, n - 1):
        a, b, c = rate[i], rate[i + 1], rate[i + 2]
        if a == 0 or b == 0:
            continue
        diagonal = (times[i + 1] - times[i - 1]) / 3
        diagonal += slack[i - 1] * a * a + slack[i] * (a + b) ** 2 + slack[i + 1] * b * b
        beside = (times[i + 1] - times[i]) / 6 - slack[i] * (a + b) * b - slack[i + 1] * b * (b + c)
        pivot[i + 1] = diagonal - near[i] ** 2 * pivot[i] - far[i - 1] ** 2 * pivot[i - 1]
        if c > 0:
            near[i + 1] = (beside - near[i] * far[i] * pivot[i]) / pivot[i + 1]
            far[i + 1] = slack[i + 1] * b * c / pivot[i + 1] if rate[i + 3] > 0 else 0.0
        for k in range(columns):
            kink = b * (values[i + 1, k] - values[i, k]) - a * (values[i, k] - values[i - 1, k])
            bend[i + 1, k] = kink - near[i] * bend[i, k] - far[i - 1] * bend[i - 1, k]
    for i in range(n - 1, 1, -1):
        if pivot[i] != 0:
            for k in range(columns):
                bend[i, k] = bend[i, k] / pivot[i] - near[i] * bend[i + 1, k] - far[i] * bend[i + 2, k]
    return bend
