"""Locating a zero whose Jacobian is singular.

`J = 0` locates such a zero only to the square or cube root of the rounding error. But some derivatives vanish there
too, and simply, so these are solved as well: at a zero of order q all those of order q - 1, and where the Jacobian has
rank one the slope along the valley (a fold), or the slope and the curvature (a cusp).
"""

from collections.abc import Callable
from functools import partial
from math import factorial
from typing import NamedTuple

import numpy as np

from morphomodes.analysis.defects.charts import to_chart, to_sphere
from morphomodes.analysis.defects.flux import Flux
from morphomodes.analysis.defects.records import PRECISION, typical_error
from morphomodes.analysis.defects.search import FLAT
from morphomodes.core.arrays import Floats
from morphomodes.sphere.points import angle_between

_VALLEY_BLUR = 1e-4  # radians; somewhat over the cube root of the rounding error
_NUDGE = 1e-7

Equations = Callable[[Floats], tuple[Floats, Floats]]
"""From latitude and longitude to residuals, and their derivatives with respect to `l_max` times those angles."""


class MultipleZero(NamedTuple):
    point: Floats
    precision: float
    blur: float
    """The radius within which rounding error hides the flux around such a zero."""


def locate_multiple_zero(flux: Flux, centre: Floats, radius: float) -> MultipleZero | None:
    """The most singular zero that can be located within this circle, if there is one."""
    chart, start = to_chart(centre)
    trials = [(order, partial(_derivatives, flux, chart, order)) for order in range(2 * flux.l_max, 1, -1)]
    for order, equations in [*trials, (1, partial(_cusp, flux, chart)), (1, partial(_fold, flux, chart))]:
        at, precision = _solve(equations, start, flux)
        point = to_sphere(chart, *at)
        if not (precision < 100 * PRECISION and angle_between(point, centre) < radius):
            continue
        sizes = np.abs(flux.derivatives(chart, at, order)).max(axis=0)
        orders = np.add.outer(np.arange(order + 1), np.arange(order + 1))
        if sizes[orders < order].max() <= FLAT * flux.noise:
            leading = sizes[orders == order].max() / float(factorial(order))
            blur = (FLAT * flux.noise / leading) ** (1 / order) / flux.l_max if order > 1 else _VALLEY_BLUR
            return MultipleZero(point, precision, blur)
    return None


def _derivatives(flux: Flux, chart: int, order: int, at: Floats) -> tuple[Floats, Floats]:
    d, i = flux.derivatives(chart, at, order), np.arange(order)
    j = order - 1 - i
    return d[:, i, j].ravel(), np.stack([d[:, i + 1, j].ravel(), d[:, i, j + 1].ravel()], axis=1)


def _first_and_second(flux: Flux, chart: int, at: Floats) -> tuple[Floats, Floats, Floats]:
    """The flux (2,), its Jacobian (2, 2) and its second derivatives (2, 2, 2)."""
    d = flux.derivatives(chart, at, 2)
    return d[:, 0, 0], d[:, [1, 0], [0, 1]], d[:, [[2, 1], [1, 0]], [[0, 1], [1, 2]]]


def _fold(flux: Flux, chart: int, at: Floats) -> tuple[Floats, Floats]:
    value, jacobian, second = _first_and_second(flux, chart, at)
    left, strengths, right = np.linalg.svd(jacobian)
    return np.append(value, strengths[1]), np.vstack([jacobian, left[:, 1] @ (second @ right[1])])


def _cusp(flux: Flux, chart: int, at: Floats) -> tuple[Floats, Floats]:
    def curvature(where: Floats) -> tuple[Floats, float]:
        """The component that is weakest here, and its second derivative along the valley."""
        _, jacobian, second = _first_and_second(flux, chart, where)
        left, _, right = np.linalg.svd(jacobian)
        return left[:, 1], left[:, 1] @ (second @ right[1] @ right[1])

    (residuals, slopes), (weakest, here) = _fold(flux, chart, at), curvature(at)
    nudged = [np.sign(weakest @ component) * there for component, there in map(curvature, at + _NUDGE * np.eye(2))]
    return np.append(residuals, here), np.vstack([slopes, (np.array(nudged) - here) / (_NUDGE * flux.l_max)])


def _solve(equations: Equations, at: Floats, flux: Flux) -> tuple[Floats, float]:
    """Gauss-Newton steps to a solution, and its precision: infinite if there is none nearby."""
    last = 2.0
    for _ in range(40):
        residuals, slopes = equations(at)
        step, _, _, strengths = np.linalg.lstsq(slopes, residuals)
        if not 1e-16 < np.abs(step).max() < 0.9 * last:
            break
        at, last = at - step / flux.l_max, np.abs(step).max()
    if np.abs(residuals).max() > FLAT * flux.noise or strengths[1] < flux.noise:
        return at, np.inf
    return at, float(typical_error(flux.noise) / strengths[1] / flux.l_max)
