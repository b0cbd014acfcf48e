"""The modes of an embryo's layers, side by side."""

from collections.abc import Mapping
from typing import Any, TypeVar

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from morphomodes.analysis.time_range import snapshots
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import chosen_times
from morphomodes.figures.labels import moment, plain
from morphomodes.figures.scale import with_named_field
from morphomodes.figures.series import overlaid
from morphomodes.figures.sheet import MapSheet, views
from morphomodes.parameters.figures import MapParameters
from morphomodes.studies.overlay import overlay_embryos

_Layer = TypeVar("_Layer")


def required(layers: Mapping[str, _Layer]) -> Mapping[str, _Layer]:
    if not layers:
        raise DataError("This embryo has no layers to compare. Name their column in `layer_column`.")
    return layers


def arrangement(layers: int, available: Floats, times: ArrayLike | None) -> tuple[int, int, Floats]:
    """The columns, the rows that each time takes, and the times: by default two, or one if it fills several rows."""
    rows, columns = style.grid_shape(layers)
    quarter = len(available) // 4
    return columns, rows, chosen_times(available[quarter : len(available) - quarter], times, 2 if rows == 1 else 1)


def layer_maps(
    modes: Modes, times: ArrayLike | None = None, parameters: MapParameters | None = None, **options: Any
) -> Figure:
    """Each layer's map at these times (by default two), on one scale. `options` as `field_maps`.

    A layer's density is relative to an even spread of its own cells.
    """
    chosen, layers = MapParameters.resolve(parameters, options), required(modes.layers)
    columns, rows, when = arrangement(len(layers), modes.times, times)
    relative, shown = chosen.field == "density", {}
    for index, (name, layer) in enumerate(layers.items()):
        own = with_named_field(layer.resized(modes.radius) if relative else layer, chosen.field)
        for step, t in enumerate(when):
            if own.times[0] <= t <= own.times[-1]:
                title = f"{plain(name, 18)}, {moment(t, modes.units)}"
                frame = snapshots(own, when[step : step + 1], chosen.l_max)
                shown[step * rows * columns + index] = views(frame, [title], chosen.defects)[0]
    if not shown:
        raise DataError("No layer has cells at these times. Choose others with `times`.")
    label = "Density (1 = even within the layer)" if relative else None
    sheet = MapSheet([view.modes for view in shown.values()], chosen, rows * len(when), columns, label=label)
    for slot, view in shown.items():
        sheet.show(slot, view)
    return sheet.figure


def layer_observables(modes: Modes) -> Figure:
    """The observables of each layer's modes, overlaid."""
    parts = [overlay_embryos([layer]) for layer in required(modes.layers).values()]
    names = [f"{index}: {plain(name, 28)}" for index, name in enumerate(modes.layers, 1)]
    return overlaid(parts, names, modes.units, modes.simulated, "t")
