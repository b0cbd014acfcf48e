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


def run_parameters(
    datasets: Sequence[Mapping[str, object] | None], chain: Mapping[str, object]
) -> tuple[dict[str, object], bool]:
    """All of a served run's parameters, and whether they repeat it: one set of flags could have made all its datasets.

    `datasets` has each one's parameters, or None if it was not read from a file.
    """
    first, *others = datasets
    if first is None or any(other != first for other in others):
        return dict(chain), False
    return {**first, **chain}, True


def recipe(parameters: Mapping[str, object], inputs: Sequence[str], sha256: Mapping[str, str]) -> bytes:
    """The file that repeats a run, and that records the files with these checksums as the run's own."""
    content = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "files": inputs,
        "parameters": parameters,
        "outputs": sorted(sha256),
        "sha256": dict(sorted(sha256.items())),
    }
    return f"{json.dumps(content, indent=2)}\n".encode()


def write_recipe(folder: Path, parameters: Mapping[str, object], inputs: Sequence[Path]) -> None:
    """That of all else in `folder`."""
    (folder / RECIPE).write_bytes(recipe(parameters, [str(path.absolute()) for path in inputs], checksums(folder)))
