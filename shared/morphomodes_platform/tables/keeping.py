"""Retention rules, what projects have used, and who has been removed."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from morphomodes_platform.tables.base import Table


class Policy(Table):
    """A project's retention rules."""

    __tablename__ = "retention_policies"
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id", ondelete="CASCADE"), primary_key=True)
    terms: Mapped[dict[str, Any]]
    due: Mapped[datetime | None] = mapped_column(index=True)  # when they are next applied; never, if there are none


class Expiry(Table):
    """An item that a rule has deleted."""

    __tablename__ = "expiries"
    id: Mapped[str] = mapped_column(primary_key=True)
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id", ondelete="CASCADE"), index=True)
    item_id: Mapped[str]
    kind: Mapped[str]
    name: Mapped[str]
    rule: Mapped[dict[str, Any]]
    deleted_at: Mapped[datetime]


class Meter(Table):
    """How far a project's storage has been counted. It outlasts the project and its owner, as a bill must."""

    __tablename__ = "meters"
    project_id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    owner: Mapped[str]
    read_at: Mapped[datetime]


class DailyUse(Table):
    __tablename__ = "daily_use"
    project_id: Mapped[str] = mapped_column(ForeignKey("meters.project_id"), primary_key=True)
    day: Mapped[str] = mapped_column(primary_key=True)  # as 2026-01-31, in UTC
    byte_days: Mapped[float]
    jobs: Mapped[int]
    work_seconds: Mapped[float]


class RemovedUser(Table):
    """A backup knows its deployment by the ids of all the users that it ever had."""

    __tablename__ = "removed_users"
    id: Mapped[str] = mapped_column(primary_key=True)
    removed_at: Mapped[datetime]
