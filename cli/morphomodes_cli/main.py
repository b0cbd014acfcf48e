"""The commands, and how their failures become exit codes."""

import io
import sys
from typing import Annotated

import typer

from morphomodes.core.errors import MorphomodesError
from morphomodes.core.version import __version__
from morphomodes_cli import (
    doctor,
    flow,
    inspect,
    operate,
    remote,
    run,
    simulate,
    stopping,
    study,
    terminal,
    usage,
    users,
    watch,
)
from morphomodes_cli.help import SectionedCommand, SectionedGroup

app = typer.Typer(
    help="From single-cell tracks on an embryo to harmonic modes, a model of their dynamics, and a report.",
    epilog="Exit codes: 0 done, 1 the work failed, 2 wrong usage, 3 the server is away or refuses, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    cls=SectionedGroup,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

_PANELS = {
    "Analyse": (
        run.run,
        study.study,
        study.stage,
        inspect.inspect,
        flow.flow,
        simulate.simulate,
        run.demo,
        simulate.example,
    ),
    "Work with a server": (
        *(remote.upload, remote.submit, watch.watch, remote.list_items, remote.status, remote.logs),
        *(remote.cancel, remote.retry, remote.download, remote.delete),
    ),
    "Operate a server": (
        operate.serve,
        operate.api,
        operate.worker,
        operate.migrate,
        operate.backup,
        operate.restore,
        usage.usage,
        doctor.doctor,
    ),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.partition("_")[0], cls=SectionedCommand, rich_help_panel=_panel)(_command)
app.add_typer(users.app, name="users", rich_help_panel="Operate a server")


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the release.")] = False,
) -> None:
    """Options that come before any command."""


def main() -> None:
    stopping.unwind_at_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a µ must not be an error in an ASCII locale
    try:
        app(prog_name="morphomodes")
    except (MorphomodesError, OSError) as error:
        code, detail = terminal.in_words(error)
        terminal.fail(code, detail)
        sys.exit(terminal.exit_code(code))
