"""The figures of the report. The template holds their captions."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from morphomodes import figures
from morphomodes.figures import fit, series
from morphomodes.figures.defaults import chosen_times, spread_frames
from morphomodes.figures.division import division_sheet
from morphomodes.figures.evidence import check_evidence, has_evidence
from morphomodes.figures.flow.curves import program_sheet, rate_panels
from morphomodes.figures.flow.fates import fate_sheet
from morphomodes.figures.flow.layers import slip_panel
from morphomodes.figures.flow.maps import field_sheet, line_sheet
from morphomodes.figures.flow.matrices import matrix_panels
from morphomodes.figures.shape import shape_panels
from morphomodes.figures.signals import drift_panel
from morphomodes.flow.model import is_confirmed
from morphomodes.parameters.figures import MapParameters
from morphomodes.report.run import Embryo, Run

_DPI = 160


@dataclass(frozen=True)
class Picture:
    source: str
    """A data URL."""
    width: int
    height: int


Plan = tuple[str, Callable[[], Figure]]
"""The name by which the template asks for a figure, and how to draw it."""


def picture(figure: Figure, lossless: bool) -> Picture:
    """As a PNG, or as a WebP of under half the size."""
    kind, settings = ("png", {}) if lossless else ("webp", {"quality": 85, "method": 2})
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=_DPI, pil_kwargs=settings)
    source = f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
    width, height = (round(_DPI * inches) for inches in figure.get_size_inches())
    return Picture(source, width, height)


def embryo_figures(embryo: Embryo, maps: int) -> Iterator[Plan]:
    modes, times = embryo.modes, chosen_times(embryo.modes.times, None, maps)
    if embryo.cells is not None:
        shown = [check for check in embryo.cells.provenance.get("checks", ()) if check["severity"] == "serious"]
        for index, check in enumerate(list(filter(has_evidence, shown))[:3]):
            yield f"evidence {index} {check['code']}", partial(check_evidence, embryo.cells, check)
    yield "map", partial(figures.field_maps, modes, times)
    if modes.shape is not None:
        yield "surface", partial(figures.surface_views, modes, times[spread_frames(len(times), 4)])
    for field in modes.further:
        yield f"map, field={field.name}", partial(figures.field_maps, modes, times, field=field.name, defects=False)
    yield "shares", partial(figures.power_spectra, modes, relative=True)
    yield "spectra", partial(figures.power_spectra, modes)
    yield "flow", partial(figures.flow_observables, modes)
    yield "defects", partial(series.defects_alone, modes, embryo.defects)
    yield "modes", partial(figures.mode_heat_map, modes)
    yield from _tissue_figures(embryo)
    if embryo.cells is not None and embryo.cells.quality is not None:
        yield "quality", partial(figures.quality_checks, embryo.cells)
    if embryo.cells is not None:
        yield "cells", partial(figures.cells_on_sphere, embryo.cells)
    if embryo.fit is not None:
        yield "model-curves", partial(fit.fit_curves, embryo.fit)
        yield "model-maps", partial(fit.fit_maps, embryo.fit, None, MapParameters())


def _tissue_figures(embryo: Embryo) -> Iterator[Plan]:
    modes, tables = embryo.modes, embryo.tissue
    if tables.shape is not None and tables.shape_modes is not None:
        yield "shape", partial(shape_panels, modes, tables.shape, tables.shape_modes)
    if embryo.cells is not None and tables.division is not None and tables.division_map is not None:
        yield "division", partial(division_sheet, embryo.cells, tables.division, tables.division_map)
    if tables.source is not None and tables.source is not modes:
        middle = modes.times[spread_frames(len(modes.times), 2, len(modes.times) // 4)]  # a slope is noisy at the ends
        yield "source", partial(figures.field_maps, modes, middle, field="source", streamlines=False, defects=False)
    if tables.drifts is not None:
        yield "signal-drift", partial(drift_panel, modes, tables.drifts)
    if modes.layers:
        yield "layer-maps", partial(figures.layer_maps, modes, defects=False)
        yield "layer-modes", partial(figures.layer_observables, modes)


def run_figures(run: Run) -> Iterator[Plan]:
    if len(run.embryos) > 1:
        named = [embryo.modes.replace(name=embryo.member.group or embryo.modes.name) for embryo in run.embryos]
        yield "comparison", partial(figures.embryo_comparison, named)
    if tables := run.flow:
        flow = tables.flow
        yield "flow-maps", partial(field_sheet, flow, tables.fields, "speed")
        if is_confirmed(flow):  # else these would only show noise
            yield "flow-rates", partial(rate_panels, flow, tables.rates)
            yield "flow-lines", partial(line_sheet, flow, tables.lines)
            yield "flow-matrix", partial(matrix_panels, flow, tables.matrix)
        if len(tables.programs):
            yield "flow-programs", partial(program_sheet, flow, tables.programs)
        if tables.slip is not None:
            yield "layer-flows", partial(figures.layer_flow_maps, flow)
            yield "layer-slip", partial(slip_panel, flow, tables.slip)
        yield "flow-fates", partial(fate_sheet, flow, tables.marks, tables.clouds, tables.fates)
        yield "flow-dispersal", partial(figures.flow_dispersal_curve, flow)
    if run.model is not None:
        yield "matrix", partial(figures.coupling_matrix, run.model)
        yield "eigenvalues", partial(figures.eigenvalue_plane, run.model)
        yield "greens-functions", partial(figures.greens_functions, run.model)
