"""The files of a study: its report, its tables and figures, its atlas, and each group's modes and flow."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from morphomodes import analysis
from morphomodes.core.folder import SUMMARY, write_summary
from morphomodes.core.notices import checks_behind
from morphomodes.core.progress import Progress
from morphomodes.figures import study as drawings
from morphomodes.figures import style
from morphomodes.parameters.study import ComparisonParameters
from morphomodes.report import methods, pictures
from morphomodes.report.checks import serious_first, severity_of
from morphomodes.report.document import filled
from morphomodes.report.study_methods import study_methods
from morphomodes.studies.answer import needed, when_and_where
from morphomodes.studies.comparison import LEVEL, MEASURES
from morphomodes.studies.result import StudyResult

FORMAT_VERSION = 1


def write_study(folder: Path, study: StudyResult, chosen: ComparisonParameters, progress: Progress) -> dict[str, Any]:
    """Into an empty folder. Gives the summary."""
    tables, drawn = _tables(study), {}
    for name, table in tables.items():
        (folder / name).write_bytes(analysis.encode_table(table, "csv", study.units, units_in_header=False))
    study.atlas.save(folder / "atlas.npz")
    for number, group in enumerate(study.groups, 1):
        study.modes[group].save(folder / f"group-{number}-modes.npz")
        if group in study.flows:
            study.flows[group].save(folder / f"group-{number}-flow.npz")
    for done, (name, draw) in enumerate((figures := _figures(study)).items()):
        progress("drawing figures", done / len(figures))
        (folder / f"{name}.pdf").write_bytes(style.encode(figure := draw(), "pdf", 300))
        drawn[name] = pictures.picture(figure, lossless=False)
    summary = _summary(study, chosen, tables, sorted([SUMMARY, "report.html", *(f.name for f in folder.iterdir())]))
    page = filled(
        "study.html",
        summary=summary,
        pictures=drawn,
        severities=[severity_of(warning, summary["checks"]) for warning in summary["warnings"]],
        places=[when_and_where(row, study.units) for row in summary["periods"]],
        titles=drawings.TITLES | {"delay": "Delay"},
        level=LEVEL,
        some_real=not all(each.common.simulated for each in study._embryos),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return summary | {"sha256": write_summary(folder, summary)}


def _tables(study: StudyResult) -> dict[str, pl.DataFrame]:
    units = {name: study.units.spell(unit) or None for name, unit in MEASURES.items()}
    unit = pl.col("measure").replace_strict(units, return_dtype=pl.String).alias("unit")
    long = study.embryos.unpivot(
        [name for name in MEASURES if name in study.embryos], index=["embryo", "name", "group"]
    )
    columns = (
        pl.when(pl.col("group") == group).then("value").alias(f"{group} (group {number})")
        for number, group in enumerate(study.groups, 1)
    )
    return {
        "tests.csv": study.tests.with_columns(unit),
        "embryos.csv": study.embryos,
        "curves.csv": study.curves,
        "maps.csv": study.maps,
        "periods.csv": study.periods,
        "fields.csv": study.fields,
        "measures-wide.csv": long.rename({"variable": "measure"}).select("measure", unit, "embryo", "name", *columns),
    }


def _figures(study: StudyResult) -> dict[str, Callable[[], Figure]]:
    figures: dict[str, Callable[[], Figure]] = {
        "groups": partial(drawings.group_maps, study),
        "measures": partial(drawings.measure_dots, study),
        "curves": partial(drawings.group_curves, study),
    }
    for number, group in enumerate(study.groups[1:], 2):
        for field in ("velocity", "density"):
            figures[f"group-{number}-{field}"] = partial(drawings.difference_maps, study, group, field)
    return figures


def _summary(
    study: StudyResult, chosen: ComparisonParameters, tables: dict[str, pl.DataFrame], files: list[str]
) -> dict[str, Any]:
    """Plain JSON values, with null for any number that is not finite."""
    checks, own_checks = (
        checks_behind(study.warnings),
        {each.embryo.number: each.embryo.checks for each in study._embryos},
    )
    own_units = MEASURES | {"stage": MEASURES["delay"]}
    units = (analysis.column_units(table, study.units, columns=own_units) for table in tables.values())
    summary = {
        "format": "morphomodes.study",
        "format_version": FORMAT_VERSION,
        "title": chosen.report_title or ", ".join(study.groups),
        "simulated": study.simulated,
        "answer": study.answer,
        "p": study.p,
        "design": study.design,
        "embryos_needed": needed(study._comparison),
        "warnings": serious_first(study.warnings, checks),
        "checks": checks,
        "groups": [
            {"name": name, "embryos": len(study.embryos.filter(group=name)), "variability": variability}
            for name, variability in study.variability.items()
        ],
        "tests": tables["tests.csv"].to_dicts(),
        "periods": study.periods.to_dicts(),
        "embryos": [row | {"checks": own_checks[row["embryo"]]} for row in study.embryos.to_dicts()],
        "parameters": chosen.model_dump(mode="json"),
        "versions": methods.versions(),
        "methods": study_methods(study),
        "citation": methods.CITATION,
        "files": files,
        "units": vars(study.units) | {"columns": {name: unit for own in units for name, unit in own.items() if unit}},
    }
    plain: dict[str, Any] = json.loads(json.dumps(summary), parse_constant=lambda _: None)
    return plain
