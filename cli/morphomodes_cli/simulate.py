"""`simulate` runs a learned model forward, and `example` writes simulated tracks to try things on."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import morphomodes as mm
from morphomodes.core.errors import ParameterError
from morphomodes.core.files import check_new, whole_file
from morphomodes.core.folder import RECIPE, arriving, check_room, write_summary
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.pipeline.payload import existing
from morphomodes.pipeline.plan import MODEL, MODES, ROLES, report_files
from morphomodes.pipeline.simulating import Using, is_perturbed, role_to_simulate
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import AsJson, Key, Server, connect, is_id, with_flags
from morphomodes_cli.remote import await_item

if TYPE_CHECKING:
    from morphomodes.client import Client


@with_flags({"Simulation": SimulateParameters})
def simulate(
    model: Annotated[str, typer.Argument(help="A run's folder, a model.npz or a flow.npz, or their ids.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the simulated modes and their report.")],
    start: Annotated[
        str | None, typer.Option(help="Another embryo: a tracker's file, a run's folder or a modes.npz, or their ids.")
    ] = None,
    using: Annotated[
        Using | None,
        typer.Option(help="Which of a run's models. Default: the flow for a changed start, and else the matrix."),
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
    inputs = [] if is_id(model) else _files(Path(model), start, using, chosen[0])
    check_room(out, [*report_files(len(chosen), model=False, flow=False), MODES], inputs)
    with arriving(out, inputs) as incoming:
        if inputs:
            summary = _here(inputs, chosen, incoming)
        else:
            with connect(server, key) as client:
                summary = _on_server(client, model, start, using, chosen, incoming)
        write_summary(incoming, summary)  # again, now that the modes are there too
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
    return [chosen, control] if is_perturbed(chosen) else [chosen]


def _files(model: Path, start: str | None, using: Using | None, chosen: SimulateParameters) -> list[Path]:
    """That of the model to use, and that of the start if there is one."""
    from morphomodes.core.archive import kind_of

    if existing([model])[0].is_dir():
        offered = {role: file for role in ("model", "flow") if (file := model / ROLES[role][1]).exists()}
    else:
        offered = {"flow" if kind_of(model) == "flow" else "model": model}
    if not offered:
        existing([model / MODEL])
    role = role_to_simulate(str(model), offered, using, changed_start=bool(start) or is_perturbed(chosen))
    if not start:
        return [offered[role]]
    holds_results = any(Path(start, name).exists() for name in (MODES, RECIPE))
    return existing([offered[role], Path(start, MODES) if holds_results else Path(start)])


def _here(inputs: list[Path], chosen: list[SimulateParameters], out: Path) -> Mapping[str, Any]:
    from morphomodes.core.archive import kind_of

    model = mm.Flow.load(inputs[0]) if kind_of(inputs[0]) == "flow" else mm.Model.load(inputs[0])
    with terminal.quiet_library(), terminal.progress() as progress:
        start: Any = _start(inputs[1], inputs[0].parent, model) if inputs[1:] else None
        solutions = [model.simulate(start, each) for each in chosen]
        summary = mm.write_report(out, solutions, progress=progress)
    solutions[0].save(out / MODES)
    return summary


def _start(path: Path, run: Path, model: "mm.Flow | mm.Model") -> "mm.Cells | mm.Modes":
    """A tracker's file is read as the run's own was."""
    from morphomodes.core.archive import kind_of
    from morphomodes_platform.settings import Settings

    kind = kind_of(path)
    if kind != "cells" and (kind or path.suffix == ".npz"):
        return mm.Modes.load(path)
    chosen = recipe.gather(run / RECIPE if (run / RECIPE).exists() else None, None, {}).parameters
    if kind:
        cells = mm.Cells.load(path)
    else:
        cells = mm.preprocess(mm.read_tracks(path, chosen, limits=Settings.load().limits), chosen)
    return cells if isinstance(model, mm.Flow) else mm.coarsen(cells, chosen)


def _on_server(
    client: "Client", model: str, start: str | None, using: Using | None, chosen: list[SimulateParameters], out: Path
) -> Mapping[str, Any]:
    from morphomodes_cli.results import download_files

    solutions = [client.simulate(model, start, using=using, **chosen[0].model_dump(mode="json"))]
    used = client.get(solutions[0]).inputs[0].id  # left to itself, a run would give the control to its matrix
    solutions += [client.simulate(used, start, **each.model_dump(mode="json")) for each in chosen[1:]]
    report = await_item(client, client.start("analyses/report", modes=solutions))
    download_files(client, report, out)
    client.download(solutions[0], MODES, out / MODES)
    terminal.note(f"The simulated modes are {solutions[0].id}")
    return report.summary or {}


@with_flags({"Simulation": GastrulaParameters})
def example(file: Annotated[Path, typer.Argument(help="The CSV file to write.")], *, options: dict[str, Any]) -> None:
    """Write a simulated gastrula as a tracker would report it, to try the other commands on."""
    check_new(file)
    with whole_file(file, replace=False) as draft:
        mm.simulate_gastrula(**options).to_csv(draft)
    terminal.say(file)
