"""The search for every zero of one frame's flux, by subdivision.

Each cell is shown to hold no zero, or shown to hold exactly one, or cut in four. The proofs allow for rounding error,
so no zero can slip through. Cells around a multiple zero or along a line of zeros are never settled, and are returned.
"""

import numpy as np

from morphomodes.analysis.defects.taylor import REACH, along, expand_cell, expand_row, holds_one_zero, newton, remainder
from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import compiled

FLAT = 8.0  # a flux within this many times its rounding error cannot be told from zero
_SMALLEST = 1e-9  # half-width of a cell, in radians
_MAX_ORDER = 28


def rounding_error(series: Floats) -> Floats:
    """A bound on the error of the flux as evaluated from series (..., charts, 2, waves, waves)."""
    bound: Floats = 8 * np.finfo(float).eps * np.abs(series).sum(axis=(-3, -2, -1)).max(axis=-1)
    return bound


@compiled
def search(series: Floats, noise: float, budget: int) -> tuple[Floats, Floats, bool]:
    """The simple zeros of one frame, its unsettled cells, and whether over `budget` such cells ended the search.

    A zero is x, y, z, the half-width of the cell that proves it, and its Jacobian (east, north; row by row).
    A cell is its chart, latitude, longitude and half-width.
    """
    size = series.shape[2]
    waves, row = np.empty((_MAX_ORDER + 1, size)), np.empty((2, _MAX_ORDER + 1, size))
    terms, amplitudes = np.empty((2, _MAX_ORDER + 1, _MAX_ORDER + 1)), _amplitudes(series)
    zeros, unsettled = np.empty((size * size, 8)), np.empty((5 * budget, 4))
    cells, h = _first_cells(max(size // 2, 2))
    found, left, live, weakest = 0, 0, len(cells), amplitudes.sum()
    while live:
        order = _order_for(amplitudes, h, max(0.01 * weakest, noise / 4))
        dropped, dropped_wide = remainder(amplitudes, h, order), remainder(amplitudes, REACH * h, order)
        last_level, kept, weakest = h < 2 * _SMALLEST or left + live > budget, 0, np.inf
        row_chart, row_latitude = -1, 0.0
        for index in range(live):
            chart, latitude, longitude = int(cells[index, 0]), cells[index, 1], cells[index, 2]
            if chart != row_chart or latitude != row_latitude:
                row_chart, row_latitude = chart, latitude
                expand_row(series[chart], latitude, h, order, waves, row)
            expand_cell(row, longitude, h, order, waves, terms)
            weak, strong = _range(terms, order, dropped + noise)
            if weak < 0:
                continue
            if found < len(zeros) and holds_one_zero(terms, order, dropped_wide, noise):
                found = _record(series[chart], chart, latitude, longitude, h, zeros, found)
            elif last_level or strong + dropped < FLAT * noise:
                _put(unsettled, left, chart, latitude, longitude)
                unsettled[left, 3], left = h, left + 1
            else:
                _put(cells, kept, chart, latitude, longitude)
                kept, weakest = kept + 1, min(weakest, weak)
        if last_level:
            break
        cells, live, h = _quarters(cells, kept, h), 4 * kept, h / 2
    return zeros[:found].copy(), unsettled[:left].copy(), live > 0 and h >= 2 * _SMALLEST


@compiled
def _amplitudes(series: Floats) -> Floats:
    """For each sum of the two frequencies, the total size of those waves: the larger of the two charts'."""
    size = series.shape[2]
    amplitudes = np.zeros(size)
    for chart in range(2):
        totals = np.zeros(size)
        for j in range(size):
            for k in range(size):
                totals[(j + 1) // 2 + (k + 1) // 2] += np.hypot(series[chart, 0, j, k], series[chart, 1, j, k])
        for d in range(size):
            amplitudes[d] = max(amplitudes[d], totals[d])
    return amplitudes


@compiled
def _order_for(amplitudes: Floats, h: float, tolerance: float) -> int:
    order = 2
    while order < _MAX_ORDER and remainder(amplitudes, REACH * h, order) > tolerance:
        order += 1
    return order


@compiled
def _range(terms: Floats, order: int, error: float) -> tuple[float, float]:
    """Bounds on the weakest and the strongest component in the cell, or -1 if some component cannot vanish there.

    The components are that along the flux, and those across each column of the Jacobian. These last stay small along
    a valley of the flux, and so clear it quickly.
    """
    weak, strong = np.inf, 0.0
    for east, north in (
        (terms[0, 0, 0], terms[1, 0, 0]),
        (terms[1, 1, 0], -terms[0, 1, 0]),
        (terms[1, 0, 1], -terms[0, 0, 1]),
    ):
        centre, change = along(terms, order, east, north)
        if centre > change + error:
            return -1.0, -1.0
        weak = min(weak, centre + change)
    for east, north in ((1.0, 0.0), (0.0, 1.0)):
        centre, change = along(terms, order, east, north)
        weak, strong = min(weak, centre + change + error), max(strong, centre + change)
    return weak, strong


@compiled
def _record(series: Floats, chart: int, latitude: float, longitude: float, h: float, zeros: Floats, found: int) -> int:
    """Refine this cell's zero, add it unless a neighbouring cell has, and return the new count."""
    latitude, longitude, terms = newton(series, latitude, longitude)
    ring = np.cos(latitude)
    x, y, z = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
    if chart == 1:
        x, y, z = -x, z, y
    for i in range(found):
        # Each zero is proved to be alone out to 0.05 of its cell's half-width, at least.
        apart = (zeros[i, 0] - x) ** 2 + (zeros[i, 1] - y) ** 2 + (zeros[i, 2] - z) ** 2
        if apart < (0.04 * max(h, zeros[i, 3])) ** 2:
            return found
    zeros[found, 0], zeros[found, 1], zeros[found, 2], zeros[found, 3] = x, y, z, h
    for c in range(2):
        zeros[found, 4 + 2 * c], zeros[found, 5 + 2 * c] = terms[c, 0, 1] / ring, terms[c, 1, 0]
    return found + 1


@compiled
def _first_cells(rows: int) -> tuple[Floats, float]:
    cells, h = np.empty((6 * rows * rows, 3)), np.pi / (4 * rows)
    for index in range(len(cells)):
        row, column = index // (3 * rows) % rows, index % (3 * rows)
        _put(cells, index, index // (3 * rows * rows), (2 * row + 1 - rows) * h, (2 * column + 1 - 3 * rows) * h)
    return cells, h


@compiled
def _quarters(cells: Floats, count: int, h: float) -> Floats:
    """The four parts of the first `count` cells, row by row again."""
    parts, first, filled = np.empty((4 * count, 3)), 0, 0
    while first < count:
        last = first
        while last < count and cells[last, 0] == cells[first, 0] and cells[last, 1] == cells[first, 1]:
            last += 1
        for up in (-h / 2, h / 2):
            for index in range(first, last):
                for right in (-h / 2, h / 2):
                    _put(parts, filled, int(cells[index, 0]), cells[index, 1] + up, cells[index, 2] + right)
                    filled += 1
        first = last
    return parts


@compiled
def _put(cells: Floats, index: int, chart: int, latitude: float, longitude: float) -> None:
    cells[index, 0], cells[index, 1], cells[index, 2] = chart, latitude, longitude
