"""`run`: from files to a report, through the library on this machine or as a client of a server."""

import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from morphomodes.core.errors import ParameterError
from morphomodes.core.folder import arriving, check_room
from morphomodes.core.progress import Progress, part
from morphomodes.parameters.run import RunParameters
from morphomodes.pipeline.folder import run_files
from morphomodes.pipeline.payload import existing
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import RUN_PANELS, with_flags
from morphomodes_cli.orders import Order, folder_name, is_address, one_each
from morphomodes_cli.outcomes import Outcome, attempt, reported
from morphomodes_cli.sending import Sender

if TYPE_CHECKING:
    from morphomodes.client import Client
    from morphomodes_platform.settings import Settings

_UPLOAD_SHARE = 0.03  # of the progress bar


class _Run(NamedTuple):
    order: Order
    folder: Path
    outcome: Outcome

    @classmethod
    def of(cls, order: Order, folder: Path) -> "_Run":
        inputs = [each if is_address(each) else str(Path(each)) for each in order.inputs]
        return cls(order, folder, {"inputs": inputs, "folder": str(folder)})

    @property
    def paths(self) -> list[Path]:
        return [Path(each) for each in self.order.inputs if not is_address(each)]


class _Manner(NamedTuple):
    batch: bool
    as_json: bool


@with_flags(RUN_PANELS)
def run(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="A tracker's export: a file, a zip, a folder or, with a server, s3://..."),
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")],
    batch: flags.Batch = False,
    preset: flags.Preset = None,
    parameter_file: flags.ParameterFile = None,
    server: flags.Server = None,
    key: flags.Key = None,
    project: flags.Project = None,
    tags: flags.Tags = None,
    metadata: flags.Metadata = None,
    as_json: flags.AsJson = False,
    options: dict[str, Any],
) -> None:
    """Take tracks through modes and both models to a report. Without a server, all of it runs on this machine."""
    given, labels = recipe.gather(parameter_file, preset, options), flags.labels(project, tags, metadata)
    chosen, inputs, manner = given.parameters, list(files or given.files), _Manner(batch, as_json)
    settings = None if server else local_settings()
    if not inputs or not (batch or any(map(is_address, inputs))):
        existing(list(map(Path, inputs)))
    orders = one_each(inputs, chosen, out) if batch else [Order(inputs, chosen)]
    if settings and (address := next((each for order in orders for each in order.inputs if is_address(each)), None)):
        raise ParameterError(f"Only a server reads {address}. Name one with `server`, or copy the file here.")
    runs = list(map(_Run.of, orders, _folders(out, orders) if batch else [out]))
    paths = [path for each in runs for path in each.paths if os.path.lexists(path)]
    for each in runs:
        check_room(each.folder, run_files(len(each.order.inputs), chosen), paths)
    with reported([each.outcome for each in runs], as_json=as_json) if batch else nullcontext():
        try:
            with terminal.progress() as progress:
                if settings:
                    _here(runs, settings, progress, manner)
                else:
                    with flags.connect(server, key) as client:
                        _on_server(client, runs, labels, progress, manner)
        except KeyboardInterrupt:
            terminal.note("Interrupted. The unfinished work was cancelled, and none of it was written.")
            raise
    if as_json and not batch:
        terminal.say_json(runs[0].outcome)


def demo(out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("demo")) -> None:
    """Simulate a gastrula and run it through the embedded platform, to see what a report looks like."""
    import morphomodes as mm
    from morphomodes_cli.embedded import private_platform

    chosen, tracks = RunParameters(), out / "simulated-gastrula.csv"
    check_room(out, run_files(1, chosen))
    with arriving(out) as incoming:
        mm.simulate_gastrula().to_csv(incoming / tracks.name)
    with terminal.progress() as progress, private_platform() as client:
        _on_server(client, [_Run.of(Order([str(tracks)], chosen), out)], {}, progress, _Manner(False, False))


def _folders(out: Path, orders: Sequence[Order]) -> list[Path]:
    """One folder each, named after its file or as its sheet says, and numbered where names repeat."""
    stems = [re.sub(r"(\.gz)$", "", Path(each.inputs[0]).absolute().name) for each in orders]
    stems = [Path(stem).stem.strip(".") or "embryo" for stem in stems]
    stems = [folder_name(each.name) if each.name else stem for each, stem in zip(orders, stems, strict=True)]
    distinct = len({stem.casefold() for stem in stems}) == len(stems)
    return [out / (stem if distinct else f"{index}-{stem}") for index, stem in enumerate(stems, 1)]


def local_settings() -> "Settings":
    """Call this before Polars is imported."""
    from morphomodes_platform.settings import Settings

    settings = Settings.load()
    if settings.threads:
        os.environ["POLARS_MAX_THREADS"] = str(settings.threads)
    return settings


def _here(runs: list[_Run], settings: "Settings", progress: Progress, manner: _Manner) -> None:
    from morphomodes.pipeline.run import carry_out
    from morphomodes_platform.jobs.failures import as_a_job

    for each, share in _shares(runs, progress, manner):
        with attempt(each.outcome, alone=manner.batch):
            each.order.check()
            with terminal.quiet_library(), as_a_job(settings, share) as watched:
                chosen, paths = each.order.parameters, existing(each.paths)
                result = carry_out(paths, each.folder, chosen, settings.limits, settings.device, watched)
            _succeed(each, f"run-{secrets.token_hex(12)}", result.files, result.summary, manner)


def _on_server(client: "Client", runs: list[_Run], labels: dict[str, Any], progress: Progress, manner: _Manner) -> None:
    """Submit every run, then collect each."""
    from morphomodes_cli.results import cancelled_if_interrupted, fetch

    with cancelled_if_interrupted(client) as started:
        sender = Sender(client, labels, started)
        for each in runs:
            with attempt(each.outcome, alone=manner.batch):
                each.outcome["id"] = sender.run(each.order, part(progress, 0, _UPLOAD_SHARE)).id
        submitted = [each for each in runs if "id" in each.outcome]
        for each, share in _shares(submitted, part(progress, _UPLOAD_SHARE, 1), manner):
            with attempt(each.outcome, alone=manner.batch):
                item = client.wait(each.outcome["id"], watch=terminal.watching(share))
                files = fetch(client, item, each.folder, each.paths)
                if any(map(is_address, inputs := each.order.inputs)):
                    recipe.name_inputs(
                        each.folder, [one if is_address(one) else str(Path(one).absolute()) for one in inputs]
                    )
                _succeed(each, item.id, files, item.summary or {}, manner)


def _shares(runs: list[_Run], progress: Progress, manner: _Manner) -> Iterator[tuple[_Run, Progress]]:
    for index, each in enumerate(runs):
        prefix = f"{each.folder.name}: " if manner.batch else ""
        yield each, part(progress, index / len(runs), (index + 1) / len(runs), prefix)


def _succeed(run: _Run, id_: str, files: list[Path], summary: Mapping[str, Any], manner: _Manner) -> None:
    report, findings, warnings = str((run.folder / "report.html").absolute()), summary["findings"], summary["warnings"]
    run.outcome.update(
        id=id_, state="succeeded", report=report, files=list(map(str, files)), findings=findings, warnings=warnings
    )
    if manner.batch:
        terminal.note(f"\n{run.outcome['inputs'][0]}")
    terminal.tell(findings, warnings, run.outcome["inputs"])
    if not manner.as_json:
        terminal.say(report)
