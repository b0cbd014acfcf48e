"""`flow` asks a run's flow where cells go and how the tissue deforms. It answers on this machine."""

from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

import morphomodes as mm
from morphomodes.core.errors import ParameterError
from morphomodes.core.files import check_new, whole_file
from morphomodes.parameters.analysis import MAX_POINTS, TimeRange
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.figures import FigureName, FigureParameters, ImageFormat
from morphomodes.parameters.flow import (
    MAX_SPOTS,
    FateParameters,
    FlowFieldParameters,
    FlowMatrixParameters,
    FlowRateParameters,
    NapariParameters,
)
from morphomodes.pipeline.payload import existing
from morphomodes.pipeline.plan import FLOW
from morphomodes_cli import terminal
from morphomodes_cli.options import AsJson, Key, Panels, Server, connect, is_id, with_flags

if TYPE_CHECKING:
    import polars as pl

Question = Literal[
    "verdict", "field", "rates", "fates", "fate-cells", "lines", "programs", "dispersal", "matrix", "slip", "napari"
]
_QUESTIONS: dict[Question, tuple[type[Parameters], FigureName]] = {
    "verdict": (Parameters, "flow-maps"),
    "field": (FlowFieldParameters, "flow-maps"),
    "rates": (FlowRateParameters, "flow-rates"),
    "fates": (FateParameters, "flow-fates"),
    "fate-cells": (FateParameters, "flow-fates"),
    "lines": (TimeRange, "flow-lines"),
    "programs": (Parameters, "flow-programs"),
    "dispersal": (Parameters, "flow-dispersal"),
    "matrix": (FlowMatrixParameters, "flow-matrix"),
    "slip": (Parameters, "layer-slip"),
    "napari": (NapariParameters, "flow-fates"),
}
_PANELS: Panels = {
    "Fates": FateParameters,
    "Rates": FlowRateParameters,
    "Matrix": FlowMatrixParameters,
    "Field": FlowFieldParameters,
    "napari": NapariParameters,
}


@with_flags(_PANELS)
def flow(
    run: Annotated[str, typer.Argument(help="A run's folder or a flow.npz; on a server, a run's or flow's id.")],
    table: Annotated[
        Question, typer.Argument(metavar="TABLE", help=f"One of: {', '.join(_QUESTIONS)}.", show_choices=False)
    ] = "verdict",
    *,
    positions: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z|FILE", help="A place in the tracks' coordinates, or a CSV file. Can be repeated."),
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="TIME", help="When fates, lines or rates begin. Default: the first frame.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(metavar="TIME", help="When they end; for origins, earlier. Default: the last frame.")
    ] = None,
    t: Annotated[
        float | None, typer.Option("--t", metavar="TIME", help="That of a field or a matrix. Default: the middle.")
    ] = None,
    region_radius: Annotated[
        float | None, typer.Option(metavar="LENGTH", help="Around each position of fates, or the centre of rates.")
    ] = None,
    layer: Annotated[str | None, typer.Option(metavar="NAME", help="Ask the flow of one layer of cells.")] = None,
    tracks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For napari: the tracker's file. Default: the run's own.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save the table: .csv, .json or .parquet. For napari, a new folder or a .zip."
        ),
    ] = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Save its figure: .png, .svg or .pdf.")] = None,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Print the verdict of a run's flow, or one of its tables, such as fates. Or export layers for napari."""
    own = {"positions": positions, "start": start, "end": end, "t": t, "region_radius": region_radius}
    options |= {name: value for name, value in own.items() if value is not None}
    _check_question(table, options, saved=out is not None, drawn=figure is not None)
    if table == "napari":
        _for_napari(run, tracks, out, figure, options | {"layer": layer}, server, key, as_json=as_json)
        return
    if tracks:
        raise ParameterError(f"--tracks does not apply to the {table}. Leave it out, or ask for: napari.")
    _check_new(out, ("csv", "json", "parquet"))
    _check_new(figure, get_args(ImageFormat))
    learned = _load(run, server, key).of_layer(layer)
    if positions:
        options["positions"] = _positions(positions, learned, MAX_POINTS if table == "field" else MAX_SPOTS)
    with terminal.quiet_library():
        rows = None if table == "verdict" else _table(learned, table, options)
        files = {figure: _figure(learned, table, options, figure)} if figure else {}
    terminal.warn(learned.warnings)
    if out and rows is not None:
        files = {out: _encoded(rows, learned, out.suffix[1:].lower()), **files}
    with ExitStack() as all_or_none:
        for path, content in files.items():
            draft = all_or_none.enter_context(whole_file(path, replace=False))
            draft.write(content)
            draft.flush()
    if out:
        terminal.say_paths(list(files), as_json=as_json)
    elif rows is not None:
        terminal.say(_encoded(rows, learned, "json" if as_json else "csv").decode().rstrip("\n"))
    elif as_json:
        terminal.say_json({**learned.summary(), "warnings": list(learned.warnings)})
    else:
        terminal.say(learned.verdict)


