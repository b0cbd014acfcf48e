"""Rotation-invariant observables. All follow from the power per degree, `P_l = sum over m of a_lm^2`.

<(rho - <rho>)^2> = sum of P_rho,l / (4 pi)
<(div J)^2>       = sum of (l(l+1)/R)^2 P_j1,l / (4 pi),    and the same for the curl, with j2
S_curl            = sum of P_j2,l / sum of (P_j1,l + P_j2,l)
"""

from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.error_bars import Estimate, ratio
from morphomodes.analysis.tables import tidy
from morphomodes.analysis.time_range import select_series
from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import SeriesParameters

SYMMETRIES = {1: "polar", 2: "nematic"}
CLEAR_LEAD = 3.0  # standard errors; a recording offers many chances for a lead of two by luck
_TIE = 1e-9  # relative; all that separates a lead from a tie in modes without halves


def degree_power(values: Floats, layout: Layout) -> Floats:
    """`P_l` of modes (..., modes), as (..., fields, degrees from 1)."""
    squares = np.stack([values[..., layout.varying(name)] for name in layout.names], axis=-2) ** 2
    return np.add.reduceat(squares, np.arange(1, layout.l_max + 1) ** 2 - 1, axis=-1)


def estimated_power(modes: Modes) -> Estimate:
    """`P_l` as (frames, fields, degrees from 1)."""
    return Estimate.of(lambda values: degree_power(values, modes.layout), modes)


def shares(power: Floats) -> Floats:
    """Each degree's share of the power along the last axis."""
    return ratio(power, power.sum(axis=-1, keepdims=True))


def curl_share(power: Floats) -> Floats:
    """`S_curl` from powers (..., fields, degrees). NaN where there is no flux."""
    return ratio(power[..., 2, :].sum(axis=-1), power[..., 1:3, :].sum(axis=(-2, -1)))


def spectra(modes: Modes, parameters: SeriesParameters | None = None, **options: Any) -> pl.DataFrame:
    """The power of each field, one row per frame and degree from 1.

    `_power` is the plain sum of squares, and `_power_noise` the part of it that sampling noise is expected to make.
    `_share` divides by the field's total and `_relative` by its strongest degree. `_error` is one standard deviation.
    `options` are `start`, `end` and `l_max`.
    """
    frames, part = select_series(modes, SeriesParameters.resolve(parameters, options))
    power = estimated_power(part)
    share, relative = power.map(shares), power.map(lambda p: ratio(p, p.max(axis=-1, keepdims=True)))
    measures = {
        "power": power.value,
        "power_error": power.error,
        "power_noise": power.bias,
        "share": share.value,
        "share_error": share.error,
        "relative": relative.value,
        "relative_error": relative.error,
    }
    index = {"frame": frames[:, None], "t": part.times[:, None], "degree": np.arange(1, part.l_max + 1)}
    fields = enumerate(part.layout.names)
    return tidy(index | {f"{field}_{name}": array[:, f] for f, field in fields for name, array in measures.items()})


def observables(modes: Modes, parameters: SeriesParameters | None = None, **options: Any) -> pl.DataFrame:
    """Per frame: the density fluctuation, the mean squared divergence and curl, `S_curl`, and the dominant degree.

    The first three are means over the sphere, and `_noise` is what sampling noise adds to each. `s_curl` is a share of
    squared amplitudes, and `s_curl_debiased` is that share with the noise taken out. `dominant_degree` is null while no
    degree of the density clearly leads. `options` are `start`, `end` and `l_max`.
    """
    frames, part = select_series(modes, SeriesParameters.resolve(parameters, options))
    power = estimated_power(part.limited_to(Layout(part.l_max)))
    l = np.arange(1, part.l_max + 1)
    derivative = (l * (l + 1) / part.radius) ** 2
    weights = np.stack([np.ones(len(l)), derivative, derivative]) / (4 * np.pi)
    means = power.map(lambda p: (p * weights).sum(axis=-1))
    columns: dict[str, Any] = {"frame": frames, "t": part.times}
    for f, name in enumerate(("density_fluctuation", "mean_squared_divergence", "mean_squared_curl")):
        columns |= {name: means.value[:, f], f"{name}_error": means.error[:, f], f"{name}_noise": means.bias[:, f]}
    s_curl, totals = power.map(curl_share), power.map(lambda p: p.sum(axis=-1, keepdims=True))
    columns |= {
        "s_curl": s_curl.value,
        "s_curl_error": s_curl.error,
        "s_curl_debiased": curl_share(np.maximum(totals.value - totals.bias, 0)),
        "dominant_degree": dominant_degree(density_power(part)),
    }
    return tidy(columns).with_columns(pl.col("dominant_degree").replace(0, None))


def density_power(modes: Modes) -> Estimate:
    """`P_rho,l` as (frames, degrees from 1), with what is only rounding error set to zero."""
    least = modes.rounding[modes.layout.rho.start] ** 2
    return estimated_power(modes).map(lambda power: np.where(power > least, power, 0.0)[..., 0, :])


def dominant_degree(power: Estimate) -> Ints:
    """In each frame, the degree whose power exceeds zero and every other degree's beyond the noise, or else 0."""
    leader = power.debiased.argmax(axis=-1)
    frames, rivals = np.arange(len(leader)), np.arange(power.value.shape[-1]) != leader[:, None]
    leads = power.map(lambda p: p[..., frames, leader][..., None] - p * rivals)
    margin = CLEAR_LEAD * np.nan_to_num(leads.error) + _TIE * power.value.max(axis=-1, keepdims=True)
    return np.where((leads.debiased > margin).all(axis=-1), leader + 1, 0)
