"""A model's terms as a list, with what refits on resampled cells say about each."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools, Floats
from morphomodes.matrix.results import Refits
from morphomodes.matrix.system import System


def coupling_table(system: System, refits: Floats | None) -> pl.DataFrame:
    """The linear terms in the order of the matrix, then the quadratic ones."""
    labels, scales = np.array(system.layout.labels), system.scales
    rows, columns = np.nonzero(system.matrix)
    linear = {
        "target": labels[rows],
        "source": labels[columns],
        "value": system.matrix[rows, columns],
        "scaled": system.scaled_matrix[rows, columns],
    }
    if refits is not None:
        values = refits[:, rows, columns]
        # The (n + 1) rule: with few refits, interpolating between the extremes would give too narrow an interval.
        linear["low"], linear["high"] = np.quantile(values, [0.05, 0.95], axis=0, method="weibull")
        linear["frequency"] = (values != 0).mean(axis=0)
    i, j, k = system.products.T
    quadratic = {
        "target": labels[i],
        "source": labels[j],
        "factor": labels[k],
        "value": system.coefficients,
        "scaled": system.coefficients * scales[j] * scales[k] / scales[i],
    }
    names, numbers = ("target", "source", "factor"), ("value", "scaled", "low", "high", "frequency")
    empty = pl.DataFrame(schema=[(name, pl.String) for name in names] + [(name, pl.Float64) for name in numbers])
    return pl.concat([empty, pl.DataFrame(linear), pl.DataFrame(quadratic)], how="diagonal_relaxed")


def refit_summary(matrix: Floats, refits: Floats, learned: Bools) -> Refits:
    """How many of the `learned` non-zero entries come back with their sign in at least 90% of the refits."""
    chosen = learned & (matrix != 0)
    agreement = (np.sign(refits[:, chosen]) == np.sign(matrix[chosen])).mean(axis=0)
    return {"count": len(refits), "learned": int(chosen.sum()), "reliable": int((agreement >= 0.9).sum())}
