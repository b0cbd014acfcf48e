"""`simulate` runs a learned model forward, and `example` writes simulated tracks to try things on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import morphomodes as mm
from morphomodes.core.errors import ParameterError
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.pipeline.folder import RECIPE, arriving, check_room, make_room
from morphomodes.pipeline.payload import existing
from morphomodes.pipeline.plan import MODEL, MODES, report_files
from morphomodes_cli import terminal
from morphomodes_cli.options import AsJson, Key, Server, connect, with_flags
from morphomodes_cli.remote import await_item


@with_flags({"Simulation": SimulateParameters})
def simulate(
    model: Annotated[str, typer.Argument(help="A run's folder or a model.npz; on a server, a run's or model's id.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the simulated modes and their report.")],
    start: Annotated[
        str | None, typer.Option(help="Another embryo to start from: a run's folder or a modes.npz, or their ids.")
    ] = None,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Run a learned model forward, from its own embryo or another, and report on the simulated modes."""
    chosen = _with_control(SimulateParameters.resolve(options=options))
    if (out / RECIPE).exists():
        raise ParameterError(f"{out} holds a run, whose measured modes would be overwritten. Choose another --out.")
    remote = model.startswith(("model-", "run-")) and not Path(model).exists()
    inputs = [] if remote else [_stored(Path(model), MODEL), *([_stored(Path(start), MODES)] if start else [])]
    check_room(out, [*report_files(len(chosen), model=False), MODES], inputs)
    with arriving(out) as incoming:
        summary = _on_server(model, start, chosen, incoming, server, key) if remote else _here(inputs, chosen, incoming)
        make_room(out, incoming, inputs)
    terminal.tell(summary["findings"], summary["warnings"], ["changed start", "unchanged start"])
    report = str((out / "report.html").absolute())
    if as_json:
        files = [str(out / name) for name in (*summary["files"], MODES)]
        terminal.say_json(
            {"report": report, "files": files} | {part: summary[part] for part in ("findings", "warnings")}
        )
    else:
        terminal.say(report)


def _with_control(chosen: SimulateParameters) -> list[SimulateParameters]:
    """A changed start means little without the unchanged one beside it."""
    control = chosen.model_copy(update={"rotate_degrees": 0.0, "remove_share": 0.0})
    return [chosen, control] if chosen.rotate_degrees or chosen.remove_share else [chosen]


def _here(inputs: list[Path], chosen: list[SimulateParameters], out: Path) -> Mapping[str, Any]:
    model, start = mm.Model.load(inputs[0]), next(map(mm.Modes.load, inputs[1:]), None)
    with terminal.quiet_library(), terminal.progress() as progress:
        solutions = [model.simulate(start, each) for each in chosen]
        summary = mm.write_report(out, solutions, progress=progress)
    solutions[0].save(out / MODES)
    return summary


def _stored(path: Path, name: str) -> Path:
    return existing([path / name if path.is_dir() else path])[0]


def _on_server(
    model: str, start: str | None, chosen: list[SimulateParameters], out: Path, server: str | None, key: str | None
) -> Mapping[str, Any]:
    from morphomodes_cli.results import download_files

    with connect(server, key) as client:
        inputs = client.part(model, "model"), client.part(start, "modes") if start else None
        solutions = [client.simulate(*inputs, **each.model_dump(mode="json")) for each in chosen]
        report = await_item(client, client.start("analyses/report", modes=solutions))
        download_files(client, report, out)
        client.download(solutions[0], MODES, out / MODES)
    terminal.note(f"The simulated modes are {solutions[0].id}")
    return report.summary or {}


@with_flags({"Simulation": GastrulaParameters})
def example(file: Annotated[Path, typer.Argument(help="The CSV file to write.")], *, options: dict[str, Any]) -> None:
    """Write a simulated gastrula as a tracker would report it, to try the other commands on."""
    if file.exists():
        raise ParameterError(f"{file} exists already. Choose another name, or remove it.")
    mm.simulate_gastrula(**options).to_csv(file)
    terminal.say(file)
