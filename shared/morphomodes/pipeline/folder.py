"""A folder of results. Files arrive in it all at once, and replace only what an earlier run recorded as its own."""

import json
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from morphomodes.core.errors import ParameterError
from morphomodes.core.version import __version__
from morphomodes.parameters.run import PlanParameters
from morphomodes.pipeline.plan import MODES, SUMMARY, kept_files, plan, report_files

RECIPE, FORMAT_VERSION = "parameters.json", 1


def run_files(embryos: int, chosen: PlanParameters) -> list[str]:
    """The names that a run can take in its folder."""
    report = plan(embryos, chosen)[-1]
    written = report_files(embryos, model=bool(report.inputs["model"]), flow=bool(report.inputs["flow"]))
    return [*written, *kept_files(report.links), RECIPE]


def check_room(folder: Path, names: Collection[str], inputs: Sequence[Path] = ()) -> None:
    """Refuse a folder in which files of these names cannot be written, or would cost an input or someone's file."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ParameterError(f"{nearest} is not a folder that you can write to. Choose another with `out`.")
    earlier = _earlier_outputs(folder)
    for path in (folder / name for name in sorted({*names, *earlier})):
        if path.exists() and any(map(path.samefile, inputs)):
            raise ParameterError(f"{path} is an input, and the results would replace it. Choose another `out`.")
        if os.path.lexists(path) and path.name not in earlier:
            raise ParameterError(
                f"{path} would be overwritten, and no earlier run recorded it as its own. "
                "Move it, or choose another `out`."
            )


@contextmanager
def arriving(folder: Path) -> Iterator[Path]:
    """A place to write, whose files move into `folder` at the end. A failure leaves the folder as it was."""
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".incoming-") as incoming:
            yield Path(incoming)
            # The records go first, so that no file is ever there without one.
            for path in sorted(Path(incoming).iterdir(), key=lambda path: path.name not in (RECIPE, SUMMARY)):
                path.replace(folder / path.name)
    except BaseException:
        with suppress(OSError):
            for each in new:
                each.rmdir()
        raise


def make_room(folder: Path, incoming: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    """The places of the incoming files. An earlier run's other files go: its matrix must not pass for this one's."""
    names = sorted(path.name for path in incoming.iterdir())
    check_room(folder, names, inputs)
    for stale in _earlier_outputs(folder).difference(names):
        (folder / stale).unlink()
    return [folder / name for name in names]


def write_recipe(folder: Path, parameters: Mapping[str, object], inputs: Sequence[Path]) -> None:
    """Write the file that repeats a run, and that records all else in `folder` as the run's own."""
    recipe = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "files": [str(path.absolute()) for path in inputs],
        "parameters": parameters,
        "outputs": sorted(path.name for path in folder.iterdir()),
    }
    (folder / RECIPE).write_text(json.dumps(recipe, indent=2) + "\n")


def _earlier_outputs(folder: Path) -> set[str]:
    """What a run's recipe or a report's summary lists. The report of a simulation has its modes beside it."""
    recorded, unreadable = [], (OSError, ValueError, LookupError, TypeError)
    with suppress(*unreadable):
        recipe = json.loads((folder / RECIPE).read_bytes())
        recorded += [RECIPE, *recipe["outputs"]] if recipe["written_by"] and recipe["format_version"] else []
    with suppress(*unreadable):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format"] == "morphomodes.summary":
            recorded += summary["files"] + [MODES] * summary["embryos"][0]["model_solution"]
    return {path.name for path in folder.glob("*") if path.name in recorded and path.is_file()}
