"""Who users are to their institute's provider, and what their groups have given them."""

from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from morphomodes_platform.tables.base import Table


class Identity(Table):
    __tablename__ = "identities"
    __table_args__ = (UniqueConstraint("issuer", "subject"),)
    user_id: Mapped[str] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), primary_key=True)
    issuer: Mapped[str]
    subject: Mapped[str]
    groups: Mapped[list[str]]
    stated_at: Mapped[datetime | None]
    """When the provider issued the token that `groups` are from."""


class Grant(Table):
    """A role that comes from groups. The member's row holds the higher of the two roles here."""

    __tablename__ = "group_grants"
    user_id: Mapped[str] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), primary_key=True)
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id", ondelete="CASCADE"), primary_key=True)
    role: Mapped[str]
    own_role: Mapped[str | None]
    """What the member has without any group."""
