"""How fast cells divide and are lost: events for each cell and unit of time, with the error of counting them."""

from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.tables import components, tidy
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.data.cells import Cells
from morphomodes.data.turnover import Event, divisions, marked
from morphomodes.flow.coverage import PATCHES, patch_centres, patch_of
from morphomodes.parameters.analysis import TimeRange, TurnoverMapParameters
from morphomodes.sphere.points import from_angles
from morphomodes.sphere.smoothing import half_width

_PERIODS = 24
_EVENTS_PER_K, _SHARPEST = 40, 60.0
_EMPTY = 0.1  # of the cells that an even cover would put under the kernel


def _counted(cells: Cells, chosen: TimeRange) -> tuple[Ints, dict[str, tuple[Ints, Ints, Floats]]]:
    """The steps from one frame to the next in the range. For each rate: its events' rows, steps and weights."""
    if not isinstance(cells, Cells) or cells.events is None:
        raise DataError("Division and loss are counted on the Cells that preprocess makes from tracks. Make them anew.")
    first, last = -np.inf if chosen.start is None else chosen.start, np.inf if chosen.end is None else chosen.end
    steps = np.flatnonzero((cells.times[:-1] >= first) & (cells.times[1:] <= last))
    if not len(steps):
        raise ParameterError(
            f"No two frames lie between `start` and `end`. The cells span t = {cells.times[0]:g} to "
            f"{cells.times[-1]:g}. Widen the range."
        )
    rows = np.flatnonzero(cells.events)
    events, counted = cells.events[rows], {}
    weights = {"division": divisions(events), "loss": marked(events, Event.LOST)}
    weights |= {"arrival": marked(events, Event.ARRIVED), "break": marked(events, Event.REFOUND)}
    for name, weight in weights.items():
        step = cells.frame[rows] - (name != "loss")
        kept = (weight > 0) & (step >= steps[0]) & (step <= steps[-1])
        counted[f"{name}_rate"] = rows[kept], step[kept], weight[kept]
    return steps, counted


def turnover(cells: Cells, parameters: TimeRange | None = None, **options: Any) -> pl.DataFrame:
    """The rates in up to 24 periods, per cell and unit of time. `options` are `start` and `end`.

    `loss_rate` counts tracks that end for good: the cell died, sank or left the view. `arrival_rate` counts those that
    begin with no sign of a division. `break_rate` counts tracks that go on under a new id, which changes nothing.
    """
    steps, counted = _counted(cells, TimeRange.resolve(parameters, options))
    period = np.arange(len(steps)) * min(_PERIODS, len(steps)) // len(steps)
    durations = np.diff(cells.times)[steps]
    lived = np.bincount(period, durations * (cells.counts[steps] + cells.counts[steps + 1]) / 2)
    lengths = np.bincount(period, durations)
    ends = cells.times[steps[0]] + np.cumsum(lengths)
    columns = {"t": ends - lengths / 2, "t_first": ends - lengths, "t_last": ends, "cells": lived / lengths}
    for name, (_, step, weight) in counted.items():
        events = np.bincount(period[step - steps[0]], weight, len(lived))
        columns |= {name: events / lived, f"{name}_error": np.sqrt(np.maximum(events, 1)) / lived}
    return tidy(columns)


def turnover_map(cells: Cells, parameters: TurnoverMapParameters | None = None, **options: Any) -> pl.DataFrame:
    """The rates of `turnover` on a grid of the chart, among the cells within about `half_width` of each place.

    `surface_x`, `_y` and `_z` give the place in the coordinates of the tracks, at the middle time. Rates are null where
    there were hardly any cells. `options` are `start`, `end`, `k`, `latitudes` and `longitudes`.
    """
    chosen = TurnoverMapParameters.resolve(parameters, options)
    steps, counted = _counted(cells, chosen)
    durations = np.zeros(len(cells.times))
    durations[steps] += np.diff(cells.times)[steps] / 2
    durations[steps + 1] += np.diff(cells.times)[steps] / 2
    patch = patch_of(cells.directions)
    sums = np.column_stack(
        [np.bincount(patch, durations[cells.frame], PATCHES)]
        + [np.bincount(patch[rows], weight, PATCHES) for rows, _, weight in counted.values()]
    )
    k = chosen.k or float(np.clip(sums[:, 1].sum() / _EVENTS_PER_K, 6, _SHARPEST))
    latitude, longitude = np.linspace(-90, 90, chosen.latitudes)[:, None], np.linspace(-180, 180, chosen.longitudes)
    grid, t = (
        from_angles(np.radians(latitude), np.radians(longitude)),
        float(cells.times[[steps[0], steps[-1] + 1]].mean()),
    )
    kernels = (np.clip(ring @ patch_centres().T, 0, None) ** k for ring in grid)
    near, squares = np.array([(kernel @ sums, kernel**2 @ sums) for kernel in kernels]).transpose(1, 3, 0, 2)
    lived = np.where(near[0] > _EMPTY * sums[:, 0].sum() / (2 * (k + 1)), near[0], np.nan)
    columns: dict[str, Any] = {"t": t, "latitude": latitude, "longitude": longitude}
    columns |= components(cells.surface.positions(grid, t), "surface_") | {"half_width": cells.radius * half_width(k)}
    for name, events, variance in zip(counted, near[1:], squares[1:], strict=True):
        columns |= {name: events / lived, f"{name}_error": np.sqrt(np.maximum(variance, 0.5)) / lived}
    return tidy(columns)
