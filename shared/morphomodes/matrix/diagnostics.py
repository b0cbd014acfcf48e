"""What comes with every model: its errors, its spectrum, mass conservation, and how much the data can determine."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.matrix import scoring
from morphomodes.matrix.frame_split import FrameSplit, training_states
from morphomodes.matrix.restarts import pooled_restart
from morphomodes.matrix.results import Diagnosis, Directions, Score, Stability
from morphomodes.matrix.system import System, continuity_matrix

_NEUTRAL = 1e-6
"""A rate below this, per span of the data, is rounding error."""


def eigenvalues(system: System) -> NDArray[np.complex128]:
    """The matrix's eigenvalues without the zeros of the constant modes of degree 0, by falling real part."""
    varying = system.layout.degrees > 0
    values = np.linalg.eigvals(system.scaled_matrix[np.ix_(varying, varying)]).astype(np.complex128)
    return values[np.lexsort((-values.imag, -values.real))]


def diagnose(system: System, isotropic: System, embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Diagnosis:
    """The diagnostics of a model on its training embryos, which share its radius, as plain JSON values."""
    scores = [scoring.score(system, isotropic, *pair) for pair in zip(embryos, splits, strict=True)]
    return {
        "errors": scoring.pooled_errors(scores),
        "restart": pooled_restart([one["restart"] for one in scores if one["restart"]]),
        "embryos": scores,
        "stability": _stability(system, scores),
        "mass_residual": {
            "model": _model_mass_residual(system, embryos[0], training_states(embryos, splits)),
            "data": _data_mass_residual(embryos, splits),
        },
        "directions": _directions(embryos, splits),
    }


def _stability(system: System, scores: Sequence[Score]) -> Stability:
    values, span = eigenvalues(system), max(one["span"] for one in scores)
    neutral, fastest = _NEUTRAL / span, float(values.real.max())
    decays, periods = -1 / values.real[values.real < -neutral], 2 * np.pi / values.imag[values.imag > neutral]
    growths = [one["growth"] for one in scores if one["growth"] is not None]
    return {
        "stable": fastest <= neutral,
        "largest_real_part": fastest,
        "growth_time": 1 / fastest if fastest > neutral else None,
        "decay_times": [float(decays.min()), float(decays.max())] if len(decays) else None,
        "periods": [float(periods.min()), float(periods.max())] if len(periods) else None,
        "span": span,
        "growth": max(growths) if len(growths) == len(scores) else None,
        "bounded_for": min((one["bounded_for"] for one in scores if one["bounded_for"] is not None), default=None),
        "searched_for": scoring.SEARCHED_SPANS * min(one["span"] for one in scores),
    }


def _model_mass_residual(system: System, first: Modes, states: Floats) -> float:
    """How far the model's `d rho/dt` is from `l(l+1)/R j1` at these states, relative to the larger."""
    rho, rates = system.layout.rho, states @ system.matrix.T
    for (i, j, k), coefficient in zip(system.products, system.coefficients, strict=True):
        rates[:, i] += coefficient * states[:, j] * states[:, k]
    conserving = states @ continuity_matrix(first).T
    size = max(np.linalg.norm(rates[:, rho]), np.linalg.norm(conserving))
    return float(np.linalg.norm((rates - conserving)[:, rho]) / size) if size else 0.0


def _data_mass_residual(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> float | None:
    """The error in density that the data's own `j1` leaves when it is integrated over the training frames."""
    from scipy.interpolate import CubicSpline

    missed = size = 0.0
    for modes, own in zip(embryos, splits, strict=True):
        times, values, rho = modes.times[own.training], modes.values[own.training], modes.layout.varying("rho")
        rates = values @ continuity_matrix(modes)[rho].T
        implied = values[0, rho] + CubicSpline(times, rates).antiderivative()(times)
        missed += float(np.sum((implied - values[:, rho]) ** 2))
        size += float(np.sum(values[:, rho] ** 2))
    return float(np.sqrt(missed / size)) if size else None


def _directions(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Directions:
    """How many principal directions hold 99% of the training frames' power, and how many stand above the noise."""
    layout, states = embryos[0].layout, training_states(embryos, splits)
    weights = np.zeros(layout.size)
    for name in {name for modes in embryos for name in modes.present}:
        weights[layout.varying(name)] = 1 / (np.linalg.norm(states[:, layout.varying(name)]) or np.inf)
    power = np.linalg.eigvalsh((states * weights).T @ (states * weights))[::-1]
    above_noise = None
    pairs = zip(embryos, splits, strict=True)
    halves = [modes.replicates[:, own.training] for modes, own in pairs if modes.replicates is not None]
    if len(halves) == len(embryos):
        deviations = (np.concatenate([half[: min(map(len, halves))] for half in halves], axis=1) - states) * weights
        noise = np.linalg.eigvalsh(deviations.swapaxes(1, 2) @ deviations)[:, -1].mean()
        above_noise = int((power > max(noise, 1e-12 * power[0])).sum())
    spanned = int(np.searchsorted(np.cumsum(power), 0.99 * power.sum())) + 1
    return {"spanned": spanned, "above_noise": above_noise, "of": int(np.count_nonzero(layout.degrees))}
