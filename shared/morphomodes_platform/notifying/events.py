"""Events. Each is written, with its deliveries, in the transaction that ends a job: a crash loses or invents none."""

import json
import secrets
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

from sqlalchemy import delete, func, select
from sqlalchemy.event import listens_for

from morphomodes.client.responses import COLLECTIONS
from morphomodes_platform.database import Database, Transaction
from morphomodes_platform.tables import Item
from morphomodes_platform.tables.notifying import Delivery, Event, Webhook

BEGINNING = "0"
"""Sorts before every event's id."""
_AT_ONCE = 500  # events that one transaction forgets


def record(transaction: Transaction, item: Item) -> None:
    """The item's job has just ended."""
    event = Event(id=_next_id(transaction), project_id=item.project_id, type=f"{item.kind}.{item.job.state}")
    timestamp = transaction.now.isoformat(timespec="microseconds").replace("+00:00", "Z")
    _write(event, {"id": event.id, "type": event.type, "timestamp": timestamp, "data": _data(item)})
    listening = transaction.execute(select(Webhook.id, Webhook.events).where(Webhook.project_id == item.project_id))
    transaction.add(event)
    transaction.add_all(
        Delivery(webhook_id=webhook_id, event=event, state="pending", due=transaction.now, failures=0, attempts=[])
        for webhook_id, patterns in listening.all()
        if any(fnmatchcase(event.type, pattern) for pattern in patterns)
    )
    transaction.info.setdefault(Event, {})[item] = event


def forget_old(database: Database, days: float) -> None:
    """With their deliveries, whatever became of those."""
    old = select(Event.id).where(Event.id < _id_prefix(_microseconds(datetime.now(UTC) - timedelta(days=days))))
    while True:
        with database.read() as session:
            found = session.scalars(old.order_by(Event.id).limit(_AT_ONCE)).all()
        if not found:
            return
        with database.write() as transaction:
            transaction.execute(delete(Event).where(Event.id <= found[-1]))


@listens_for(Transaction, "before_flush")
def _take_up_labels(transaction: Transaction, *_: object) -> None:
    """A job can end as it is submitted, before its item has been labelled in the same transaction."""
    if recorded := transaction.info.get(Event):
        for item in recorded.keys() & transaction.dirty:
            message = json.loads(recorded[item].body)
            _write(recorded[item], message | {"data": message["data"] | _labels(item)})


def _write(event: Event, message: dict[str, Any]) -> None:
    event.body = json.dumps(message, separators=(",", ":"))


def _data(item: Item) -> dict[str, Any]:
    job = item.job
    return {
        "id": item.id,
        "kind": item.kind,
        "name": item.name,
        "path": f"/v1/{COLLECTIONS[item.kind]}/{item.id}",
        "project": item.project_id,
        "run": item.run_id,
        **_labels(item),
        "job": job.id,
        "task": job.task,
        "state": job.state,
        "warnings": job.warnings,
        "error": job.error and {"columns": None, **job.error},
    }


def _labels(item: Item) -> dict[str, Any]:
    pairs = sorted((label.key, label.value) for label in item.labels)
    return {"tags": [value for key, value in pairs if not key], "metadata": {key: value for key, value in pairs if key}}


def _next_id(transaction: Transaction) -> str:
    """Later than every other, even if the clock went back. A counter would repeat itself after a restore."""
    last = transaction.scalar(select(func.max(Event.id)))
    after = int(last.removeprefix("event-")[:14], 16) if last else 0
    return _id_prefix(max(_microseconds(transaction.now), after + 1)) + secrets.token_hex(5)


def _id_prefix(microseconds: int) -> str:
    return f"event-{microseconds:014x}"


def _microseconds(time: datetime) -> int:
    return int(time.timestamp() * 1e6)
