"""Coarse-graining without a grid: each mode is a gain times a mean over cells.

rho_lm = F_l(k)              * mean of Y_lm(r)
j1_lm  = F_l(k)   / (l(l+1)) * mean of Psi_lm(r) . v
j2_lm  = F_l(k-1) / (l(l+1)) * mean of Phi_lm(r) . v,    where Phi . v = Psi . (v x r)
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.coarsening.blocks import sum_bins
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import compiled, in_threads, thread_count
from morphomodes.core.errors import DataError, LimitError
from morphomodes.data.layout import Layout
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.sphere.harmonics import recurrence

MAX_VALUES = 2**29  # 4 GB of sums


def cell_modes(
    directions: ArrayLike, angular_velocities: ArrayLike, frame: ArrayLike, k: float = 6, l_max: int = 4
) -> Floats:
    """The modes of each frame on the unit sphere, as (frames, modes), with no compression in time.

    `directions` and `angular_velocities` are (cells, 3); `frame` gives each cell's row, from 0, in any order.
    A cell whose velocity is NaN counts for density alone. A frame with no cells has a row of NaN.
    """
    chosen = CoarsenParameters.resolve(options={"k": k, "l_max": l_max})
    r, v = (np.ascontiguousarray(array, np.float64) for array in (directions, angular_velocities))
    rows = np.asarray(frame)
    if r.ndim != 2 or r.shape[1] != 3 or v.shape != r.shape or rows.shape != r.shape[:1] or not len(r):
        raise DataError(
            f"Found `directions` {r.shape}, `angular_velocities` {v.shape} and `frame` {rows.shape}. "
            "Give arrays of shape (cells, 3), (cells, 3) and (cells,), with at least one cell."
        )
    whole = rows.dtype.kind in "iu" or (rows.dtype.kind == "f" and np.array_equal(rows, np.floor(rows)))
    if not whole or rows.min() < 0 or np.isinf(rows.max()):
        raise DataError("`frame` holds values that are negative or not whole. Number the frames 0, 1, 2, ...")
    layout = Layout(chosen.l_max)
    sums, counts = harmonic_sums(r, v, rows.astype(np.int64, copy=False), int(rows.max()) + 1, layout)
    return mean_modes(sums, counts, layout, chosen.k)


def harmonic_sums(directions: Floats, velocities: Floats, bins: Ints, size: int, layout: Layout) -> tuple[Floats, Ints]:
    """For each of `size` bins: the sums (size, modes), and how many cells it has, and with a velocity (size, 2)."""
    if size * layout.size > MAX_VALUES:
        raise LimitError(
            f"{size} sets of {layout.size} modes are more than the limit of {MAX_VALUES} values. "
            "Lower `l_max`, or use fewer frames."
        )
    order, offsets = _sort_into_bins(bins, size)
    sums, moving = np.zeros((size, layout.size)), np.zeros(size, np.int64)
    tables, r, v = recurrence(layout.l_max), directions.reshape(-1), velocities.reshape(-1)
    shares = np.searchsorted(offsets, np.linspace(0, len(bins), 4 * thread_count() + 1))
    in_threads(
        lambda span: sum_bins(r, v, order, offsets, *span, *tables, sums, moving),
        [(int(first), int(last)) for first, last in pairwise(shares) if last > first],
    )
    if not np.isfinite(sums).all():
        raise DataError("A direction is zero or not finite, or a velocity is infinite. Remove those cells.")
    return sums, np.stack([np.diff(offsets), moving], axis=-1)


def mode_gains(k: float, layout: Layout) -> Floats:
    """The factor from the cells' mean of `Y`, `Psi . v` or `Phi . v` to each mode on the unit sphere."""
    return layout.gains(k) / layout.squared_norms


def mean_modes(sums: Floats, counts: Ints, layout: Layout, k: float) -> Floats:
    """Unit-sphere modes from `harmonic_sums`. Cells without a velocity do not dilute the flux."""
    cells, moving = counts[..., :1], counts[..., 1:]
    modes = sums * mode_gains(k, layout)
    modes[..., layout.rho] /= np.maximum(cells, 1)
    modes[..., layout.flux] /= np.maximum(moving, 1)
    modes[cells[..., 0] == 0] = np.nan
    return modes


@compiled
def _sort_into_bins(bins: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the cells' order (empty if they are in order already), and each bin's start."""
    offsets = np.zeros(size + 1, np.int64)
    descents = 0
    for i in range(1, len(bins)):
        descents += bins[i] < bins[i - 1]
    if descents == 0:
        offsets[:] = np.searchsorted(bins, np.arange(size + 1))
        return np.empty(0, np.int64), offsets
    for i in range(len(bins)):
        offsets[bins[i] + 1] += 1
    offsets = np.cumsum(offsets)
    order, free = np.empty(len(bins), np.int64), offsets.copy()
    for i in range(len(bins)):
        order[free[bins[i]]] = i
        free[bins[i]] += 1
    return order, offsets
