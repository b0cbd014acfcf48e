"""When the density changes its dominant symmetry, and when it is most uniform."""

from itertools import pairwise
from typing import Any, TypedDict, get_type_hints

import numpy as np
import polars as pl

from morphomodes.analysis.error_bars import Estimate
from morphomodes.analysis.power import CLEAR_LEAD, SYMMETRIES, density_power, dominant_degree
from morphomodes.analysis.time_range import select_series
from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import SeriesParameters

_BAND = 2.0  # standard errors
_LEAST_CHANGE = 0.01  # of the fluctuation: errors of the centre, which all halves share, can change it this much


class Event(TypedDict, total=False):
    """A row of `symmetry_events`."""

    event: str
    t: float
    t_low: float | None
    t_high: float | None
    from_degree: int | None
    to_degree: int | None
    from_symmetry: str | None
    to_symmetry: str | None
    description: str


def symmetry_events(modes: Modes, parameters: SeriesParameters | None = None, **options: Any) -> pl.DataFrame:
    """Each change of the density's dominant degree, and the time at which the density is most uniform.

    A change is listed only if one degree leads by three standard errors before it, and another after it. From `t_low`
    to `t_high` the two are within two standard errors of each other, or the fluctuation is within two of its least
    value. Both are null without halves. `options` are `start`, `end` and `l_max`.
    """
    _, part = select_series(modes, SeriesParameters.resolve(parameters, options))
    return events_of(part, density_power(part))


def events_of(part: Modes, power: Estimate) -> pl.DataFrame:
    """From the density's power. Of the modes it takes only the times, the units and whether they have halves."""
    leaders = dominant_degree(power)
    events = [
        _change(part, power, slice(before, after + 1), int(leaders[before]), int(leaders[after]))
        for before, after in pairwise(np.flatnonzero(leaders))
        if leaders[before] != leaders[after]
    ]
    return pl.DataFrame([*events, _most_uniform(part, power)], get_type_hints(Event)).sort("t", maintain_order=True)


def _change(modes: Modes, power: Estimate, span: slice, old: int, new: int) -> Event:
    """The change within `span`, whose first frame is clearly led by degree `old` and whose last by `new`."""
    times, lead = modes.times[span], power.map(lambda p: p[..., span, old - 1] - p[..., span, new - 1])
    crossings = _crossings(times, lead.debiased)
    event: Event = {"event": "symmetry change", "t": crossings[len(crossings) // 2]}
    if modes.replicates is not None:
        event["t_low"] = _crossings(times, lead.debiased - _BAND * lead.error)[0]
        event["t_high"] = _crossings(times, lead.debiased + _BAND * lead.error)[-1]
    before, after = (SYMMETRIES.get(degree, f"degree {degree}") for degree in (old, new))
    return event | {
        "from_degree": old,
        "to_degree": new,
        "from_symmetry": before,
        "to_symmetry": after,
        "description": f"{before.capitalize()} order gives way to {after} order {_when(modes, event)}.",
    }


def _crossings(times: Floats, series: Floats) -> Floats:
    """Where the series changes sign, by linear interpolation."""
    i = np.flatnonzero((series[:-1] > 0) != (series[1:] > 0))
    return times[i] + (times[i + 1] - times[i]) * series[i] / (series[i] - series[i + 1])


def _most_uniform(modes: Modes, power: Estimate) -> Event:
    total = power.map(lambda p: p.sum(axis=-1))
    least = int(total.debiased.argmin())
    excess = total.map(lambda p: p - p[..., least, None])
    alike = excess.debiased <= _BAND * np.nan_to_num(excess.error) + 1e-9 * total.value.max()
    event: Event = {"event": "most uniform", "t": modes.times[least]}
    if modes.replicates is not None:
        event["t_low"], event["t_high"] = modes.times[alike][[0, -1]]
    clear = excess.debiased > CLEAR_LEAD * np.nan_to_num(excess.error) + _LEAST_CHANGE * total.value.max()
    if (alike[0] and alike[-1]) or not clear.any():
        return event | {"description": "The density has no clear time of greatest uniformity."}
    edge = " That reaches the edge of the time range, so it need not be a true minimum." if alike[0] | alike[-1] else ""
    return event | {"description": f"The density is most uniform {_when(modes, event)}.{edge}"}


def _when(modes: Modes, event: Event) -> str:
    decimals = max(0, 2 - int(np.floor(np.log10(np.ptp(modes.times)))))
    at = f"at t = {event['t']:.{decimals}f} {modes.units.time}"
    if "t_low" not in event or event["t_low"] == event["t_high"]:
        return at
    return f"{at} (sampling error allows {event['t_low']:.{decimals}f} to {event['t_high']:.{decimals}f})"
