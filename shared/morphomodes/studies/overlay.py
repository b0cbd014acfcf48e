"""Rotation-invariant observables of several embryos in one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.error_bars import Estimate
from morphomodes.analysis.power import degree_power, observables, shares
from morphomodes.analysis.tables import tidy
from morphomodes.analysis.time_range import select_series
from morphomodes.core.errors import DataError
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import SeriesParameters


def overlay_embryos(
    embryos: Sequence[Modes], parameters: SeriesParameters | None = None, **options: Any
) -> pl.DataFrame:
    """`observables` of each embryo, with the polar and nematic shares of its density's power.

    `embryo` counts from 0, and `elapsed` is the time since that embryo's first frame. By default only the degrees that
    all embryos have are counted. `options` are `start`, `end` and `l_max`.
    """
    chosen = SeriesParameters.resolve(parameters, options)
    check_comparable(embryos, least=1)
    chosen = chosen.model_copy(update={"l_max": chosen.l_max or min(modes.l_max for modes in embryos)})
    tables = []
    for index, modes in enumerate(embryos):
        _, part = select_series(modes, chosen)
        share = Estimate.of(lambda values: shares(degree_power(values)[:, 0]), part)
        columns: dict[str, Any] = {}
        for l, name in ((1, "polar_share"), (2, "nematic_share")):
            missing = np.full(len(part.times), np.nan)
            columns[name] = share.value[:, l - 1] if l <= part.l_max else missing
            columns[f"{name}_error"] = share.error[:, l - 1] if l <= part.l_max else missing
        labels = tidy({"embryo": index, "name": modes.name, "elapsed": part.times - modes.times[0]})
        tables.append(labels.hstack(observables(modes, chosen)).hstack(tidy(columns)))
    return pl.concat(tables)


def check_comparable(embryos: Sequence[Modes], least: int) -> None:
    """Refuse embryos whose numbers would differ for no reason of their own."""
    if len(embryos) < least:
        raise DataError(f"Found {len(embryos)} embryos to compare. Give at least {least}.")
    if len(units := {f"{modes.units.length} and {modes.units.time}" for modes in embryos}) > 1:
        raise DataError(
            f"The embryos are in different units ({'; '.join(sorted(units))}). Read all in the same units: set "
            "`scale`, `frame_interval`, `length_unit` and `time_unit` "
            "."
        )
    if len(kernels := {modes.k for modes in embryos if modes.k is not None}) > 1:
        raise DataError(
            f"The embryos were smoothed with different kernels (k = {', '.join(f'{k:g}' for k in sorted(kernels))}). "
            "Coarse-grain all with the same `k`."
        )
