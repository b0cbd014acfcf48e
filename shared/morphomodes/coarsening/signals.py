"""A signal as a field: the value that a cell has at each place, however many cells there are.

Each frame's values are fitted by least squares, with a slight penalty on roughness that bridges empty ground. The fit
is then smoothed with the density's kernel.
"""

import re
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from morphomodes.coarsening.halves import GROUPS, whole_and_halves
from morphomodes.coarsening.sums import harmonic_sums
from morphomodes.coarsening.weighted import weighted_sums
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Layout
from morphomodes.sphere.harmonics import laplacian, padded, quadrature, scalar_harmonics
from morphomodes.sphere.smoothing import degree_gains

HIGHEST_DEGREE = 8
_LOWEST_DEGREE = 6  # finer structure than is asked for is fitted too, lest it pass for coarse
_ROUGHNESS = 0.02  # in cells, times (l(l+1))^1.5


def signals_of(cells: Cells, names: Sequence[str] | None) -> dict[str, Floats]:
    """A column that nobody named as a signal, such as one added to a table by hand, is none."""
    if names is None:
        simulated = ["reporter"] if "simulate_gastrula" in cells.provenance else []
        named = cells.provenance.get("read", {}).get("signals") or simulated
        return {name: column for name, column in cells.columns.items() if name in named}
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in cells.columns]:
        raise ParameterError(
            f"The cells have no column {unknown[0]!r}, only: {', '.join(cells.columns) or 'none'}. "
            "Name it in `signals` when you read the tracks."
        )
    return {name: cells.columns[name] for name in names}


def field_name(column: str, taken: Collection[str]) -> str:
    """Letters, digits and _ alone: `GFP mean [a.u.]` gives `GFP_mean_a_u`."""
    name = re.sub(r"[\W_]+", "_", column, flags=re.ASCII).strip("_")[:40]
    name = name if name[:1].isalpha() else f"signal_{name}".rstrip("_")
    while name in taken:
        name += "_"
    return name


def signal_modes(cells: Cells, column: str, bins: Ints, k: float, l_max: int) -> Floats:
    """(1 + halves, frames, harmonics). `bins` are by frame, and within that by group."""
    known, size = np.isfinite(cells.columns[column]), len(cells.times) * GROUPS
    if not known.any():
        raise DataError(f"The signal {column!r} has no value on any cell that was kept. Leave it out of `signals`.")
    degree = int(np.clip(l_max, _LOWEST_DEGREE, HIGHEST_DEGREE))
    x, values, layout = np.asarray(cells.directions[known], float), cells.columns[column][known], Layout(2 * degree)
    sums, counts = harmonic_sums(x, np.zeros_like(x), bins[known].astype(np.int64), size, layout)
    density, seen = whole_and_halves(sums[:, layout.rho]), whole_and_halves(counts)[..., 0] > 0
    right = whole_and_halves(weighted_sums(x, values, bins[known], size, degree))
    series, penalty = np.empty_like(right), np.diag(_ROUGHNESS * laplacian(degree) ** 1.5)
    for own, sums, wanted, full in zip(series, density, right, seen, strict=True):
        if not full.any():
            own[:] = series[0]
            continue
        grams = np.tensordot(sums[full], _products(degree), 1) + penalty
        fitted = np.linalg.solve(grams, wanted[full, :, None])[..., 0]
        own[:] = np.array([np.interp(cells.times, cells.times[full], mode) for mode in fitted.T]).T
    kept = min(l_max, degree)
    gains = np.repeat(degree_gains(k, kept), 2 * np.arange(kept + 1) + 1)
    return padded(series[..., : len(gains)] * gains, (l_max + 1) ** 2)


@cache
def _products(degree: int) -> Floats:
    """Each product of two harmonics, as a series to twice the degree: (series, first, second)."""
    nodes, weights = quadrature(4 * degree)
    scalars = scalar_harmonics(nodes, 2 * degree)
    own = scalars[: (degree + 1) ** 2]
    return np.tensordot(scalars * weights, own[:, None] * own, (1, 2))
