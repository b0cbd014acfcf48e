"""Whether cells move along a signal's gradient.

Two smooth fields on one embryo line up somewhat by chance, however many cells there are. So the signal is turned at
random against the flow, which keeps the smoothness of both, and the true match is ranked among those.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

from morphomodes.analysis.time_range import select_series
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.data.modes import Modes
from morphomodes.flow.metric import Metric
from morphomodes.flow.results import scatter
from morphomodes.parameters.analysis import SignalDriftParameters
from morphomodes.sphere.harmonics import laplacian, quadrature, scalar_harmonics, vector_harmonics
from morphomodes.sphere.rotation import turned_series

LEVEL = 0.02
HIGHEST_DEGREE = 6
COLUMNS = pl.Schema({"signal": str, "speed": float, "speed_error": float, "p": float, "found": bool})
_TURNS, _PERIODS = 999, 12
_CLEAR = 3.0  # standard errors


def signal_drift(modes: Modes, parameters: SignalDriftParameters | None = None, **options: Any) -> pl.DataFrame:
    """One row for each signal: the cells' mean `speed` up its gradient, which is negative if they move down it.

    `p` is the share of random turns of the signal that match the flow as well, either way. A drift is `found` if `p`
    is at most 0.02 over the number of signals, and the speed is three errors from zero. That shows that the two go
    together, and not which causes which. `options` are `start`, `end`, `l_max` and `seed`.
    """
    chosen, names = SignalDriftParameters.resolve(parameters, options), modes.provenance.get("signals", {})
    if not (signals := {name: column for name, column in names.items() if name in modes.layout.names}):
        raise DataError("These modes have no signal. Name its column in `signals` when you read the tracks.")
    part = select_series(modes, chosen)[1]
    part, rows = part.truncated(min(part.l_max, HIGHEST_DEGREE)), []
    series, turns = _unsmoothed(part), Rotation.random(_TURNS, np.random.default_rng(chosen.seed)).as_matrix()
    layout, steepness = part.layout, _steepness(part, series[0][:, part.layout.rho])
    pulls = np.pad(series[..., layout.j1], ((0, 0), (0, 0), (1, 0))) * laplacian(layout.l_max) * part.radius

    def speed(pull: Floats, signal: Floats) -> Floats:
        """The sum over the cells of `v . grad s`, over the root of that of `|grad s|^2`."""
        squares = np.einsum("...pa,...pa->...", np.einsum("...pa,pab->...pb", signal, steepness), signal)
        return np.asarray(np.sum(pull * signal, axis=(-2, -1)) / np.sqrt(len(steepness) * squares.clip(min=1e-300)))

    signal = np.array([series[..., layout.of(name)] for name in signals]) * (layout.degrees[layout.rho] > 0)
    chance = np.array([speed(pulls[0], turned_series(signal[:, 0], turn, layout.l_max)) for turn in turns])
    for (name, column), own, others in zip(signals.items(), signal, chance.T * part.radius, strict=True):
        found = speed(pulls, own) * part.radius * (name in part.present)
        error, p = (
            float(scatter(found)) if len(found) > 1 else None,
            (1 + np.sum(abs(others) >= abs(found[0]))) / (1 + _TURNS),
        )
        clear = bool(p <= LEVEL / len(signals) and abs(found[0]) > _CLEAR * (error or 0))
        rows.append({"signal": column, "speed": float(found[0]), "speed_error": error, "p": float(p), "found": clear})
    return pl.DataFrame(rows, COLUMNS)


def _unsmoothed(modes: Modes) -> Floats:
    """(1 + halves, periods, modes): with the measured flux, and without the kernel, as far as that can be undone."""
    whole, halves = (modes.values, modes.replicates) if modes.raw is None else (modes.raw, modes.raw_replicates)
    series = whole[None] if halves is None else np.concatenate([[whole], halves])
    gains = np.ones(modes.layout.size) if modes.k is None else modes.layout.gains(modes.k)
    periods = np.array_split(series, min(_PERIODS, len(modes.times)), axis=1)
    means: Floats = np.stack([each.mean(axis=1) for each in periods], axis=1)
    return means / np.where(gains > 0.01, gains, np.inf)


def _steepness(modes: Modes, density: Floats) -> Floats:
    """(periods, harmonics, harmonics): the mean over the cells of `grad Y_a . grad Y_b`, on a radius of 1."""
    nodes, weights = quadrature(3 * modes.l_max + 8)
    cells = (density @ scalar_harmonics(nodes, modes.l_max)).clip(min=0) * weights
    gradients = np.pad(vector_harmonics(nodes, modes.l_max)[0], ((1, 0), (0, 0), (0, 0)))
    if (metric := Metric.of(modes.surface)) is not None:
        gradients = np.einsum("pij,apj->api", metric.power(nodes, -0.5), gradients)
    shares = cells / cells.sum(axis=1, keepdims=True)
    return np.asarray(np.einsum("tp,api,bpi->tab", shares, gradients, gradients, optimize=True))
