"""The database's tables. Any change to one needs a migration in `migrations/versions`."""

from morphomodes_platform.tables import keeping, login, notifying
from morphomodes_platform.tables.accounts import Key, Member, Project, User
from morphomodes_platform.tables.base import Table, new_id
from morphomodes_platform.tables.work import IN_PLACE, File, Garbage, IdempotencyKey, Input, Item, Job, Label, LogLine

__all__ = [
    "IN_PLACE",
    "File",
    "Garbage",
    "IdempotencyKey",
    "Input",
    "Item",
    "Job",
    "Key",
    "Label",
    "LogLine",
    "Member",
    "Project",
    "Table",
    "User",
    "keeping",
    "login",
    "new_id",
    "notifying",
]
