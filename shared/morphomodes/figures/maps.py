"""Mollweide maps of measured or simulated fields."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from morphomodes.analysis.time_range import snapshots
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import chosen_times, inner
from morphomodes.figures.labels import DEGREE, moment
from morphomodes.figures.scale import with_named_field
from morphomodes.figures.sheet import MapSheet, View, views
from morphomodes.parameters.figures import MapParameters

_MOST_STEPS = 9


def caveat(modes: Modes, time: float) -> str:
    """What to add to a title at the very ends of a recording, where a fitted series has the least to hold it."""
    trusted = modes.times[inner(len(modes.times))]
    return "" if modes.n_max is None or trusted[0] <= time <= trusted[-1] else ", flow uncertain"


def field_maps(
    modes: Modes, times: ArrayLike | None = None, parameters: MapParameters | None = None, **options: Any
) -> Figure:
    """Mollweide maps at these times (by default four), with +z at the top and +x in the middle.

    `options` are `field` ("density", "flux", "source" or the name of any field), `l_max`, `streamlines` and `defects`.
    """
    chosen = MapParameters.resolve(parameters, options)
    shown = snapshots(with_named_field(modes, chosen.field), chosen_times(modes.times, times, 4), chosen.l_max)
    titles = [moment(time, modes.units) + caveat(modes, time) for time in shown.times]
    return _sheet([shown], views(shown, titles, chosen.defects), chosen)


def degree_build_up(
    modes: Modes, time: float | None = None, parameters: MapParameters | None = None, **options: Any
) -> Figure:
    """The fields at one time (by default the middle), summed to degree 1, 2, and so on. Options as `field_maps`."""
    chosen = MapParameters.resolve(parameters, options)
    whole = snapshots(with_named_field(modes, chosen.field), chosen_times(modes.times, time, 1), chosen.l_max)
    degrees = np.arange(1, whole.l_max + 1)
    if whole.l_max > _MOST_STEPS:
        degrees = np.unique(np.geomspace(1, whole.l_max, _MOST_STEPS + 1).round().astype(int))
    when = moment(whole.times[0], modes.units)
    steps = [views(whole.truncated(int(top)), [f"{DEGREE} ≤ {top}, {when}"], chosen.defects)[0] for top in degrees]
    return _sheet([step.modes for step in steps], steps, chosen)


def _sheet(scale: list[Modes], shown: list[View], chosen: MapParameters) -> Figure:
    sheet = MapSheet(scale, chosen, *style.grid_shape(len(shown)))
    for slot, view in enumerate(shown):
        sheet.show(slot, view)
    return sheet.figure
