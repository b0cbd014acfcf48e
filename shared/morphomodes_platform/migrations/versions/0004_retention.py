"""Retention rules, usage, and removed users."""

from functools import partial

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_TIME = sa.DateTime(timezone=True)
_required = partial(sa.Column, nullable=False)


def upgrade() -> None:
    op.create_table(
        "retention_policies",
        _required("project_id", sa.Text, sa.ForeignKey("projects.id", ondelete="CASCADE"), primary_key=True),
        _required("terms", sa.JSON),
        sa.Column("due", _TIME, index=True),
    )
    op.create_table(
        "expiries",
        _required("id", sa.Text, primary_key=True),
        _required("project_id", sa.Text, sa.ForeignKey("projects.id", ondelete="CASCADE"), index=True),
        *(_required(name, sa.Text) for name in ("item_id", "kind", "name")),
        _required("rule", sa.JSON),
        _required("deleted_at", _TIME),
    )
    op.create_table(
        "meters",
        _required("project_id", sa.Text, primary_key=True),
        *(_required(name, sa.Text) for name in ("name", "owner")),
        _required("read_at", _TIME),
    )
    op.create_table(
        "daily_use",
        _required("project_id", sa.Text, sa.ForeignKey("meters.project_id"), primary_key=True),
        _required("day", sa.Text, primary_key=True),
        _required("byte_days", sa.Double),
        _required("jobs", sa.BigInteger),
        _required("work_seconds", sa.Double),
    )
    op.create_table("removed_users", _required("id", sa.Text, primary_key=True), _required("removed_at", _TIME))
