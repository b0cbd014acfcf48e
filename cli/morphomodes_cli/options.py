"""Flags that several commands share, and flags made from the library's parameter models."""

import functools
import inspect
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from morphomodes.core.errors import ParameterError
from morphomodes.parameters.alignment import AlignParameters
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.learning import LearnParameters
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.parameters.reading import ReadParameters
from morphomodes.parameters.report import ReportParameters
from morphomodes.parameters.run import PRESET_HELP, PRESETS, PlanParameters

if TYPE_CHECKING:
    from morphomodes.client import Client

Panels = Mapping[str, type[Parameters]]
Command = Callable[..., None]

DATASET_PANELS: Panels = {"Reading": ReadParameters, "Pre-processing": PreprocessParameters}
RUN_PANELS: Panels = {
    "Options": PlanParameters,
    **DATASET_PANELS,
    "Coarse-graining": CoarsenParameters,
    "Aligning several embryos": AlignParameters,
    "Learning": LearnParameters,
    "Report": ReportParameters,
}

Server = Annotated[str | None, typer.Option(envvar="MORPHOMODES_SERVER", metavar="URL", help="The server's address.")]
Key = Annotated[
    str | None,
    typer.Option(
        "--key",
        envvar="MORPHOMODES_KEY",
        metavar="KEY",
        help="Your API key. Other users can see flags: prefer the variable.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Project = Annotated[str | None, typer.Option(metavar="NAME", help="A project's name or id. Default: your own.")]
Batch = Annotated[
    bool,
    typer.Option("--batch", help="Take each file by itself, and each embryo of a folder or row of a sample sheet."),
]
InPlace = Annotated[
    bool, typer.Option("--in-place", help="Send only the path. The server reads the file where it lies, if it may.")
]
Tags = Annotated[list[str] | None, typer.Option("--tag", metavar="WORD", help="A word to find it by. Can be repeated.")]
Metadata = Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="A named value. Can be repeated.")]
Preset = Annotated[str | None, typer.Option(metavar="|".join(PRESETS), help=PRESET_HELP.replace("`", ""))]
ParameterFile = Annotated[
    Path | None,
    typer.Option("--parameters", metavar="FILE", help="JSON or TOML, such as a run's parameters.json. Flags win."),
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The embedded platform's folder. Default: what the MORPHOMODES_ variables say."),
]


def connect(server: str | None, key: str | None) -> "Client":
    from morphomodes.client import Client

    return Client(server, key)


def is_id(given: str) -> bool:
    """Whether an argument names a run, a model or a flow on a server, and not a file."""
    return given.startswith(("run-", "model-", "flow-")) and not Path(given).exists()


def labels(project: str | None, tags: list[str] | None, metadata: list[str] | None) -> dict[str, Any]:
    """The client's arguments for these three flags."""
    pairs = [pair.partition("=") for pair in metadata or ()]
    if not all(key and value for key, _, value in pairs):
        raise ParameterError("--metadata takes KEY=VALUE, such as --metadata stage=shield.")
    return {"project": project, "tags": tags or [], "metadata": {key: value for key, _, value in pairs}}


def with_flags(panels: Panels) -> Callable[[Command], Command]:
    """Give a command a flag for each field of these models that it lacks. What the user sets arrives in `options`."""

    def decorate(command: Command) -> Command:
        declared = inspect.signature(command).parameters
        fields = {
            name: (panel, field)
            for panel, model in panels.items()
            for name, field in model.model_fields.items()
            if name not in declared
        }

        @functools.wraps(command)
        def with_options(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in fields}
            chosen = {name: str(value) if isinstance(value, StrEnum) else value for name, value in given.items()}
            command(**arguments, options={name: value for name, value in chosen.items() if value is not None})

        own = [each for each in declared.values() if each.name != "options"]
        flags = [_flag(name, field, panel) for name, (panel, field) in fields.items()]
        with_options.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        with_options.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
        return with_options

    return decorate


def _flag(name: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    """Its default is None, so that only what the user typed overrides a preset or a file."""
    kind = _bare(field.annotation)
    metavar = {int: "N", float: "NUMBER", str: "TEXT"}.get(kind)
    if get_origin(kind) is Literal:
        kind, metavar = StrEnum(name, {choice: choice for choice in get_args(kind)}), "WORD"
        choices = ", ".join(kind)
    elif get_origin(kind) is tuple:
        kind, metavar = str, "X,Y,Z" if get_args(kind)[0] is float else "A,B,..."
    default = ",".join(f"{part:g}" for part in field.default) if isinstance(field.default, tuple) else field.default
    facts = [f"One of: {choices}."] if metavar == "WORD" else []
    facts += [] if default is None else [f"Default: {('off', 'on')[bool(default)] if kind is bool else default}."]
    dashed = name.replace("_", "-")
    option = typer.Option(
        f"--{dashed}/--no-{dashed}" if kind is bool else f"--{dashed}",
        help=" ".join([(field.description or "").replace("`", ""), *facts]),
        metavar=metavar,
        show_default=False,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


def _bare(annotation: Any) -> Any:
    """A field's type without its constraints and without None."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = next(each for each in get_args(annotation) if each is not NoneType)
    return annotation
