"""Series of harmonics at many points, compiled: the vector `u = grad a + r x grad b`, and the scalar `s`.

Coefficients are (3, harmonics): `a`, `b` and `s`, from l = 0.
"""

from math import isqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import compiled, in_threads, thread_count
from morphomodes.sphere.harmonics import recurrence

_BLOCK, _ROWS = 128, 20
_THREADED = 50_000  # points


def evaluate(coefficients: Floats, directions: Floats, offsets: Ints) -> Floats:
    """`u` and `s` (points, 4). The points from `offsets[i]` to `offsets[i + 1]` take `coefficients[i]`."""
    values, tables = np.empty((len(directions), 4)), recurrence(isqrt(coefficients.shape[-1]) - 1)
    series, r = np.array(coefficients, np.float64, order="C"), np.array(directions, np.float64, order="C")
    shares = np.array_split(np.arange(len(series)), thread_count() if len(r) > _THREADED else 1)
    in_threads(lambda own: _evaluate(series, r, offsets, own, *tables, values), shares)
    return values


def advance(series: Floats, directions: Floats, sunk: Floats, h: float) -> None:
    """One step of the classical Runge-Kutta method, in place, for `directions` (versions, points, 3) and `sunk`.

    `series` (3, versions, 3, harmonics) holds the coefficients at the step's start, middle and end.
    """
    _advance(np.array(series, order="C"), directions, sunk, h, *recurrence(isqrt(series.shape[-1]) - 1))


@compiled
def _evaluate(
    coefficients: Floats,
    r: Floats,
    offsets: Ints,
    own: Ints,
    start: Floats,
    a: Floats,
    b: Floats,
    slope: Floats,
    out: Floats,
) -> None:
    work = np.empty((_ROWS, _BLOCK))
    for index in own:
        for first in range(offsets[index], offsets[index + 1], _BLOCK):
            n = min(_BLOCK, offsets[index + 1] - first)
            for i in range(n):
                work[0, i], work[1, i], work[2, i] = r[first + i, 0], r[first + i, 1], r[first + i, 2]
            _rates(coefficients[index], work, n, start, a, b, slope)
            for i in range(n):
                for axis in range(4):
                    out[first + i, axis] = work[6 + axis, i]


@compiled
def _advance(
    series: Floats, r: Floats, sunk: Floats, h: float, start: Floats, a: Floats, b: Floats, slope: Floats
) -> None:
    work, origin, total = np.empty((_ROWS, _BLOCK)), np.empty((3, _BLOCK)), np.empty((4, _BLOCK))
    for version in range(len(r)):
        for first in range(0, r.shape[1], _BLOCK):
            n = min(_BLOCK, r.shape[1] - first)
            total[:] = 0
            for i in range(n):
                for axis in range(3):
                    origin[axis, i] = work[axis, i] = r[version, first + i, axis]
            for stage in range(4):
                _rates(series[(stage + 1) // 2, version], work, n, start, a, b, slope)
                for axis in range(4):
                    for i in range(n):
                        total[axis, i] += h / (3 if 0 < stage < 3 else 6) * work[6 + axis, i]
                change, factor = (total, 1.0) if stage == 3 else (work[6:10], h if stage == 2 else h / 2)
                for i in range(n):
                    x, y = origin[0, i] + factor * change[0, i], origin[1, i] + factor * change[1, i]
                    z = origin[2, i] + factor * change[2, i]
                    scale = 1 / np.sqrt(x * x + y * y + z * z)
                    work[0, i], work[1, i], work[2, i] = x * scale, y * scale, z * scale
            for i in range(n):
                sunk[version, first + i] += total[3, i]
                for axis in range(3):
                    r[version, first + i, axis] = work[axis, i]


@compiled
def _rates(c: Floats, w: Floats, n: int, start: Floats, a: Floats, b: Floats, slope: Floats) -> None:
    """From x, y, z in rows 0 to 2 of `w`: `u` in rows 6 to 8, by way of both gradients from row 3, and `s` in row 9.

    As in `sphere.harmonics`, each order m is a polynomial in z times `(x + i y)^m`. Rows 10 to 13 hold that power and
    the one before, 14 and 15 the polynomial Q and the one before, and the rest the sums of Q over the degrees.
    """
    l_max, sinks = len(start) - 1, c[2].any()
    w[3:14], w[10] = 0.0, 1.0
    for m in range(l_max + 1):
        for row in range(3 if sinks else 2):
            w[14], w[15], w[16:20] = start[m], 0.0, 0.0
            for l in range(m, l_max + 1):
                zonal, up, down = l * l + l, a[min(l + 1, l_max), m], b[min(l + 1, l_max), m]
                cosine, sine = c[row, zonal + m], c[row, zonal - m] if m else 0.0
                # The derivative in z of the order below is a multiple of this order's polynomial.
                lower = slope[l, m - 1] if m else 0.0
                dz_cosine, dz_sine = lower * c[row, zonal + m - 1], lower * c[row, zonal - m + 1] if m > 1 else 0.0
                for i in range(n):
                    q = w[14, i]
                    w[16, i] += cosine * q
                    w[17, i] += sine * q
                    w[18, i] += dz_cosine * q
                    w[19, i] += dz_sine * q
                    w[14, i], w[15, i] = up * w[2, i] * q - down * w[15, i], q
            if row == 2:
                for i in range(n):
                    w[9, i] += w[16, i] * w[10, i] + w[17, i] * w[11, i]
            else:
                for i in range(n):
                    w[3 + 3 * row, i] += m * (w[16, i] * w[12, i] + w[17, i] * w[13, i])
                    w[4 + 3 * row, i] += m * (w[17, i] * w[12, i] - w[16, i] * w[13, i])
                    w[5 + 3 * row, i] += w[18, i] * w[12, i] + w[19, i] * w[13, i]
        for i in range(n):
            real, imaginary = w[10, i], w[11, i]
            w[12, i], w[13, i] = real, imaginary
            w[10, i], w[11, i] = real * w[0, i] - imaginary * w[1, i], real * w[1, i] + imaginary * w[0, i]
    for i in range(n):
        x, y, z, bx, by, bz = w[0, i], w[1, i], w[2, i], w[6, i], w[7, i], w[8, i]
        radial = x * w[3, i] + y * w[4, i] + z * w[5, i]
        w[6, i] = w[3, i] - radial * x + y * bz - z * by
        w[7, i] = w[4, i] - radial * y + z * bx - x * bz
        w[8, i] = w[5, i] - radial * z + x * by - y * bx
