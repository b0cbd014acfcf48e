"""Taylor polynomials of the flux on a square cell of a chart, and what they prove about its zeros.

On a cell of half-width h, `terms[c, i, j]` multiplies `u^i v^j` in component c (east, north), where u and v run from
-1 to 1 along latitude and longitude. Terms with `i + j` up to `order` are kept.

The search compiles these functions into its own, and Numba renews that cache only when search.py itself changes.
"""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import compiled

REACH = 1.5  # uniqueness is proved on a cell this much wider, so that a zero on an edge or corner is well inside


@compiled
def wave_terms(angle: float, h: float, order: int, out: Floats) -> None:
    """`out[i, wave]`: the i-th Taylor term of each wave about this angle."""
    step_cos, step_sin, cos, sin = np.cos(angle), np.sin(angle), 1.0, 0.0
    for i in range(order + 1):
        out[i, 0] = 0.0
    out[0, 0] = 1.0
    for k in range(1, out.shape[1] // 2 + 1):
        cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
        out[0, 2 * k - 1], out[0, 2 * k] = cos, sin
    for i in range(1, order + 1):
        rate = h / i
        for k in range(1, out.shape[1] // 2 + 1):
            out[i, 2 * k - 1], out[i, 2 * k] = -rate * k * out[i - 1, 2 * k], rate * k * out[i - 1, 2 * k - 1]


@compiled
def expand_row(series: Floats, latitude: float, h: float, order: int, waves: Floats, row: Floats) -> None:
    """`row[c, i, wave]`: the expansion in latitude, which all cells of a row share. `waves` is room to work in."""
    wave_terms(latitude, h, order, waves)
    size = series.shape[1]
    for c in range(2):
        for i in range(order + 1):
            for k in range(size):
                row[c, i, k] = 0.0
            for j in range(size):
                weight = waves[i, j]
                for k in range(size):
                    row[c, i, k] += weight * series[c, j, k]


@compiled
def expand_cell(row: Floats, longitude: float, h: float, order: int, waves: Floats, terms: Floats) -> None:
    wave_terms(longitude, h, order, waves)
    for i in range(order + 1):
        for j in range(order + 1 - i):
            east = north = 0.0
            for k in range(row.shape[2]):
                east += row[0, i, k] * waves[j, k]
                north += row[1, i, k] * waves[j, k]
            terms[0, i, j], terms[1, i, j] = east, north


@compiled
def expand(series: Floats, latitude: float, longitude: float, h: float, order: int) -> Floats:
    """The terms of one cell."""
    waves, row = np.empty((order + 1, series.shape[1])), np.empty((2, order + 1, series.shape[1]))
    terms = np.zeros((2, order + 1, order + 1))
    expand_row(series, latitude, h, order, waves, row)
    expand_cell(row, longitude, h, order, waves, terms)
    return terms


@compiled
def remainder(amplitudes: Floats, h: float, order: int) -> float:
    """A bound on the dropped terms. `amplitudes[d]` sums the sizes of the waves whose two frequencies add up to d."""
    bound = 0.0
    for d in range(1, len(amplitudes)):
        term = amplitudes[d]
        for i in range(1, order + 2):
            term *= d * h / i
        bound += term
    return bound


@compiled
def along(terms: Floats, order: int, east: float, north: float) -> tuple[float, float]:
    """For the component in this direction: its size at the centre, and a bound on its change across the cell."""
    length = np.sqrt(east * east + north * north)
    if length == 0:
        return 0.0, np.inf
    change = 0.0
    for i in range(order + 1):
        for j in range(1 if i == 0 else 0, order + 1 - i):
            change += abs(east * terms[0, i, j] + north * terms[1, i, j])
    return abs(east * terms[0, 0, 0] + north * terms[1, 0, 0]) / length, change / length


@compiled
def holds_one_zero(terms: Floats, order: int, dropped: float, noise: float) -> bool:
    """Whether the widened cell is certain to hold exactly one zero, which Newton's method finds from the centre.

    With A the Jacobian at the centre, `x - A^-1 J(x)` must map that cell into itself and contract it threefold
    (Krawczyk's test). `dropped` is the remainder on the widened cell, and `noise` the rounding error of J.
    """
    determinant = abs(terms[0, 1, 0] * terms[1, 0, 1] - terms[0, 0, 1] * terms[1, 1, 0])
    for axis in range(2):
        east, north = terms[1, axis, 1 - axis], -terms[0, axis, 1 - axis]  # a row of the adjugate of A
        length = np.sqrt(east * east + north * north)
        image = abs(east * terms[0, 0, 0] + north * terms[1, 0, 0]) + length * (dropped + noise)
        slope, scale = length * dropped * (order + 1) / REACH, 1.0
        for n in range(2, order + 1):
            scale *= REACH
            for i in range(n + 1):
                term = abs(east * terms[0, i, n - i] + north * terms[1, i, n - i]) * scale
                image, slope = image + term * REACH, slope + term * n
        if not max(image / (REACH - 0.1), 3 * slope, 50 * length * noise) < determinant:
            return False
    return True


@compiled
def newton(series: Floats, latitude: float, longitude: float) -> tuple[float, float, Floats]:
    """The zero that Newton's method reaches from here, and the first-order terms there for h = 1."""
    last = np.inf
    while True:
        t = expand(series, latitude, longitude, 1.0, 1)
        determinant = t[0, 1, 0] * t[1, 0, 1] - t[0, 0, 1] * t[1, 1, 0]
        du = (t[1, 0, 1] * t[0, 0, 0] - t[0, 0, 1] * t[1, 0, 0]) / determinant
        dv = (t[0, 1, 0] * t[1, 0, 0] - t[1, 1, 0] * t[0, 0, 0]) / determinant
        step = max(abs(du), abs(dv))
        if not 1e-16 < step < 0.99 * last:  # steps stop shrinking when only rounding error is left
            return latitude, longitude, t
        latitude, longitude, last = latitude - du, longitude - dv, step
