"""A model's own solution, drawn beside the data that it starts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from morphomodes.analysis.fit import Fit
from morphomodes.analysis.time_range import snapshots
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import chosen_times
from morphomodes.figures.labels import mode_name, moment, scaled_unit
from morphomodes.figures.sheet import MapSheet, View, views
from morphomodes.figures.wording import clock
from morphomodes.matrix.model import Model
from morphomodes.parameters.figures import MapParameters

DIVERGED = "Model: diverged before this time"
_MODES_PER_FIELD = 2


def solved_views(fit: Fit, times: Floats, titles: Sequence[str], chosen: MapParameters) -> list[View]:
    """The solution at those of the times that it reaches."""
    reached = times[times <= fit.solution.times[-1]]
    if not len(reached):
        return []
    return views(snapshots(fit.solution, reached, chosen.l_max), titles[: len(reached)], chosen.defects)


def model_curves(model: Model, modes: Modes) -> Figure:
    """The two strongest modes of each field: the data with its sampling error, and the model's own solution.

    The axes follow the data, so a model that blows up leaves its panel.
    """
    return fit_curves(Fit.of(model, modes))


def fit_curves(fit: Fit) -> Figure:
    data, solution, split = fit.data, fit.solution, fit.score["times"]["split"] if fit.learned else None
    figure, grid = style.panels(_MODES_PER_FIELD, len(data.layout.names), height=1.2)
    sizes = np.square(data.values).sum(axis=0)
    for column, field in enumerate(data.layout.names):
        part = data.layout.varying(field)
        for row, mode in enumerate(part.start + np.argsort(-sizes[part], kind="stable")[:_MODES_PER_FIELD]):
            _compare(grid[len(data.layout.names) * row + column], data, solution, int(mode), split)
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=style.INK, linewidth=1.2), "data" + ("" if data.errors is None else " ± 1 s.d.")),
        (
            Line2D([], [], color=style.VERMILION, linewidth=1.4, linestyle=(0, (4, 1.5))),
            "model" if fit.learned else "model, learned from other data",
        ),
    ]
    if fit.learned:
        entries.append((Patch(facecolor=style.PALE, alpha=0.5), "after the training frames"))
    return style.finish(figure, data.simulated, entries)


def _compare(axes: Axes, data: Modes, solution: Modes, mode: int, split: float | None) -> None:
    field = list(data.layout)[data.layout.fields[mode]]
    factor, unit = scaled_unit(data.values[:, mode], data.units.spell(field.unit))
    measured = data.values[:, mode] / factor
    error = None if data.errors is None else data.errors[:, mode] / factor
    style.curve(axes, data.times, measured, error, color=style.INK, linewidth=1.0)
    low, high = axes.get_ylim()
    # A mode that hardly changes must not be magnified until its rounding error looks like dynamics.
    slack = max(0.2 * np.abs(measured).max() - (high - low), 0) / 2
    low, high = low - slack, high + slack
    reach = (high - low) / 2
    solved = np.clip(solution.values[:, mode] / factor, low - 100 * reach, high + 100 * reach)
    style.curve(axes, solution.times, solved, color=style.VERMILION, linewidth=1.4, linestyle=(0, (4, 1.5)))
    axes.set_ylim(
        np.clip(solved.min() - reach / 10, low - reach, low), np.clip(solved.max() + reach / 10, high, high + reach)
    )
    if split is not None:
        axes.axvspan(split, data.times[-1], color=style.PALE, alpha=0.5, linewidth=0, zorder=0)
    style.over_time(axes, data.times, data.units, mode_name(data.labels[mode]), unit)


def model_maps(
    model: Model, modes: Modes, times: ArrayLike | None = None, parameters: MapParameters | None = None, **options: Any
) -> Figure:
    """Maps of the data above those of the model, on the data's colour scale. `options` as `field_maps`."""
    return fit_maps(Fit.of(model, modes), times, MapParameters.resolve(parameters, options))


def fit_maps(fit: Fit, times: ArrayLike | None, chosen: MapParameters) -> Figure:
    start = fit.solution.times[0]
    if times is None:
        # The solution starts from the data, so its first frame would agree whatever the model.
        later = fit.data.times[fit.data.times > start]
        times = later[np.round((len(later) - 1) * np.array([0.2, 0.55, 0.9])).astype(int)]
    wanted = chosen_times(fit.data.times, times, 3)
    if wanted[0] < start:
        raise ParameterError(
            f"The model starts at t = {clock(start)}, its first training frame. Choose times from then on."
        )
    measured, columns = snapshots(fit.data, wanted, chosen.l_max), min(len(wanted), 3)
    moments = [moment(time, measured.units) for time in wanted]
    solved = solved_views(fit, wanted, [f"Model, {when}" for when in moments], chosen)
    shape = (1, 2) if columns == 1 else (2 * -(-len(wanted) // columns), columns)
    sheet = MapSheet([measured], chosen, *shape, beside=solved)
    for index, view in enumerate(views(measured, [f"Data, {when}" for when in moments], chosen.defects)):
        slot = index + index // columns * columns
        sheet.show(slot, view)
        if index < len(solved):
            sheet.show(slot + columns, solved[index])
        else:
            sheet.title(slot + columns, DIVERGED)
    return sheet.figure
