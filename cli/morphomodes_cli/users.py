"""`users`: accounts and keys, changed in the database itself. No server needs to be running."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from morphomodes.core.errors import ParameterError
from morphomodes_cli import terminal
from morphomodes_cli.help import SectionedCommand, SectionedGroup
from morphomodes_cli.options import AsJson, Data

if TYPE_CHECKING:
    from morphomodes_platform.backend import Backend
    from morphomodes_platform.database import Transaction
    from morphomodes_platform.settings import Settings

app = typer.Typer(help="Manage users and their keys.", no_args_is_help=True, cls=SectionedGroup)

Name = Annotated[str, typer.Argument(help="The user's name.")]
_ADMIN_HELP = "May manage users and their keys through the API."


@app.command(cls=SectionedCommand)
def add(
    name: Name, data: Data = None, admin: Annotated[bool, typer.Option("--admin", help=_ADMIN_HELP)] = False
) -> None:
    """Add a user, and print their first API key."""
    from morphomodes_platform import accounts

    with _transaction(data, create=True) as (transaction, _):
        secret = accounts.add_key(transaction, accounts.add_user(transaction, name, admin=admin), "first key")[1]
    terminal.say(secret)


@app.command("list", cls=SectionedCommand)
def list_users(data: Data = None, as_json: AsJson = False) -> None:
    """List the users, with what they have stored and queued."""
    from sqlalchemy import select

    from morphomodes_platform.quotas import describe_user
    from morphomodes_platform.tables import User

    with _transaction(data) as (transaction, settings):
        rows = transaction.scalars(select(User).order_by(User.name)).all()
        users = [describe_user(transaction, settings, user).model_dump(mode="json") for user in rows]
    _show(users, ("name", "admin", "disabled", "storage_used", "storage_quota", "jobs_waiting", "job_quota"), as_json)


@app.command(cls=SectionedCommand)
def change(
    name: Name,
    data: Data = None,
    admin: Annotated[bool | None, typer.Option(help=_ADMIN_HELP)] = None,
    disabled: Annotated[bool | None, typer.Option("--disable/--enable", help="Stop all of their keys.")] = None,
    storage_quota: Annotated[str | None, typer.Option(help="Such as 50GB, or `default`.")] = None,
    job_quota: Annotated[str | None, typer.Option(help="Jobs queued or running, or `default`.")] = None,
) -> None:
    """Change a user's rights or quotas."""
    from pydantic import ByteSize, NonNegativeInt

    from morphomodes_platform import accounts

    with _transaction(data) as (transaction, _):
        user = accounts.find_user(transaction, name)
        user.admin = user.admin if admin is None else admin
        user.disabled = user.disabled if disabled is None else disabled
        user.storage_quota = user.storage_quota if storage_quota is None else _quota(storage_quota, ByteSize)
        user.job_quota = user.job_quota if job_quota is None else _quota(job_quota, NonNegativeInt)


@app.command(cls=SectionedCommand)
def key(
    name: Name,
    data: Data = None,
    label: Annotated[str, typer.Option("--name", help="What the key is for.")] = "unnamed",
    read_only: Annotated[bool, typer.Option("--read-only", help="The key can change nothing.")] = False,
    days: Annotated[int | None, typer.Option(min=1, max=36500, help="The key expires after this many days.")] = None,
) -> None:
    """Print a new API key for a user."""
    from morphomodes_platform import accounts

    with _transaction(data) as (transaction, _):
        user, expires_at = accounts.find_user(transaction, name), transaction.now + timedelta(days) if days else None
        secret = accounts.add_key(transaction, user, label, read_only=read_only, expires_at=expires_at)[1]
    terminal.say(secret)


@app.command(cls=SectionedCommand)
def keys(name: Name, data: Data = None, as_json: AsJson = False) -> None:
    """List a user's keys, without their secrets."""

    from morphomodes.client import responses
    from morphomodes_platform import accounts
    from morphomodes_platform.tables import Key

    with _transaction(data) as (transaction, _):
        rows = transaction.scalars(accounts.keys_of(accounts.find_user(transaction, name)).order_by(Key.id))
        found = [responses.Key.model_validate(row, from_attributes=True).model_dump(mode="json") for row in rows]
    _show(found, ("id", "hint", "name", "read_only", "expires_at", "revoked_at"), as_json)


@app.command(cls=SectionedCommand)
def revoke(
    name: Name, key_id: Annotated[str, typer.Argument(help="As `users keys` lists it.")], data: Data = None
) -> None:
    """Stop one of a user's keys from working, for good."""
    from morphomodes_platform import accounts

    with _transaction(data) as (transaction, _):
        accounts.revoke_key(transaction, accounts.find_user(transaction, name), key_id)


@app.command(cls=SectionedCommand)
def remove(
    name: Name,
    data: Data = None,
    delete_projects: Annotated[
        bool, typer.Option("--delete-projects", help="Delete the projects that have no other member.")
    ] = False,
    hand_to: Annotated[
        str | None, typer.Option(metavar="NAME", help="The new owner of the projects that would have none.")
    ] = None,
) -> None:
    """Remove a user and their keys. What they made in shared projects stays."""
    from morphomodes_platform.keeping.removal import Removal, remove_user

    removal = Removal.resolve(options={"delete_projects": delete_projects, "hand_to": hand_to})
    with deployment(data) as backend:
        remove_user(backend.database, name, removal)


def deployment(data: Path | None, *, create: bool = False) -> AbstractContextManager["Backend"]:
    """That of a data folder, or else of the MORPHOMODES_ variables."""
    from morphomodes_cli.embedded import opened
    from morphomodes_platform.settings import Settings

    settings = Settings.load(data)
    if not (create or settings.database_url or settings.data.is_dir()):
        raise ParameterError(f"There is no data folder {settings.data}. Name the server's folder with --data.")
    return opened(settings)


@contextmanager
def _transaction(data: Path | None, *, create: bool = False) -> Iterator[tuple["Transaction", "Settings"]]:
    with deployment(data, create=create) as backend, backend.database.write() as transaction:
        yield transaction, backend.settings


def _quota(text: str, kind: Any) -> int | None:
    from pydantic import TypeAdapter, ValidationError

    try:
        return None if text == "default" else min(int(TypeAdapter[int](kind).validate_python(text)), 10**18)
    except ValidationError:
        raise ParameterError(f"{text!r} is not a quota. Give a number, a size such as 50GB, or `default`.") from None


def _show(entries: list[dict[str, object]], columns: tuple[str, ...], as_json: bool) -> None:
    if as_json:
        terminal.say_json(entries)
    else:
        terminal.say_table(
            columns, [["-" if entry[name] is None else entry[name] for name in columns] for entry in entries]
        )
