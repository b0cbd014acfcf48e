"""`usage`: what every project has used, read from the database itself. No server needs to be running."""

from typing import Annotated

import typer

from morphomodes.core.errors import ParameterError
from morphomodes_cli import terminal
from morphomodes_cli.options import AsJson, Data
from morphomodes_cli.users import deployment


def usage(
    data: Data = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Default: this month, in UTC.")] = None,
    start: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="In place of a month, the first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The last day. Default: today.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the result as CSV, for a spreadsheet.")] = False,
    as_json: AsJson = False,
) -> None:
    """List each project's storage and work in a period, for billing."""
    from morphomodes_platform.keeping import bills

    if as_csv and as_json:
        raise ParameterError("Give either --csv or --json.")
    period = bills.Period.resolve(options={"month": month, "start": start, "end": end})
    with deployment(data) as backend, backend.database.read() as session:
        used = bills.usage(session, period)
    if as_json:
        terminal.say_json(used.model_dump(mode="json"))
    elif as_csv:
        terminal.say(used.as_csv().removesuffix("\n"))
    else:
        terminal.note(f"From {used.start} to {used.end}, in UTC:")
        terminal.say_table(list(bills.ProjectUsage.model_fields), [[*dict(each).values()] for each in used.projects])
