"""What projects have used in a period."""

import calendar
import csv
import io
import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from morphomodes.client.responses import Answer
from morphomodes.core.spreadsheets import FORMULA
from morphomodes.parameters.base import Parameters
from morphomodes_platform import quotas
from morphomodes_platform.keeping.usage import DAY, midnight
from morphomodes_platform.tables import Item, Project
from morphomodes_platform.tables.keeping import DailyUse, Meter

_Day = Annotated[date, Field(lt=date(9000, 1, 1))]


class Period(Parameters):
    """Whole days in UTC."""

    month: str | None = Field(None, description="Such as 2026-01. Default: this month.", examples=["2026-01"])
    start: _Day | None = Field(None, description="In place of a month, the first day, such as 2026-01-01.")
    end: _Day | None = Field(None, description="The last day, which is counted too. Default: today.")

    @model_validator(mode="after")
    def _is_one_period(self) -> Self:
        if self.month is not None and (self.start or self.end):
            raise ValueError("give either `month`, or `start` and `end`")
        if self.month is not None and not re.fullmatch(r"[1-8][0-9]{3}-(0[1-9]|1[0-2])", self.month):
            raise ValueError("`month` is not a year and a month. Write it as 2026-01")
        if self.end and not self.start:
            raise ValueError("`end` needs a `start`. Give the first day too")
        first, last = self.days()
        if first > last:
            raise ValueError(f"`start` is after {last}, the last day of the period. Give an earlier day")
        return self

    def days(self) -> tuple[date, date]:
        today = datetime.now(UTC).date()
        if self.start:
            return self.start, self.end or today
        first = date.fromisoformat(f"{self.month}-01") if self.month else today.replace(day=1)
        return first, first.replace(day=calendar.monthrange(first.year, first.month)[1])


class ProjectUsage(Answer):
    project: str
    name: str
    owner: str = Field(description="Its founder, or else its owner with the oldest account.")
    deleted: bool
    stored_bytes: int = Field(description="Now, whatever the period. A file that its items share counts once.")
    byte_days: float = Field(description="Bytes stored, times the days for which they were.")
    jobs: int = Field(description="Jobs that a worker first took in the period. A reused result is none.")
    work_seconds: float = Field(description="The time that workers spent on its jobs, in all of their attempts.")


class Usage(Answer):
    start: date
    end: date = Field(description="The last day, which is counted too.")
    projects: list[ProjectUsage]

    def as_csv(self) -> str:
        """All text is quoted, and what a spreadsheet would run as a formula gets a leading apostrophe."""
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(["start", "end", *ProjectUsage.model_fields])
        for project in self.projects:
            cells = [re.sub(FORMULA, r"'\1", value) if isinstance(value, str) else value for _, value in project]
            writer.writerow([self.start, self.end, *cells])
        return text.getvalue()


def usage(session: Session, period: Period, only: ColumnElement[bool] | None = None) -> Usage:
    """Of the projects that meet a condition or, with none, of all, and of the deleted ones that used anything."""
    (first, last), now = period.days(), datetime.now(UTC)
    rows = select(Project.id, Project.name)
    living = {row.id: row.name for row in session.execute(rows if only is None else rows.where(only))}
    totals = select(DailyUse.project_id, *map(func.sum, (DailyUse.byte_days, DailyUse.jobs, DailyUse.work_seconds)))
    totals = totals.where(DailyUse.day.between(first.isoformat(), last.isoformat())).group_by(DailyUse.project_id)
    if only is not None:
        totals = totals.where(DailyUse.project_id.in_(select(Project.id).where(only)))
    used = {id_: sums for id_, *sums in session.execute(totals)}

    def line(id_: str) -> ProjectUsage:
        byte_days, jobs, seconds = used.get(id_, (0, 0, 0))
        stored, meter = quotas.stored_bytes(session, Item.project_id == id_), session.get(Meter, id_)
        uncounted = min(now, midnight(last) + DAY) - max(meter.read_at if meter else now, midnight(first))
        if id_ in living:
            name, owner = living[id_], quotas.heir_of(session, id_).name
        else:
            assert meter is not None
            name, owner = meter.name, meter.owner
        return ProjectUsage(
            project=id_,
            name=name,
            owner=owner,
            deleted=id_ not in living,
            stored_bytes=stored,
            byte_days=round(byte_days + stored * (max(uncounted, timedelta()) / DAY), 3),
            jobs=int(jobs),
            work_seconds=round(seconds, 3),
        )

    return Usage(start=first, end=last, projects=[line(id_) for id_ in sorted(living.keys() | used.keys())])
