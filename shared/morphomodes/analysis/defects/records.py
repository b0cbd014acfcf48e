"""Zeros as records, and the kind of a simple zero."""

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.arrays import Floats

PRECISION = 1e-8  # radians; a frame with a zero that is located less well is unresolved
_PURE = 1e-6  # relative; a smaller turn or inflow does not make a spiral

Zeros = NDArray[np.void]
_RECORD = np.dtype(
    [("point", "f8", 3), ("charge", "f8"), ("kind", "U12"), ("precision", "f8"), ("jacobian", "f8", (2, 2))]
)


def special_zero(kind: str, point: Floats | float = np.nan, charge: float = np.nan, precision: float = np.nan) -> Zeros:
    """One record without a Jacobian. NaN stands for what it does not have."""
    return np.array([(point, charge, kind, precision, np.nan)], _RECORD)


def simple_zeros(points: Floats, jacobians: Floats, noise: Floats | float, l_max: int) -> Zeros:
    """Records from points (zeros, 3) and Jacobians (zeros, 2, 2), for a flux with this bound on its rounding error."""
    a, b, c, d = jacobians.reshape(-1, 4).T
    zeros = np.empty(len(points), _RECORD)
    zeros["point"], zeros["jacobian"], zeros["charge"] = points, jacobians, np.sign(a * d - b * c)
    size = np.sqrt(a * a + b * b + c * c + d * d)
    zeros["precision"] = typical_error(noise) * size / np.abs(a * d - b * c)
    # The eigenvalues are inflow +- i turn. Their error is that of the position, times the second derivatives.
    inflow, turn = (a + d) / 2, np.sqrt(np.maximum(-((a - d) ** 2) / 4 - b * c, 0))
    negligible = _PURE * size + zeros["precision"] * l_max**2
    is_node = (turn <= negligible) & (turn <= np.abs(inflow))
    zeros["kind"] = np.select(
        [zeros["charge"] < 0, is_node & (inflow > 0), is_node, np.abs(inflow) <= negligible],
        ["saddle", "source", "sink", "vortex"],
        "spiral",
    )
    return zeros


def typical_error(noise: Floats | float) -> Floats | float:
    """The rounding error to expect, from its bound."""
    return noise / 8
