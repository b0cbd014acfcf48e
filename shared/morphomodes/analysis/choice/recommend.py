"""The rules that turn the measurements into a recommended setting, each with its reason in words."""

from typing import NamedTuple

import numpy as np
import polars as pl

from morphomodes.analysis.choice.entropy import KERNELS
from morphomodes.analysis.choice.landscape import Reference
from morphomodes.core.notices import Notice
from morphomodes.data import chebyshev
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.learning import MAX_LEARNED_DEGREE

_SHARPEST = 60  # beyond this, the degrees that a model can have no longer feel the kernel


class Advice(NamedTuple):
    setting: dict[str, float]
    reason: str
    warnings: list[str]


def recommend_kernel(reference: Reference, tolerance: float) -> Advice:
    """The sharpest kernel whose fields have little sampling noise, and fit into the degrees that can be learned."""
    n_max, l_max = chebyshev.choose_degree(reference.times)[0], min(MAX_LEARNED_DEGREE, reference.layout.l_max)
    noises = {k: reference.noise_share(k, n_max) for k in KERNELS if k <= _SHARPEST}
    good = [k for k, noise in noises.items() if max(*noise, reference.lost_signal(k)[-1, l_max - 1]) <= tolerance]
    k = float(max(good, default=CoarsenParameters().k))
    density, flux = reference.noise_share(k, n_max)
    noise = f"sampling noise is {density:.0%} of the density pattern and {flux:.0%} of the flux"
    if good:
        reason = (
            f"k = {k:g} is the sharpest kernel tried whose fields stay within {tolerance:.0%}, both in sampling noise "
            f"and in what lies above degree {l_max}: {noise}."
        )
        return Advice({"k": k}, reason, [])
    warning = Notice.of(
        "no-good-kernel",
        "caution",
        f"No kernel brings the error of both fields within {tolerance:.0%}. At k = {k:g}, {noise}. "
        "Track more cells, or interpret only what stands clear of the error bands.",
    )
    return Advice({"k": k}, f"k = {k:g} is the default, kept because no kernel is within {tolerance:.0%}.", [warning])


def recommend_compression(table: pl.DataFrame, times: np.ndarray, tolerance: float) -> Advice:
    """The fewest coefficients that keep the fields within the tolerance, with an `E_curl` near the best of those.

    `E_modes` is no guide here: it counts every mode alike, and most modes of the reference hold only noise.
    """
    safe = [n for n in table["n_max"].unique() if not chebyshev.choose_degree(times, n)[1]] or [1]
    usable = table.filter(pl.col("n_max").is_in(safe), pl.col("l_max") <= MAX_LEARNED_DEGREE)
    best, e_curl = usable["e_fields"].to_numpy().min(), pl.col("e_curl").fill_null(0)
    faithful = usable.filter(pl.col("e_fields") <= (tolerance if best <= tolerance else best + tolerance / 2))
    row = faithful.filter(e_curl <= e_curl.min() + tolerance / 2).sort("coefficients", "e_fields").row(0, named=True)
    goal = f"within {tolerance:.0%}" if best <= tolerance else "about as well as any safe setting"
    curl = "" if row["e_curl"] is None else f", with an E_curl ({row['e_curl']:.2f}) near the least of such settings"
    reason = (
        f"l_max = {row['l_max']} and n_max = {row['n_max']} take the fewest coefficients ({row['coefficients']}) that "
        f"keep density and flux {goal} (they lose {row['e_fields']:.0%}, not counting noise){curl}. "
        f"This setting is {'on' if row['pareto'] else 'off'} the Pareto front of E_modes."
    )
    warning = Notice.of(
        "no-good-compression",
        "caution",
        f"Every setting that these frames can determine loses at least {best:.0%} of the density pattern or of the "
        "flux: the embryo changes faster, or on a finer scale, than the series can follow. Analyse a shorter range of "
        "frames, record more often, or lower `k`.",
    )
    return Advice({"l_max": row["l_max"], "n_max": row["n_max"]}, reason, [warning] if best > tolerance else [])
