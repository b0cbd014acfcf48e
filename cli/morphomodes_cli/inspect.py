"""`inspect`: what the reader understands of a file, before any long work."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import morphomodes as mm
from morphomodes.pipeline.payload import existing
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import DATASET_PANELS, AsJson, ParameterFile, with_flags
from morphomodes_cli.spelling import spelled

if TYPE_CHECKING:
    from morphomodes.pipeline.inspection import Inspection


@with_flags(DATASET_PANELS)
def inspect(
    file: Annotated[Path, typer.Argument(help="A tracker's export: a file, a zip or a folder.")],
    *,
    parameter_file: ParameterFile = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Show what is understood of a file, and whether the method suits it. It is read on this machine."""
    from morphomodes_platform.settings import Settings

    chosen = recipe.gather(parameter_file, None, options).parameters
    with terminal.quiet_library():
        found = mm.inspect(existing([file])[0], chosen, limits=Settings.load().limits)
    if as_json:
        terminal.say_json(found)
        return
    suitability = found["suitability"]
    for label, fact in _facts(found).items():
        terminal.say(f"{label + ':':11}{fact}")
    for warning in [*found["warnings"], *suitability["warnings"]]:
        terminal.say(f"Warning: {spelled(warning)}")
    if not found["suitable"]:
        terminal.say("The method does not suit this data.")
    elif suitability["warnings"]:
        terminal.say("The method can run on this data, with the reservations above.")
    else:
        terminal.say("The method suits this data.")
    for problem in suitability["problems"]:
        terminal.say(spelled(problem))


def _facts(found: "Inspection") -> dict[str, str]:
    length, time = found["units"]["length"], found["units"]["time"]
    (first, last), (fewest, most) = found["time_range"], found["cells_per_frame"]
    step = f", {found['frame_interval']:g} apart" if found["frame_interval"] else ""
    facts = {
        "Format": f"{found['format']}{', simulated' if found['simulated'] else ''}",
        "Columns": ", ".join(f"{role} = {column!r}" for role, column in found["taken"].items()),
        "Positions": f"{found['positions']:,} in {found['tracks']:,} tracks, with {found['divisions']:,} divisions",
        "Frames": f"{found['frames']:,}, from t = {first:g} to {last:g}{step} ({time})",
        "Cells": f"{fewest:,} to {most:,} per frame",
        "Extent": ", ".join(f"{axis} {low:.5g} to {high:.5g}" for axis, (low, high) in found["extent"].items())
        + f" ({length})",
    }
    shell = found["suitability"]
    if shell["suitable"]:
        size = f"radius {shell['radius']:.4g}, spread {shell['spread']:.1%}, {shell['cover']:.0%} covered"
        facts |= {"Surface": f"{shell['surface']}, {size}", "Layers": ", ".join(map(repr, shell["layers"]))}
    return {label: fact for label, fact in facts.items() if fact}
