"""Every figure by its name, for callers that hold results and a request: the HTTP service and the command."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from matplotlib.figure import Figure

from morphomodes import analysis, figures
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.progress import Progress, part, silent
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.figures.style import encode
from morphomodes.flow.model import Flow
from morphomodes.matrix.model import Model
from morphomodes.parameters.figures import FIGURES, Entry, FigureName, FigureParameters
from morphomodes.parameters.flow import FlowRateParameters

if TYPE_CHECKING:
    from morphomodes.analysis import ParameterStudy

_Name = TypeVar("_Name", bound=str)
_KINDS = {"modes": Modes, "model": Model, "cells": Cells, "flow": Flow}
_MAKERS = {"modes": "coarsen", "model": "learn", "cells": "preprocess", "flow": "learn_flow"}


def check_request(name: _Name, entries: Mapping[_Name, Entry], noun: str, given: Mapping[str, object]) -> None:
    """Refuse an unknown name, and a request that lacks a result that the figure or movie is drawn from."""
    if name not in entries:
        raise ParameterError(f"There is no {noun} '{name}'. Choose from: {', '.join(entries)}.")
    missing = [need for need in entries[name].needs if not isinstance(given[need], _KINDS[need])]
    if missing:
        listed = " and ".join(f"{need} (made by {_MAKERS[need]})" for need in missing)
        raise ParameterError(f"The {noun} '{name}' is drawn from {' and '.join(entries[name].needs)}. Give {listed}.")


@dataclass(frozen=True)
class _Request:
    """The inputs of a figure. Those that it does not need may be None."""

    embryos: Sequence[Modes]
    model: Any
    cells: Any
    flow: Any
    chosen: FigureParameters
    given_study: "ParameterStudy | None"
    progress: Progress

    @property
    def modes(self) -> Modes:
        return self.truncated[0]

    @property
    def truncated(self) -> list[Modes]:
        return [each.truncated(self.chosen.l_max or each.l_max) for each in self.embryos]

    @property
    def time(self) -> float | None:
        if self.chosen.times is not None and len(self.chosen.times) > 1:
            raise ParameterError(f"This figure shows one time, and `times` has {len(self.chosen.times)}. Give one.")
        return self.chosen.times[0] if self.chosen.times else None

    @property
    def study(self) -> "ParameterStudy":
        return self.given_study or analysis.choose_parameters(self.cells, progress=part(self.progress, 0, 0.9))


def _kernels(request: _Request) -> Figure:
    modes = request.modes
    if modes.k is None:
        raise DataError("These modes record no kernel, because they were not made from cells. Make them with coarsen.")
    return figures.smoothing_kernels(modes.k, modes.l_max, modes.radius, modes.units.length)


_DRAW: dict[FigureName, Callable[[_Request], Figure]] = {
    "cells": lambda r: figures.cells_on_sphere(r.cells, r.chosen.times),
    "quality": lambda r: figures.quality_checks(r.cells),
    "kernels": _kernels,
    "map": lambda r: figures.field_maps(r.modes, r.chosen.times, r.chosen),
    "build-up": lambda r: figures.degree_build_up(r.modes, r.time, r.chosen),
    "modes": lambda r: figures.mode_heat_map(r.modes),
    "spectra": lambda r: figures.power_spectra(r.modes, r.chosen.relative),
    "flow": lambda r: figures.flow_observables(r.modes),
    "defects": lambda r: figures.defect_history(r.modes),
    "comparison": lambda r: figures.embryo_comparison(r.truncated),
    "matrix": lambda r: figures.coupling_matrix(r.model),
    "eigenvalues": lambda r: figures.eigenvalue_plane(r.model),
    "greens-functions": lambda r: figures.greens_functions(r.model),
    "model-curves": lambda r: figures.model_curves(r.model, r.embryos[0]),
    "model-maps": lambda r: figures.model_maps(r.model, r.embryos[0], r.chosen.times, r.chosen),
    "landscapes": lambda r: figures.parameter_landscapes(r.study),
    "neighbours": lambda r: figures.neighbouring_kernels(r.study),
    "flow-maps": lambda r: figures.flow_maps(r.flow, r.chosen.times, r.chosen.quantity),
    "flow-rates": lambda r: figures.flow_rate_curves(
        r.flow, **r.chosen.model_dump(include=set(FlowRateParameters.model_fields))
    ),
    "flow-fates": lambda r: figures.flow_fate_maps(
        r.flow, r.chosen.positions, r.chosen.start, r.chosen.end, r.chosen.region_radius or 0.0
    ),
    "flow-lines": lambda r: figures.flow_line_maps(r.flow, r.chosen.start, r.chosen.end),
    "flow-programs": lambda r: figures.flow_program_maps(r.flow),
    "flow-dispersal": lambda r: figures.flow_dispersal_curve(r.flow),
    "flow-matrix": lambda r: figures.flow_matrices(r.flow, r.chosen.times, r.chosen.l_max),
    "surface": lambda r: figures.surface_views(r.modes, r.chosen.times, r.chosen.field),
    "shape": lambda r: figures.shape_history(r.modes),
    "division": lambda r: figures.division_and_loss(r.cells, r.chosen.start, r.chosen.end),
    "signal-drift": lambda r: figures.signal_drifts(r.modes, r.chosen.start, r.chosen.end),
    "layer-maps": lambda r: figures.layer_maps(r.modes, r.chosen.times, r.chosen),
    "layer-modes": lambda r: figures.layer_observables(r.modes),
    "layer-flows": lambda r: figures.layer_flow_maps(r.flow, r.chosen.times),
    "layer-slip": lambda r: figures.layer_slip(r.flow),
}


def draw_figure(
    name: FigureName,
    parameters: FigureParameters | None = None,
    *,
    modes: Modes | Sequence[Modes] | None = None,
    model: Model | None = None,
    cells: Cells | None = None,
    flow: Flow | None = None,
    study: "ParameterStudy | None" = None,
    progress: Progress = silent,
    **options: Any,
) -> Figure:
    """The figure of this name, from whichever of `modes`, `model`, `cells` and `flow` it needs.

    Only "comparison" uses more than the first of several modes. A `study` from `analysis.choose_parameters` replaces
    the cells for the figures that would compute one. `options` are the fields of `FigureParameters`.
    """
    chosen = FigureParameters.resolve(parameters, options)
    embryos = [modes] if isinstance(modes, Modes) else list(modes or ())
    if study is None or name not in ("landscapes", "neighbours"):
        given = {"modes": next(iter(embryos), None), "model": model, "cells": cells, "flow": flow}
        check_request(name, FIGURES, "figure", given)
    if (layer := chosen.layer) is not None:
        needs = FIGURES[name].needs
        if "model" in needs or name.startswith("layer-") or study is not None:
            raise ParameterError(f"The figure '{name}' is not drawn for a single layer. Leave out `layer`.")
        embryos = [each.of_layer(layer) for each in embryos if "modes" in needs]
        cells = cells.of_layer(layer) if cells is not None and "cells" in needs else None
        flow = flow.of_layer(layer) if flow is not None and "flow" in needs else None
    progress("drawing", 0.0)
    return _DRAW[name](_Request(embryos, model, cells, flow, chosen, study, progress))


def render_figure(name: FigureName, parameters: FigureParameters | None = None, **arguments: Any) -> bytes:
    """`draw_figure`, with the same arguments, as the bytes of a PNG, SVG or PDF file."""
    figure = draw_figure(name, parameters, **arguments)
    chosen = FigureParameters.resolve(parameters, {key: arguments[key] for key in arguments.keys() & {"format", "dpi"}})
    return encode(figure, chosen.format, chosen.dpi)
