"""Events, webhooks and deliveries."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "events",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("project_id", sa.Text, sa.ForeignKey("projects.id", ondelete="CASCADE"), nullable=False),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Index("ix_events_project_id", "project_id", "id"),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("project_id", sa.Text, sa.ForeignKey("projects.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("owner_id", sa.Text, nullable=False),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("events", sa.JSON, nullable=False),
        sa.Column("secret", sa.Text, nullable=False),
        sa.Column("disabled", sa.Text),
        sa.Column("leased_until", _TIME, nullable=False),
        sa.Column("rests_until", _TIME, nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
    )
    op.create_table(
        "deliveries",
        sa.Column("webhook_id", sa.Text, sa.ForeignKey("webhooks.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("id", sa.Text, sa.ForeignKey("events.id", ondelete="CASCADE"), primary_key=True, index=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("due", _TIME),
        sa.Column("failures", sa.BigInteger, nullable=False),
        sa.Column("attempts", sa.JSON, nullable=False),
        sa.Index("ix_deliveries_due", "webhook_id", "due"),
    )
