"""Items, their files and their jobs."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, ForeignKey, Index, Integer, func
from sqlalchemy.orm import Mapped, mapped_column, relationship

from morphomodes_platform.tables.accounts import User
from morphomodes_platform.tables.base import Table

IN_PLACE = "in-place/"
"""How the key of an imported file begins. It lies outside the store: it is not charged, backed up or deleted."""


class Item(Table):
    """A dataset, modes, model, flow, analysis, inspection, run or study. Its one job makes it."""

    __tablename__ = "items"
    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    project_id: Mapped[str] = mapped_column(ForeignKey("projects.id"), index=True)
    owner_id: Mapped[str] = mapped_column(ForeignKey("users.id"), index=True)
    run_id: Mapped[str | None] = mapped_column(index=True)
    name: Mapped[str]
    parameters: Mapped[dict[str, Any]]
    summary: Mapped[dict[str, Any] | None]
    provenance: Mapped[dict[str, Any] | None]
    created_at: Mapped[datetime]

    owner: Mapped[User] = relationship()
    job: Mapped["Job"] = relationship(back_populates="item", passive_deletes=True)
    inputs: Mapped[list["Input"]] = relationship(foreign_keys="Input.item_id", order_by="Input.position")
    files: Mapped[list["File"]] = relationship(order_by="File.name")
    labels: Mapped[list["Label"]] = relationship(cascade="all, delete-orphan", order_by="Label.value")


class Input(Table):
    __tablename__ = "inputs"
    item_id: Mapped[str] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    role: Mapped[str]
    source_id: Mapped[str] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), index=True)

    source: Mapped[Item] = relationship(foreign_keys=[source_id])


class Label(Table):
    """An entry of an item's metadata or, with an empty key, a tag."""

    __tablename__ = "labels"
    __table_args__ = (Index("ix_labels_key", "key", "value"),)
    item_id: Mapped[str] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str] = mapped_column(primary_key=True)


class File(Table):
    """An item's file. Several items can share one stored object, which lives as long as any of them."""

    __tablename__ = "files"
    item_id: Mapped[str] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(index=True)
    size: Mapped[int]
    sha256: Mapped[str] = mapped_column(index=True)
    packed_size: Mapped[int | None]  # in the store; none from before it compressed

    @classmethod
    def is_stored(cls) -> ColumnElement[bool]:
        """The condition that the store holds it."""
        return ~cls.key.startswith(IN_PLACE)

    @classmethod
    def room(cls) -> ColumnElement[int]:
        """The bytes that it takes in the store."""
        return func.coalesce(cls.packed_size, cls.size).label("room")

    def shared(self) -> "File":
        """A row for another item that names the same object."""
        return File(name=self.name, key=self.key, size=self.size, sha256=self.sha256, packed_size=self.packed_size)


class Job(Table):
    __tablename__ = "jobs"
    id: Mapped[str] = mapped_column(primary_key=True)
    item_id: Mapped[str] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), unique=True)
    owner_id: Mapped[str] = mapped_column(ForeignKey("users.id"), index=True)
    queue: Mapped[str | None]  # none for a run or a study, which no worker takes
    task: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    stage: Mapped[str]
    progress: Mapped[float]
    warnings: Mapped[list[str]]
    attempts: Mapped[int]  # only ever rises, so it also fences out a worker that lost its lease
    crashes: Mapped[int]
    fingerprint: Mapped[str | None] = mapped_column(index=True)  # of the work; set once the inputs are ready
    released_at: Mapped[datetime | None]  # when its message was sent
    lease_until: Mapped[datetime | None]
    host: Mapped[str | None]
    reused_from: Mapped[str | None]
    error: Mapped[dict[str, Any] | None]
    request_id: Mapped[str | None]
    created_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]

    item: Mapped[Item] = relationship(back_populates="job")


class LogLine(Table):
    __tablename__ = "log_lines"
    __table_args__ = ({"sqlite_autoincrement": True},)
    id: Mapped[int] = mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), index=True)
    time: Mapped[datetime]
    level: Mapped[str]
    message: Mapped[str]


class IdempotencyKey(Table):
    __tablename__ = "idempotency_keys"
    owner_id: Mapped[str] = mapped_column(ForeignKey("users.id"), primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    request_digest: Mapped[str]
    created_id: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(index=True)


class Garbage(Table):
    """Objects under this prefix that no file names are removed once it is due."""

    __tablename__ = "garbage"
    prefix: Mapped[str] = mapped_column(primary_key=True)
    due: Mapped[datetime] = mapped_column(index=True)
