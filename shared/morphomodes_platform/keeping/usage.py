"""Writing down what each project uses, day by day, in rows that outlast it.

Storage is counted just before it changes, for all the time since it was last counted. So it makes no difference
whether the server was running in between. Work is counted in the transactions that renew and end a lease.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta

from sqlalchemy import select

from morphomodes_platform import quotas
from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.tables import Item, Project
from morphomodes_platform.tables.keeping import DailyUse, Meter

DAY = timedelta(days=1)
_MOMENT = timedelta(seconds=1)  # changes this close together count as one, so that a burst adds up a project once


def meter(backend: Backend) -> None:
    """Count the projects that have not changed for a day, or since an upgrade."""
    counted = select(Meter).where(Meter.project_id == Project.id, Meter.read_at > datetime.now(UTC) - DAY).exists()
    in_use = select(Item.id).where(Item.project_id == Project.id).exists()
    with backend.database.read() as session:
        due = session.scalars(select(Project.id).where(~counted, in_use).limit(20)).all()
    for project_id in due:
        with backend.database.write() as transaction:
            if transaction.get(Project, project_id):
                count_storage(transaction, project_id)


def count_storage(transaction: Transaction, project_id: str) -> None:
    """Call this before a project gains or loses a file."""
    reading = _meter_of(transaction, project_id)
    if transaction.now - reading.read_at < _MOMENT:
        return
    if stored := quotas.stored_bytes(transaction, Item.project_id == project_id):
        for day, span in _by_day(reading.read_at, transaction.now):
            _use_on(transaction, project_id, day).byte_days += stored * (span / DAY)
    reading.read_at = transaction.now


def count_job(transaction: Transaction, project_id: str) -> None:
    _use_on(transaction, project_id, transaction.now.date()).jobs += 1


def count_work(transaction: Transaction, project_id: str, since: datetime, seconds: float) -> None:
    for day, span in _by_day(since, min(since + timedelta(seconds=seconds), transaction.now)):
        _use_on(transaction, project_id, day).work_seconds += span.total_seconds()


def midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)


def _meter_of(transaction: Transaction, project_id: str) -> Meter:
    """With the names that the bill will have if the project is deleted."""
    name, owner = transaction.get_one(Project, project_id).name, quotas.heir_of(transaction, project_id).name
    reading = transaction.get(Meter, project_id) or Meter(project_id=project_id, read_at=transaction.now)
    reading.name, reading.owner = name, owner
    transaction.add(reading)
    transaction.flush()
    return reading


def _use_on(transaction: Transaction, project_id: str, day: date) -> DailyUse:
    use = transaction.get(DailyUse, (project_id, day.isoformat()))
    if use is None:
        _meter_of(transaction, project_id)
        use = DailyUse(project_id=project_id, day=day.isoformat(), byte_days=0.0, jobs=0, work_seconds=0.0)
        transaction.add(use)
    return use


def _by_day(start: datetime, end: datetime) -> Iterator[tuple[date, timedelta]]:
    while start < end:
        stop = min(midnight(start.date()) + DAY, end)
        yield start.date(), stop - start
        start = stop
