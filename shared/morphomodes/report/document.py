"""report.html: the template, filled in. Jinja escapes every value, so users' text stays text."""

import json
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from morphomodes.core.progress import Progress
from morphomodes.core.units import amount
from morphomodes.figures.wording import clock, number, percent, rounded_time, surface_name
from morphomodes.report import flow_findings, pictures
from morphomodes.report.checks import severity_of
from morphomodes.report.globe import globe_data
from morphomodes.report.run import Run
from morphomodes.report.summary import RunSummary

_PICTURE_BYTES = 3_200_000
"""With the globes, this keeps the report under 5 MB."""


def render_report(run: Run, summary: RunSummary, progress: Progress) -> str:
    shared, *own = _draw(run, progress) if run.parameters.report_figures else [{}]
    return filled(
        "report.html",
        summary=summary,
        labels=[embryo.label for embryo in run.embryos],
        surfaces=[None if embryo.modes.shape is None else surface_name(embryo.modes) for embryo in run.embryos],
        severities=[severity_of(warning, summary["checks"]) for warning in summary["warnings"]],
        own_units=[embryo.member.own_units for embryo in run.embryos],
        simulation=run.simulation is not None,
        clock_notes=[embryo.clock_note for embryo in run.embryos],
        turns=[(e.label, e.alignment["angle"]) for e in run.embryos if e.alignment and e.alignment["align_rotation"]],
        embryo_pictures=own,
        run_pictures=shared,
        flow=run.flow and run.flow.flow,
        flow_facts=flow_findings.facts(run.flow) if run.flow else [],
        globe=globe_data(run),
        script="\n".join(map(_text, ("harmonics.js", "globe.js", "shape.js", "viewer.js"))),
    )


def _draw(run: Run, progress: Progress) -> list[dict[str, pictures.Picture]]:
    """The figures of the whole run, and then those of as many embryos as there is room for."""
    plans = [pictures.run_figures(run), *(pictures.embryo_figures(e, run.parameters.report_maps) for e in run.embryos)]
    drawn: list[dict[str, pictures.Picture]] = []
    room, first = _PICTURE_BYTES, run.embryos[0].modes
    lossless = len(run.embryos) == 1 and not (first.shape or first.layers or first.further or first.j1 == "sources")
    for index, plan in enumerate(map(list, plans)):
        drawn.append({})
        for done, (name, draw) in enumerate(plan):
            progress("drawing figures", (index + done / len(plan)) / len(plans))
            drawn[-1][name] = pictures.picture(draw(), lossless)
        size = sum(len(picture.source) for picture in drawn[-1].values())
        room -= size
        if index and room < size:
            break
    return drawn


def _text(name: str) -> str:
    return (resources.files("morphomodes.report") / "page" / name).read_text(encoding="utf-8")


def filled(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(css=_text("report.css"), **values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_text),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": percent, "amount": amount, "settings": _settings}
    environment.filters |= {"clock": clock, "rounded_time": rounded_time}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _settings(record: Any, prefix: str = "") -> Iterator[tuple[str, str | None]]:
    """The leaves of nested parameters, as names and text. summary.json has them at full precision."""
    if isinstance(record, Mapping):
        for name, value in record.items():
            yield from _settings(value, f"{prefix}.{name}" if prefix else name)
    else:
        yield prefix, None if record is None else _setting(record)


def _setting(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_setting, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
