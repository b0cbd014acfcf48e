"""Division less loss, `g`, where it is uneven. Only its departure from the mean over the cells changes the density."""

from collections.abc import Sequence

import numpy as np

from morphomodes.coarsening.halves import GROUPS
from morphomodes.coarsening.weighted import weighted_sums
from morphomodes.core.arrays import Floats
from morphomodes.data.splines import Splines
from morphomodes.data.turnover import changes, is_open
from morphomodes.flow.learning.equations import Sums
from morphomodes.flow.learning.fitting import fit_scalar
from morphomodes.flow.learning.steps import Links, Steps

_DEGREE = 5
_CLEAR = 2.0  # standard errors


def fit_growth(splines: Splines, embryos: Sequence[tuple[Links, Steps]]) -> Floats | None:
    """The coefficients (1 + halves, splines, harmonics), if hidden lineages confirm a pattern.

    Tracks that come and go with a view or a sample say nothing of growth, and such embryos are left out.
    """
    sums, rates = [], []
    for links, steps in embryos:
        cells = links.cells
        if cells.events is None or not cells.events.any() or is_open(cells.events, int(cells.counts[0])):
            continue
        rows, frame, sizes = changes(cells.events, cells.frame)
        own, period = Sums.of(steps, _DEGREE), np.minimum((frame - 1) // links.stride, len(steps.times) - 1).clip(min=0)
        bins = steps.runs()[period] * GROUPS + links.group[rows]
        found = weighted_sums(
            cells.directions[rows], sizes / steps.durations[period], bins, len(own.times) * GROUPS, _DEGREE
        )
        found = found.reshape(len(own.times), GROUPS, -1)
        mean = found[..., 0].sum(axis=1) / own.density[..., 0].sum(axis=1).clip(min=1e-9)
        sums.append(own)
        rates.append(found - mean[:, None, None] * own.density[..., : found.shape[-1]])
    fit = fit_scalar(splines, sums, rates, _DEGREE, _CLEAR) if sums else None
    return None if fit is None else fit.equations.coefficients(fit.with_halves())[:, :, 2]
