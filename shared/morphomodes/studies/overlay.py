"""Rotation-invariant observables of several embryos in one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.power import SYMMETRIES, estimated_power, observables, shares
from morphomodes.analysis.tables import tidy
from morphomodes.analysis.time_range import select_series
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import SeriesParameters
from morphomodes.studies.study import Study


def overlay_embryos(
    embryos: Sequence[Modes], parameters: SeriesParameters | None = None, **options: Any
) -> pl.DataFrame:
    """`observables` of each embryo, with the polar and nematic shares of its density's power.

    `embryo` counts from 0, and `elapsed` is the time since that embryo's first frame. All are given in the first
    embryo's units and kernel, over the degrees that all have. `options` are `start`, `end` and `l_max`.
    """
    chosen, tables = SeriesParameters.resolve(parameters, options), []
    for member in Study.of(embryos).members:
        modes = member.common
        _, part = select_series(modes, chosen)
        share = estimated_power(part).map(lambda power: shares(power[..., 0, :]))
        labels = tidy({"embryo": member.number - 1, "name": member.name, "elapsed": part.times - modes.times[0]})
        columns = {
            f"{name}_share{ending}": series[:, l - 1] if l <= part.l_max else np.full(len(part.times), np.nan)
            for l, name in SYMMETRIES.items()
            for ending, series in (("", share.value), ("_error", share.error))
        }
        tables.append(labels.hstack(observables(modes, chosen)).hstack(tidy(columns)))
    return pl.concat(tables)
