"""What the report shows of a flow, computed once for its tables and its figures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import polars as pl

from morphomodes import analysis
from morphomodes.analysis.flow.fates import Cloud, Marks, fate_table
from morphomodes.core.compilation import in_threads
from morphomodes.core.errors import ParameterError
from morphomodes.core.notices import Notice
from morphomodes.figures.defaults import map_times, spread_marks
from morphomodes.flow.model import Flow, movement_of, smoothing_of
from morphomodes.flow.results import FlowSummary
from morphomodes.parameters.flow import FateParameters
from morphomodes.parameters.report import ReportParameters
from morphomodes.report.tissue_tables import stacked

_HIGHEST_DEGREE = 8


@dataclass(frozen=True)
class FlowTables:
    flow: Flow
    summary: FlowSummary
    fields: dict[float, pl.DataFrame]
    rates: pl.DataFrame
    marks: Marks
    clouds: list[Cloud]
    fates: pl.DataFrame
    lines: pl.DataFrame
    matrix: pl.DataFrame
    programs: pl.DataFrame
    slip: pl.DataFrame | None
    """If there are layers."""
    warnings: list[str]

    @classmethod
    def of(cls, flow: Flow, chosen: ReportParameters) -> Self:
        marks = Marks(movement_of(flow), FateParameters(positions=spread_marks(flow).tolist()))
        jobs: list[Callable[[], Any]] = [partial(_fates, marks), partial(_rates, flow, chosen)]
        (clouds, fates), (rates, warnings) = in_threads(lambda job: job(), jobs)
        return cls(
            flow,
            flow.summary(),
            {t: analysis.flow_field(flow, t=t) for t in map_times(flow, None, chosen.report_maps).tolist()},
            rates,
            marks,
            clouds,
            fates,
            analysis.flow_lines(flow),
            pl.concat(analysis.flow_matrix(flow, t=t, l_max=_degree(flow)) for t in map_times(flow, None, 3).tolist()),
            analysis.flow_programs(flow),
            analysis.flow_slip(flow) if flow.layers else None,
            warnings,
        )

    @property
    def files(self) -> dict[str, pl.DataFrame]:
        layers = stacked({name: analysis.flow_rates(layer) for name, layer in self.flow.layers.items()})
        of_layers = {"flow-layers.csv": layers, "flow-slip.csv": self.slip}
        return {
            "flow-field.csv": pl.concat(self.fields.values()),
            "flow-rates.csv": self.rates,
            "flow-fates.csv": self.fates,
            "flow-lines.csv": self.lines,
            "flow-programs.csv": self.programs,
            "flow-dispersal.csv": analysis.flow_dispersal(self.flow),
            "flow-matrix.csv": self.matrix,
        } | {name: table for name, table in of_layers.items() if table is not None}


def _fates(marks: Marks) -> tuple[list[Cloud], pl.DataFrame]:
    clouds = list(marks.clouds())
    return clouds, fate_table(marks, clouds)


def _rates(flow: Flow, chosen: ReportParameters) -> tuple[pl.DataFrame, list[str]]:
    """Axes that turn out to mark no meridian must not cost a whole run its report."""
    try:
        return analysis.flow_rates(flow, dorsal=chosen.dorsal, body_axis=chosen.body_axis), []
    except ParameterError as error:
        return analysis.flow_rates(flow), [
            Notice.of("axes-left-out", "note", f"Convergence and extension along the body axes are left out. {error}")
        ]


def _degree(flow: Flow) -> int:
    """The run's, as far as a picture can show it and the kernel keeps it."""
    k, layout = smoothing_of(flow, None, None)
    return int(min(layout.l_max, _HIGHEST_DEGREE, k))
