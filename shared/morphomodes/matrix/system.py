"""The equation `da_i/dt = sum_j M_ij a_j + sum c a_j a_k`, and its solutions."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes

_OVERFLOW = 1e9
"""A solution has diverged once a mode is this many times its usual size."""
_MAX_EVALUATIONS = 2_000_000


@dataclass(frozen=True, eq=False)
class System:
    """A model's equation, in physical units."""

    layout: Layout
    matrix: Floats
    """(modes, modes). A row is one mode's derivative."""
    scales: Floats
    """(modes,), each mode's usual size. Solving in these units keeps the result independent of the user's."""
    products: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """(terms, 3): the modes `i, j, k` of each quadratic term."""
    coefficients: Floats = field(default_factory=lambda: np.zeros(0))
    """(terms,)"""

    @property
    def scaled_matrix(self) -> Floats:
        return self.matrix * self.scales / self.scales[:, None]

    def roll_out(self, start: Floats, times: Floats, l_max: int | None = None) -> Floats:
        """The solution (frames, modes) that is `start` at `times[0]`. It has fewer frames if it diverges.

        If `start` ends at a lower degree `l_max`, so does the solution, and the higher degrees start from zero.
        """
        known, state = self.layout.degrees <= (l_max or self.layout.l_max), np.zeros(self.layout.size)
        state[known] = start / self.scales[known]
        limit = _OVERFLOW * max(1.0, float(np.abs(state).max()))
        solve = self._integrate if len(self.products) and len(times) > 1 else self._propagate
        with np.errstate(over="ignore", invalid="ignore"):
            return (solve(state, times - times[0], limit) * self.scales).compress(known, axis=1)

    def _propagate(self, state: Floats, elapsed: Floats, limit: float) -> Floats:
        from scipy.linalg import expm

        matrix, steps = self.scaled_matrix, np.diff(elapsed)
        if len(steps) and np.ptp(steps) <= 1e-9 * steps.mean():
            steps[:] = steps.mean()
        propagator = lru_cache(maxsize=64)(lambda step: expm(matrix * step))
        states = [state]
        for step in steps:
            state = propagator(step) @ state
            if not np.abs(state).max() < limit:
                break
            states.append(state)
        return np.array(states)

    def _integrate(self, state: Floats, elapsed: Floats, limit: float) -> Floats:
        from scipy.integrate import LSODA

        i, j, k = self.products.T
        matrix = self.scaled_matrix * elapsed[-1]
        coefficients = self.coefficients * self.scales[j] * self.scales[k] / self.scales[i] * elapsed[-1]

        def rate(_: float, a: Floats) -> Floats:
            return np.asarray(matrix @ a + np.bincount(i, coefficients * a[j] * a[k], len(a)))

        solver, wanted, states = LSODA(rate, 0.0, state, 1.0, rtol=1e-9, atol=1e-11), elapsed / elapsed[-1], [state]
        while solver.status == "running" and solver.nfev < _MAX_EVALUATIONS:
            if solver.step() is not None or not np.abs(solver.y).max() < limit:
                break
            passed = wanted[len(states) : np.searchsorted(wanted, solver.t, side="right")]
            if len(passed):
                states.extend(solver.dense_output()(passed).T)
        return np.array(states)


def continuity_matrix(modes: Modes) -> Floats:
    """The matrix (modes, modes) that holds only mass conservation on this sphere, `d rho_lm/dt = l(l+1)/R j1_lm`."""
    layout = modes.layout
    matrix = np.zeros((layout.size, layout.size))
    matrix[layout.varying("rho"), layout.j1] = np.diag(layout.squared_norms[layout.j1] / modes.radius)
    return matrix
