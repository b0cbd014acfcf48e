"""What compression to `(l_max, n_max)` loses, beside an uncompressed reference of high degree.

1/C      = n_max / frames + (l_max + 1)^2 / mean number of cells
E_modes  = the mean over (l, m) of sqrt(e_rho^2 + e_j2^2) / 2, with e a mode's relative L2 error, and 1 if it is dropped
E_curl   = |S_curl - reference S_curl| / |reference S_curl|, with j1 by continuity against j1 as measured
E_fields = the larger of the relative L2 errors of the density pattern and of the flux, not counting lost noise
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from morphomodes.analysis.error_bars import ratio
from morphomodes.analysis.power import degree_power
from morphomodes.analysis.tables import tidy
from morphomodes.coarsening import halves
from morphomodes.coarsening.sums import cell_modes, mode_gains
from morphomodes.core.arrays import Bools, Floats
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.progress import Progress, silent
from morphomodes.data import chebyshev
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Layout

_SHARP = 1e6  # a k with no degree of zero gain, so that the gains can be divided out
_HALVES = 8  # noise is pooled over modes and frames, so few are enough
_MAX_N = 80


@dataclass(frozen=True)
class Reference:
    """The cells' modes before any kernel, and how their power and their noise spread over the Chebyshev degrees.

    A kernel only scales each mode, so one pass over the cells serves every k.
    """

    layout: Layout
    times: Floats
    values: Floats
    """(frames, modes) on the unit sphere."""
    power: Floats
    """(n + 1, modes): the sum of squares that a series of each degree from 0 keeps, then the whole sum."""
    noise: Floats
    """The same for the sampling error."""
    mean_cells: float

    @classmethod
    def of(cls, cells: Cells, degree: int, seed: int, progress: Progress = silent) -> Self:
        gains, groups = mode_gains(_SHARP, Layout(degree)), halves.deal(cells.lineage, seed)
        basis = np.linalg.qr(chebyshev.design_matrix(cells.times, _highest_degree(cells.times)))[0]

        def modes_of(rows: Bools | slice) -> Floats:
            if cells.lineage.max() < _HALVES or not np.bincount(cells.frame[rows], minlength=len(cells.times)).all():
                raise DataError(
                    "There are too few lineages to split the embryo into halves, so signal cannot be told from noise. "
                    "Leave out the frames with very few cells, or keep the default parameters."
                )
            return cell_modes(cells.directions[rows], cells.angular_velocities[rows], cells.frame[rows], _SHARP, degree)

        def kept(series: Floats) -> Floats:
            return np.vstack([np.cumsum((basis.T @ series) ** 2, axis=0), (series**2).sum(axis=0)])

        values, noises = modes_of(slice(None)) / gains, []
        for index, members in enumerate(halves.membership()[:_HALVES]):
            progress("summing harmonics", (index + 1) / (_HALVES + 1))
            noises.append(kept(modes_of(members[groups] > 0) / gains - values))
        return cls(
            Layout(degree), cells.times, values, kept(values), np.mean(noises, axis=0), float(cells.counts.mean())
        )

    def _by_field(self, power: Floats, k: float) -> Floats:
        """(n + 1, density and flux, l_max from 1): the integral of the squared field up to each degree."""
        by_degree = degree_power(np.sqrt(power * self.layout.squared_norms) * mode_gains(k, self.layout), self.layout)
        return np.stack([by_degree[:, 0], by_degree[:, 1] + by_degree[:, 2]], axis=1).cumsum(axis=-1)

    def lost_signal(self, k: float) -> Floats:
        """E_fields as (n_max from 0, then no compression; l_max from 1). A field that is all noise loses nothing."""
        power, noise = self._by_field(self.power, k), self._by_field(self.noise, k)
        signal, whole = power - noise, np.where(power > 1.5 * noise, power - noise, 0)[-1, :, -1:]
        lost: Floats = np.sqrt(np.nan_to_num(np.clip(1 - ratio(signal, whole), 0, 1))).max(axis=1)
        return lost

    def noise_share(self, k: float, n_max: int) -> Floats:
        """The sampling error of the density pattern and of the flux, over their size, with all degrees."""
        power, noise = (self._by_field(part, k)[n_max, :, -1] for part in (self.power, self.noise))
        return np.nan_to_num(np.sqrt(ratio(noise, power)))


def _highest_degree(times: Floats) -> int:
    """Twice the default degree, or as near to that as the frames can determine."""
    for degree in range(min(_MAX_N, int(3 * np.sqrt(len(times))), len(times) - 1), 1, -1):
        try:
            return chebyshev.choose_degree(times, degree)[0]
        except ParameterError:
            continue
    return 1


def landscape(reference: Reference, k: float) -> pl.DataFrame:
    """The three errors for every `n_max` and `l_max` from 1, and the Pareto front of `E_modes` against `1/C`."""
    n_max, l_max = np.arange(1, len(reference.power) - 1)[:, None], np.arange(1, reference.layout.l_max + 1)
    inverse = n_max / len(reference.times) + (l_max + 1) ** 2 / reference.mean_cells
    e_modes = _mode_error(reference, k)
    return tidy(
        {"l_max": l_max, "n_max": n_max, "coefficients": (n_max + 1) * [Layout(int(l)).size for l in l_max]}
        | {"inverse_compression": inverse, "e_modes": e_modes, "e_curl": _curl_error(reference, k)}
        | {"e_fields": reference.lost_signal(k)[1:-1], "pareto": pareto_front(inverse, e_modes)}
    )


def _mode_error(reference: Reference, k: float) -> Floats:
    """Modes that the kernel removes are left out of the sum and of the mean."""
    layout, whole = reference.layout, reference.power[-1]
    present = (mode_gains(k, layout) != 0) & (whole > 0)
    fitted = np.where(present, np.clip(1 - ratio(reference.power[1:-1], whole), 0, 1), 0)
    rho = layout.varying("rho")
    kept, dropped = (np.sqrt(part[..., rho] + part[..., layout.j2]) for part in (fitted, present.astype(float)))
    ends = np.arange(2, layout.l_max + 2) ** 2 - 2
    total: Floats = dropped.sum() + np.cumsum(kept - dropped, axis=1)[:, ends]
    return total / (2 * (1 + np.count_nonzero(dropped)))


def _curl_error(reference: Reference, k: float) -> Floats:
    def curl_shares(values: Floats) -> Floats:
        power = degree_power(values, reference.layout).cumsum(axis=-1)
        return np.nan_to_num(ratio(power[:, 2], power[:, 1] + power[:, 2]))

    smoothed = reference.values * mode_gains(k, reference.layout)
    wanted = curl_shares(smoothed)[:, -1:]
    errors = [
        np.linalg.norm(
            curl_shares(chebyshev.compress(reference.times, smoothed, reference.layout, n_max, 1.0)) - wanted, axis=0
        )
        for n_max in range(1, len(reference.power) - 1)
    ]
    return ratio(np.array(errors), np.array(np.linalg.norm(wanted)))


def pareto_front(cost: Floats, error: Floats) -> Bools:
    """Where no other point is as cheap and has less error."""
    order = np.lexsort((error.ravel(), cost.ravel()))
    errors, front = error.ravel()[order], np.empty(cost.size, bool)
    front[order] = errors < np.append(np.inf, np.minimum.accumulate(errors)[:-1])
    return front.reshape(cost.shape)