def _for_napari(
    run: str,
    file: Path | None,
    out: Path | None,
    figure: Path | None,
    options: dict[str, Any],
    server: str | None,
    key: str | None,
    *,
    as_json: bool,
) -> None:
    from morphomodes_cli.for_napari import export, tracks_of

    if out is None or figure:
        raise ParameterError("The layers for napari are files, and have no figure. Give only `out`: a new folder.")
    check_new(out)
    learned = _load(run, server, key)
    if "positions" in options:
        options["positions"] = _positions(options["positions"], learned, MAX_SPOTS)
    chosen = NapariParameters.resolve(options=options)
    with terminal.quiet_library():
        paths, warnings = export(out, tracks_of(run, file, learned, server, key), learned, chosen)
    terminal.warn([*learned.warnings, *warnings])
    terminal.say_paths(paths, as_json=as_json)


def _check_question(table: Question, options: dict[str, Any], *, saved: bool, drawn: bool) -> None:
    taken = _QUESTIONS[table][0].model_fields
    for name in options:
        if name not in taken:
            others = [other for other, (model, _) in _QUESTIONS.items() if name in model.model_fields]
            raise ParameterError(
                f"`{name}` does not apply to the {table}. Leave it out, or ask for: {', '.join(others)}."
            )
        if drawn and name not in ("t", *FigureParameters.model_fields):
            raise ParameterError(f"The figure cannot follow `{name}`. Ask for the table and the figure separately.")
    if saved and table == "verdict":
        raise ParameterError("`out` saves a table, and none is named. Name one after the run, such as rates.")


def _check_new(path: Path | None, formats: Collection[str]) -> None:
    if path and path.suffix[1:].lower() not in formats:
        raise ParameterError(f"The ending of {path} names no format. Choose from: .{', .'.join(formats)}.")
    if path:
        check_new(path)


def _load(run: str, server: str | None, key: str | None) -> "mm.Flow":
    if is_id(run):
        with connect(server, key) as client:
            return client.load_flow(run)
    [path] = existing([Path(run)])
    if path.is_dir() and not (path / FLOW).exists():
        raise ParameterError(f"{path} holds no {FLOW}. Run the embryo again, with `until` at flow or model.")
    return mm.Flow.load(path / FLOW if path.is_dir() else path)


def _positions(given: list[str], learned: "mm.Flow", most: int) -> list[Any]:
    from morphomodes_cli.positions import gather

    positions = gather(given, learned.units.length)
    if len(positions) > most:
        raise ParameterError(f"`positions` holds {len(positions)}, and this table takes {most}. Give fewer at a time.")
    return positions


def _table(learned: "mm.Flow", table: Question, options: dict[str, Any]) -> "pl.DataFrame":
    rows: pl.DataFrame = getattr(mm.analysis, f"flow_{table.replace('-', '_')}")(learned, **options)
    if table == "fates" and (lost := rows["leaves_data"].sum()):
        warning = (
            f"{lost} of {len(rows)} paths pass where or when no cells were seen, so their fates are a guess. The "
            "column 'leaves_data' marks them."
        )
        terminal.warn([warning])
    return rows


def _encoded(rows: "pl.DataFrame", learned: "mm.Flow", format: Any) -> bytes:
    from morphomodes.analysis.tables import POSITIONS

    return mm.analysis.encode_table(rows, format, learned.units, columns=POSITIONS)


def _figure(learned: "mm.Flow", table: Question, options: dict[str, Any], path: Path) -> bytes:
    """The map of a field shows the whole embryo, whatever positions its table has."""
    chosen = {name: value for name, value in options.items() if name != "t" and table != "field"}
    chosen |= {"times": [options["t"]]} if "t" in options else {}
    return mm.figures.render_figure(_QUESTIONS[table][1], flow=learned, format=path.suffix[1:].lower(), **chosen)
