"""`study` compares the groups of a sample sheet, and `stage` places a new embryo in its atlas."""

import json
import tempfile
from functools import partial
from math import floor, log10
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import morphomodes as mm
from morphomodes.core.errors import DataError, LimitError, MorphomodesError
from morphomodes.core.folder import SUMMARY
from morphomodes.core.progress import Progress, part
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.run import DatasetParameters, RunParameters
from morphomodes.parameters.study import ComparisonParameters, StudyParameters
from morphomodes.pipeline.payload import existing
from morphomodes.pipeline.plan import ATLAS
from morphomodes_cli import options as flags
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import DATASET_PANELS, with_flags
from morphomodes_cli.orders import Order, folder_name, is_address
from morphomodes_cli.outcomes import concerns_all
from morphomodes_cli.run import local_settings
from morphomodes_cli.sending import Sender

if TYPE_CHECKING:
    from morphomodes.client import Client

_UPLOAD_SHARE = 0.1  # of the progress bar


@with_flags({"Options": ComparisonParameters, **DATASET_PANELS, "Coarse-graining": CoarsenParameters})
def study(
    sheet: Annotated[Path, typer.Argument(metavar="SHEET", help="CSV or Excel, with the columns file and group.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")],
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
    """Say whether groups of embryos differ, by how much, where and when. The first row's group is the reference."""
    from morphomodes_platform.jobs.failures import as_a_job

    chosen = StudyParameters.resolve(recipe.gather(parameter_file, preset, options).parameters)
    labels, said = flags.labels(project, tags, metadata), []
    with terminal.progress() as progress:
        if server:
            with flags.connect(server, key) as client:
                said = _on_server(client, sheet, out, chosen, labels, progress)
        else:
            settings = local_settings()
            with terminal.quiet_library(), as_a_job(settings, progress) as watched:
                mm.study(sheet, chosen, out=out, limits=settings.limits, progress=watched)
    summary, report = json.loads((out / SUMMARY).read_bytes()), str((out / "report.html").absolute())
    warnings = said + summary["warnings"]
    terminal.note(summary["answer"])
    terminal.warn(warnings)
    if as_json:
        found = {name: summary[name] for name in ("answer", "p", "tests", "periods")}
        files = [str(out / name) for name in summary["files"]]
        terminal.say_json({**found, "report": report, "files": files, "warnings": warnings})
    else:
        terminal.say(report)


def _on_server(
    client: "Client", sheet: Path, out: Path, chosen: StudyParameters, labels: dict[str, Any], progress: Progress
) -> list[str]:
    """Gives the warnings that the server knows nothing of."""
    from morphomodes.pipeline.studying import prepare
    from morphomodes_cli.results import cancelled_if_interrupted, fetch

    samples, inputs, warnings = prepare(sheet, out)
    with cancelled_if_interrupted(client) as started:
        sender = Sender(client, labels, started)
        with sender.all_or_nothing():
            for done, sample in enumerate(samples):
                share = part(progress, _UPLOAD_SHARE * done / len(samples), _UPLOAD_SHARE * (done + 1) / len(samples))
                given = sample.given if is_address(sample.given) else str(sample.file.absolute())
                reading = RunParameters.resolve(DatasetParameters.resolve(chosen, sample.options))
                try:
                    sender.dataset(Order([given], reading), given, share)
                except MorphomodesError as error:
                    if concerns_all(error) or isinstance(error, LimitError):  # a full quota must not thin a study
                        raise
                    warnings.append(str(error))
                    _stand_in(sender, sample.file.name)
            later = CoarsenParameters.part_of(chosen) | ComparisonParameters.part_of(chosen) | sender.labels
            sender.make(partial(client.study, list(started), [each.label for each in samples], **later))
        item = client.wait(started[-1], watch=terminal.watching(part(progress, _UPLOAD_SHARE, 1)))
        fetch(client, item, out, inputs)
    return warnings


def _stand_in(sender: Sender, name: str) -> None:
    """A dataset that fails. So the report names the embryo, and the others keep their numbers and their reference."""
    title = f"{folder_name(name)} (not sent, so an empty file stands for it)"
    with tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch:
        (file := Path(scratch, "empty")).write_text("\n")
        sender.make(partial(sender.client.upload, file, name=title, **sender.labels))


@with_flags(DATASET_PANELS)
def stage(
    atlas: Annotated[Path, typer.Argument(metavar="STUDY", help="A study's folder, or its atlas.npz.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The tracks of a new embryo.")],
    *,
    as_json: flags.AsJson = False,
    options: dict[str, Any],
) -> None:
    """Place a new embryo in a study's atlas: at what time its recording starts, and at what pace it develops."""
    chosen, limits = DatasetParameters.resolve(options=options), local_settings().limits
    place, tracks = existing([atlas, file])
    if place.is_dir() and not (place / ATLAS).exists():
        raise DataError(f"{place} holds no {ATLAS}. Give the folder that `morphomodes study` wrote.")
    loaded = mm.Atlas.load(place / ATLAS if place.is_dir() else place)
    with terminal.quiet_library():
        modes = mm.coarsen(mm.preprocess(mm.read_tracks(tracks, chosen, limits=limits), chosen))
        found = loaded.stage(modes)
    warnings = [*modes.warnings, *found.warnings]
    terminal.warn(warnings)
    if as_json:
        facts = {"start": found.start, "pace": found.pace, "pace_error": found.pace_error, "distance": found.distance}
        terminal.say_json({**facts, "rotation": found.rotation.tolist(), "warnings": warnings})
    else:
        first, last = loaded.time_range
        digits = 2 - floor(log10(last - first))
        start, first, last = (round(each, digits) + 0.0 for each in (found.start, first, last))
        terminal.say(
            f"Its first frame is at t = {start:g} in the atlas, which runs from {first:g} to {last:g} "
            f"{loaded.units.time}. Its pace is {found.pace:.2f} ± {max(found.pace_error, 0.01):.2f} times the atlas's. "
            f"It differs by {found.distance:.0%}."
        )
