"""A model's own solution beside the data that it starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.data.layout import FIELDS
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.labels import clock, mode_name, moment, scaled_unit
from morphomodes.figures.maps import chosen_times, snapshots
from morphomodes.figures.sheet import MapSheet, View, views
from morphomodes.matrix.model import Model
from morphomodes.parameters.figures import MapParameters

DIVERGED = "Model: diverged before this time"
_MODES_PER_FIELD = 2


@dataclass(frozen=True)
class Fit:
    """The data, the model's solution from the data's first training frame, and the model's score on the data."""

    data: Modes
    """With the model's degrees only, so that like is compared with like."""
    solution: Modes
    """It ends early if it diverges."""
    score: dict[str, Any]
    learned: bool
    """Whether the model was learned from this data."""

    @classmethod
    def of(cls, model: Model, modes: Modes) -> Self:
        score, data = model.score(modes), modes.truncated(model.layout.l_max)
        try:
            solution = model.simulate(modes)
        except ParameterError:  # scoring has accepted the modes, so the solution diverges within one step
            solution = snapshots(data, np.array([score["times"]["start"]]), None)
        return cls(data, solution, score, any(_same(score, own) for own in model.summary()["embryos"]))

    def views(self, times: Floats, titles: Sequence[str], chosen: MapParameters) -> list[View]:
        """The solution at those of the times that it reaches."""
        reached = times[times <= self.solution.times[-1]]
        if not len(reached):
            return []
        return views(snapshots(self.solution, reached, chosen.l_max), titles[: len(reached)], chosen.defects)


def _same(score: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two scores are of the same data, turned the same way. Their names would not tell."""
    first, second = (
        np.array([list(each["errors"]["training"][guess].values()) for guess in ("model", "hold")], float)
        for each in (score, other)
    )
    return np.allclose(first, second, rtol=1e-4, atol=1e-6, equal_nan=True)


def model_curves(model: Model, modes: Modes) -> Figure:
    """The two strongest modes of each field: the data with its sampling error, and the model's own solution.

    The axes follow the data, so a model that blows up leaves its panel.
    """
    return fit_curves(Fit.of(model, modes))


def fit_curves(fit: Fit) -> Figure:
    data, solution, split = fit.data, fit.solution, fit.score["times"]["split"] if fit.learned else None
    figure, grid = style.panels(_MODES_PER_FIELD, 3, height=1.2)
    sizes = np.square(data.values).sum(axis=0)
    for column, field in enumerate(FIELDS):
        part = data.layout.varying(field)
        for row, mode in enumerate(part.start + np.argsort(-sizes[part], kind="stable")[:_MODES_PER_FIELD]):
            _compare(grid[3 * row + column], data, solution, int(mode), split)
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=style.INK, linewidth=1.2), "data" + ("" if data.errors is None else " ± 1 s.d.")),
        (
            Line2D([], [], color=style.VERMILION, linewidth=1.4, linestyle=(0, (4, 1.5))),
            "model" if fit.learned else "model, learned from other data",
        ),
    ]
    if fit.learned:
        entries.append((Patch(facecolor=style.PALE, alpha=0.5), "after the training frames"))
    style.legend(figure, entries)
    return style.stamp(figure, data.simulated)


def _compare(axes: Axes, data: Modes, solution: Modes, mode: int, split: float | None) -> None:
    field = FIELDS[data.layout.fields[mode]]
    factor, unit = scaled_unit(data.values[:, mode], data.units.of(field))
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
    solved = fit.views(wanted, [f"Model, {when}" for when in moments], chosen)
    shape = (1, 2) if columns == 1 else (2 * -(-len(wanted) // columns), columns)
    sheet = MapSheet(measured, chosen, *shape, beside=solved)
    for index, view in enumerate(views(measured, [f"Data, {when}" for when in moments], chosen.defects)):
        slot = index + index // columns * columns
        sheet.show(slot, view)
        if index < len(solved):
            sheet.show(slot + columns, solved[index])
        else:
            sheet.title(slot + columns, DIVERGED)
    return sheet.figure
