"""Simulated modes of known systems, solved with SciPy alone, and how much of each system a model recovers."""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.synthetic.particle_theory import mean_field_matrix


class Planted(NamedTuple):
    embryos: list[mm.Modes]
    matrix: Floats
    products: dict[tuple[str, str, str], float]
    """The coefficient of each quadratic term, by the labels of its target and of its two factors."""


def linear_system(
    seed: int, l_max: int = 4, couplings: int = 40, embryos: int = 8, noise: float = 0.01, frames: int = 120
) -> Planted:
    """The particles' matrix plus random couplings of 0.1 to 0.3 into the flux, from random starts until t = 10."""
    rng, layout = np.random.default_rng(seed), Layout(l_max)
    matrix = mean_field_matrix(l_max, 1.0, 0.5)
    empty = np.argwhere((matrix == 0) & np.outer(layout.fields > 0, layout.degrees > 0))
    rows, columns = rng.choice(empty, couplings, replace=False).T
    matrix[rows, columns] = rng.uniform(0.1, 0.3, couplings) * rng.choice([-1, 1], couplings)
    times = np.linspace(0, 10, frames)
    propagators = expm(matrix * times[:, None, None])
    paths = [propagators @ _random_start(rng, layout) for _ in range(embryos)]
    return Planted([_observed(rng, times, path, noise) for path in paths], matrix, {})


def nonlinear_system(seed: int, l_max: int = 2, triads: int = 3, embryos: int = 8, noise: float = 0.01) -> Planted:
    """The particles' matrix plus triads of flux modes that trade energy, as in a fluid, so that it stays bounded."""
    rng, layout = np.random.default_rng(seed), Layout(l_max)
    matrix, terms, values = mean_field_matrix(l_max, 1.0, 0.5), [], []
    for a, b, c in np.sort(rng.choice(np.flatnonzero(layout.fields > 0), (triads, 3), replace=False)):
        first, second = rng.uniform(0.8, 1.6, 2) * rng.choice([-1, 1])
        terms += [(a, b, c), (b, a, c), (c, a, b)]
        values += [first, second, -first - second]
    i, j, k = np.array(terms).T

    def rate(_: float, state: Floats) -> Floats:
        return matrix @ state + np.bincount(i, values * state[j] * state[k], layout.size)

    times = np.linspace(0, 6, 100)
    starts = [_random_start(rng, layout) for _ in range(embryos)]
    paths = [solve_ivp(rate, (0, 6), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T for start in starts]
    labels = layout.labels
    products = {(labels[a], labels[b], labels[c]): float(value) for (a, b, c), value in zip(terms, values, strict=True)}
    return Planted([_observed(rng, times, path, noise) for path in paths], matrix, products)


def _random_start(rng: np.random.Generator, layout: Layout) -> Floats:
    return np.append(1 / np.sqrt(4 * np.pi), rng.normal(size=layout.size - 1))


def _observed(rng: np.random.Generator, times: Floats, path: Floats, noise: float) -> mm.Modes:
    """White noise, as a share of each mode's RMS, on every frame including the first."""
    values = path + noise * np.sqrt(np.mean(path**2, axis=0)) * rng.normal(size=path.shape)
    values[:, 0] = path[:, 0]
    return mm.Modes(times, values, name="planted system", simulated=True)


def recovery(model: mm.Model, planted: Planted) -> dict[str, Any]:
    """The F1 score of the support and the relative error, of the flux rows and of the quadratic terms."""
    flux = slice(model.layout.harmonics, None)
    scores = compared(model.matrix[flux], planted.matrix[flux])
    if planted.products:
        quadratic = model.couplings().drop_nulls("factor").select("target", "source", "factor", "value")
        found = {(target, source, factor): value for target, source, factor, value in quadratic.rows()}
        keys = sorted({*found, *planted.products})
        learned, true = (np.array([terms.get(key, 0.0) for key in keys]) for terms in (found, planted.products))
        scores |= compared(learned, true, "quadratic_")
    return scores


def compared(learned: Floats, true: Floats, prefix: str = "") -> dict[str, float]:
    shared = np.count_nonzero(learned * true)
    return {
        f"{prefix}f1": float(2 * shared / (np.count_nonzero(learned) + np.count_nonzero(true))),
        f"{prefix}error": float(np.linalg.norm(learned - true) / np.linalg.norm(true)),
    }
