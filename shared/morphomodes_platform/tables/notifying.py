"""A project's events, its webhooks and their deliveries."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from morphomodes_platform.tables.base import Table


class Event(Table):
    """It outlives its item, since the news of a failure must arrive even if someone has tidied up."""

    __tablename__ = "events"
    __table_args__ = (Index("ix_events_project_id", "project_id", "id"),)
    id: Mapped[str] = mapped_column(primary_key=True)  # sorts in the order of commits
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id", ondelete="CASCADE"))
    type: Mapped[str]
    body: Mapped[str]  # the JSON as it is signed and sent


class Webhook(Table):
    __tablename__ = "webhooks"
    id: Mapped[str] = mapped_column(primary_key=True)
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id", ondelete="CASCADE"), index=True)
    owner_id: Mapped[str]  # the user who made or last resumed it, and who may since have been removed
    url: Mapped[str]
    events: Mapped[list[str]]
    secret: Mapped[str]  # signing needs it whole, so it cannot be a hash
    disabled: Mapped[str | None]  # why
    leased_until: Mapped[datetime]  # to the one process that is sending to it; or when the last attempt ended
    rests_until: Mapped[datetime]  # as its receiver asked
    created_at: Mapped[datetime]


class Delivery(Table):
    __tablename__ = "deliveries"
    __table_args__ = (Index("ix_deliveries_due", "webhook_id", "due"),)
    webhook_id: Mapped[str] = mapped_column(ForeignKey("webhooks.id", ondelete="CASCADE"), primary_key=True)
    id: Mapped[str] = mapped_column(ForeignKey("events.id", ondelete="CASCADE"), primary_key=True, index=True)
    state: Mapped[str]
    due: Mapped[datetime | None]  # none unless it is pending
    failures: Mapped[int]  # its place in the schedule of retries
    attempts: Mapped[list[dict[str, Any]]] = mapped_column(JSON)

    event: Mapped[Event] = relationship(lazy="joined", innerjoin=True)
