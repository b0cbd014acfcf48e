"""Parameters from a file, a preset and flags, and the file that repeats a run."""

import json
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from morphomodes.core.errors import ParameterError
from morphomodes.core.version import __version__
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.run import PRESETS, RunParameters

FORMAT_VERSION = 1
FILE_NAME = "parameters.json"


@dataclass(frozen=True)
class Recipe:
    parameters: RunParameters
    files: Sequence[Path] = ()
    """The inputs, if the recipe is that of an earlier run."""

    def part(self, model: type[Parameters]) -> dict[str, Any]:
        return model.resolve(self.parameters).model_dump(mode="json")


def gather(file: Path | None, preset: str | None, flags: dict[str, Any]) -> Recipe:
    """Flags win over the preset, and the preset over the file."""
    content = _read(file) if file else {}
    if "format_version" not in content:  # written by hand: the parameters alone
        content = {"parameters": content}
    elif content["format_version"] not in range(FORMAT_VERSION + 1) or not isinstance(content.get("parameters"), dict):
        raise ParameterError(f"{file} is not a run's {FILE_NAME}, or is from a newer release. Check it, or upgrade.")
    written = {name.replace("-", "_"): value for name, value in content["parameters"].items()}
    chosen = _preset(written.pop("preset", None)) | written | _preset(preset) | flags
    return Recipe(RunParameters.resolve(options=chosen), [Path(path) for path in content.get("files", ())])


def write(folder: Path, parameters: dict[str, Any], files: Sequence[Path], outputs: Sequence[str]) -> None:
    recipe = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "files": [str(path.absolute()) for path in files],
        "parameters": parameters,
        "outputs": sorted(outputs),
    }
    (folder / FILE_NAME).write_text(json.dumps(recipe, indent=2) + "\n")


def earlier_outputs(folder: Path) -> list[Path]:
    """The files that an earlier run recorded as its own in this folder."""
    try:
        names = json.loads((folder / FILE_NAME).read_bytes())["outputs"]
        return [path for path in folder.iterdir() if path.name in list(names)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _preset(name: object) -> dict[str, Any]:
    if name is not None and str(name) not in PRESETS:
        raise ParameterError(f"There is no preset {name!r}. Choose from: {', '.join(PRESETS)}.")
    return dict(PRESETS.get(str(name), {}))


def _read(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        text = "\n".join(text.splitlines())
        content: dict[str, Any] = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        raise ParameterError(f"{file} cannot be read ({error.strerror}). Check the path.") from None
    except ValueError as error:
        raise ParameterError(
            f"{file} is neither JSON nor TOML in UTF-8 ({error}). Write lines such as: k = 6"
        ) from None
    if not text.strip():
        raise ParameterError(f"{file} is empty. Write lines such as k = 6 in it, or leave out --parameters.")
    return content
