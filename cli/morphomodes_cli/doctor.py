"""`doctor`: whether this machine, and the servers that it names, can do the work."""

from typing import Annotated, Literal

import typer

from morphomodes_cli import terminal
from morphomodes_cli.options import AsJson, Data
from morphomodes_cli.spelling import spelled


def doctor(
    data: Data = None,
    device: Annotated[
        Literal["auto", "cpu", "cuda"] | None, typer.Option(help="The device to check. Default: the setting.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check Python, SQLite, the three servers, the disks and the device, and say what to do about each failure."""
    from morphomodes_cli.checks import check_all

    findings = []
    with terminal.quiet_library():
        for name, found in check_all(data, device):
            findings.append({"check": name, **found._asdict()})
            if not as_json:
                terminal.say(f"{found.state:9}{name:10}{spelled(found.text)}")
                if found.remedy:
                    terminal.say(f"{'':19}{found.remedy}")
    if as_json:
        terminal.say_json({"checks": findings})
    raise typer.Exit(int(any(found["state"] == "failed" for found in findings)))
