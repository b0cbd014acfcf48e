"""summary.json: all that the report states, for programs. Later releases add keys and remove none."""

import json
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

import polars as pl

from morphomodes import analysis
from morphomodes.analysis.defects.correlation import Correlation
from morphomodes.analysis.symmetry import Event
from morphomodes.analysis.tables import POSITIONS
from morphomodes.core.progress import announce
from morphomodes.core.units import Units
from morphomodes.data.layout import Layout
from morphomodes.data.quality import QualitySummary, Range
from morphomodes.flow.results import FlowSummary
from morphomodes.matrix.results import ModelSummary, Score
from morphomodes.report import findings, methods, simulation
from morphomodes.report.checks import RunCheck, checks_of, serious_first
from morphomodes.report.run import Embryo, Run
from morphomodes.report.tissue_tables import TissueSummary

FORMAT_VERSION = 1


class Defects(TypedDict):
    per_frame: Range | None
    among_cells: Range | None
    frames_not_counted: dict[str, int]
    curl_correlation: Correlation


class ModelScore(Score):
    learned_from: bool


class EmbryoSummary(TissueSummary):
    name: str
    label: str
    simulated: bool
    model_solution: bool
    quality: QualitySummary | None
    modes: Mapping[str, Any]
    symmetry_events: list[Event]
    defects: Defects
    model_score: ModelScore | None


class RunSummary(TypedDict):
    format: str
    format_version: int
    title: str
    simulated: bool
    warnings: list[str]
    """The serious ones first."""
    checks: list[RunCheck]
    findings: list[findings.Finding]
    embryos: list[EmbryoSummary]
    comparison: list[dict[str, Any]] | None
    """The rows of distances.csv, where embryos count from 1."""
    perturbation: dict[str, simulation.Difference] | None
    model: ModelSummary | None
    flow: FlowSummary | None
    slip: list[dict[str, Any]] | None
    """The rows of `flow_slip`, if the flow has layers."""
    parameters: dict[str, Any]
    versions: dict[str, str]
    methods: str
    citation: str
    files: list[str]
    units: dict[str, Any]
    sha256: NotRequired[dict[str, str]]
    """Of the files, once they are written."""


def summarise(run: Run, tables: Mapping[str, pl.DataFrame]) -> RunSummary:
    """Plain JSON values, with null for any number that is not finite."""
    further = {field.name: field for one in run.embryos for field in (one.tissue.source or one.modes).further}
    new_warnings = announce(findings.new_warnings(run))
    checks = checks_of(run, new_warnings)
    units, layout = run.embryos[0].modes.units, Layout(1, tuple(further.values()))
    flow = None if run.flow is None else run.flow.flow
    of_flow = [table for file, table in tables.items() if file.startswith("flow-")]
    others = [table for file, table in tables.items() if not file.startswith(("flow-", "matrix"))]
    summary: RunSummary = {
        "format": "morphomodes.summary",
        "format_version": FORMAT_VERSION,
        "title": run.title,
        "simulated": run.simulated,
        "warnings": serious_first([*findings.inherited_warnings(run), *new_warnings], checks),
        "checks": checks,
        "findings": findings.findings(run),
        "embryos": [_embryo(embryo) for embryo in run.embryos],
        "comparison": None if run.distances is None else run.distances.to_dicts(),
        "perturbation": simulation.perturbation_effect(*run.pair) if run.pair else None,
        "model": None if run.model is None else run.model.summary(),
        "flow": None if run.flow is None else run.flow.summary,
        "slip": None if run.flow is None or run.flow.slip is None else run.flow.slip.to_dicts(),
        "parameters": {
            "embryos": [_settings(embryo.modes.provenance) for embryo in run.embryos],
            "learn": None if run.model is None else run.model.provenance.get("learn"),
            "learn_flow": None if flow is None else flow.provenance.get("learn_flow"),
            "report": run.parameters.model_dump(mode="json"),
        },
        "versions": methods.versions(),
        "methods": methods.methods(run),
        "citation": methods.CITATION,
        "files": [*tables, "summary.json", "report.html"],
        "units": {
            "length": units.length,
            "time": units.time,
            "columns": _units(others, units, layout=layout),
            "flow_columns": {} if flow is None else _units(of_flow, flow.units, columns=POSITIONS),
        },
    }
    plain: RunSummary = json.loads(json.dumps(summary, default=str), parse_constant=lambda _: None)
    return plain


def _units(tables: list[pl.DataFrame], units: Units, **known: Any) -> dict[str, str]:
    """Of each column that has one."""
    return {
        name: unit for table in tables for name, unit in analysis.column_units(table, units, **known).items() if unit
    }


def _settings(provenance: Mapping[str, Any]) -> dict[str, Any]:
    return {stage: record for stage, record in provenance.items() if stage not in ("quality", "checks")}


def _embryo(embryo: Embryo) -> EmbryoSummary:
    return {
        "name": embryo.modes.name,
        "label": embryo.label,
        "simulated": embryo.modes.simulated,
        "model_solution": embryo.solved,
        "quality": embryo.quality,
        "modes": embryo.modes.summary(),
        "symmetry_events": cast(list[Event], embryo.events.to_dicts()),
        "defects": {
            "per_frame": _range(embryo.counts["count"].drop_nulls()),
            "among_cells": _range(embryo.counts_among_cells),
            "frames_not_counted": embryo.flawed_frames,
            "curl_correlation": embryo.correlation,
        },
        "model_score": None if embryo.fit is None else {**embryo.fit.score, "learned_from": embryo.fit.learned},
        **embryo.tissue.summary(),
    }


def _range(counts: pl.Series) -> Range | None:
    return cast(Range, {"min": counts.min(), "median": counts.median(), "max": counts.max()}) if len(counts) else None
