"""The files of a run's folder, and the recipe that records them. `core.folder` guards the folder itself."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from morphomodes.core.folder import RECIPE, checksums
from morphomodes.core.version import __version__
from morphomodes.parameters.run import PlanParameters
from morphomodes.pipeline.plan import kept_files, plan, report_files

FORMAT_VERSION = 1


def run_files(embryos: int, chosen: PlanParameters) -> list[str]:
    """The names that a run can take in its folder."""
    report = plan(embryos, chosen)[-1]
    written = report_files(embryos, model=bool(report.inputs["model"]), flow=bool(report.inputs["flow"]))
    return [*written, *kept_files(report.links), RECIPE]


def write_recipe(folder: Path, parameters: Mapping[str, object], inputs: Sequence[Path]) -> None:
    """Write the file that repeats a run, and that records all else in `folder` as the run's own."""
    recipe = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "files": [str(path.absolute()) for path in inputs],
        "parameters": parameters,
        "outputs": sorted(path.name for path in folder.iterdir()),
        "sha256": checksums(folder),
    }
    (folder / RECIPE).write_text(json.dumps(recipe, indent=2) + "\n")
