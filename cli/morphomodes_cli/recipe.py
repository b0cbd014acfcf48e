"""Parameters from a file, a preset and flags."""

import json
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from morphomodes.core.errors import ParameterError
from morphomodes.core.files import whole_file
from morphomodes.core.folder import RECIPE
from morphomodes.parameters.run import RunParameters, preset_options
from morphomodes.pipeline.folder import FORMAT_VERSION


@dataclass(frozen=True)
class Recipe:
    parameters: RunParameters
    files: Sequence[str] = ()
    """The inputs, if the recipe is that of an earlier run."""


def gather(file: Path | None, preset: str | None, flags: dict[str, Any]) -> Recipe:
    """Flags win over the preset, and the preset over the file."""
    content = _read(file) if file else {}
    if "format_version" not in content:  # written by hand: the parameters alone
        content = {"parameters": content}
    elif content["format_version"] not in range(FORMAT_VERSION + 1) or not isinstance(content.get("parameters"), dict):
        raise ParameterError(f"{file} is not a run's {RECIPE}, or is from a newer release. Check it, or upgrade.")
    written = {name.replace("-", "_"): value for name, value in content["parameters"].items()}
    chosen = preset_options(written.pop("preset", None)) | written | preset_options(preset) | flags
    return Recipe(RunParameters.resolve(options=chosen), list(map(str, content.get("files", ()))))


def name_inputs(folder: Path, inputs: Sequence[str]) -> None:
    """Put these in a run's recipe, where some are addresses and so were not written as paths."""
    content = json.loads((folder / RECIPE).read_bytes()) | {"files": list(inputs)}
    with whole_file(folder / RECIPE) as file:
        file.write(f"{json.dumps(content, indent=2)}\n".encode())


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
