"""Freeing storage.

Only prefixes that the database has written down are ever cleaned, and within them only objects that no file names.
So a database that is restored from an old backup, or pointed at the wrong bucket, cannot destroy anything.
"""

import random
import time
from datetime import timedelta

from sqlalchemy import delete, select

from morphomodes_platform.database import Database, Transaction, among
from morphomodes_platform.errors import UploadStalled
from morphomodes_platform.storage.store import Store
from morphomodes_platform.tables import File, Garbage

_ROUND = 5.0  # seconds, so that a large deletion does not delay the search for lost workers


def discard(transaction: Transaction, prefix: str, after: float = 0) -> None:
    """Have the unnamed objects under `prefix` removed, `after` this many seconds."""
    transaction.merge(Garbage(prefix=prefix, due=transaction.now + timedelta(seconds=after)))


def reservation(transaction: Transaction, prefix: str) -> Garbage:
    """The entry that an upload made for itself, provided that cleaning cannot have begun."""
    entry = transaction.get(Garbage, prefix)
    if entry is None or entry.due <= transaction.now:
        raise UploadStalled("The upload stood still for too long and was dropped. Send the file again.")
    return entry


def collect(database: Database, store: Store) -> None:
    """Remove what is due, or as much of it as a few seconds allow."""
    with database.write() as transaction:
        entries = select(Garbage.prefix, Garbage.due).where(Garbage.due <= transaction.now)
        due = list(transaction.execute(entries.order_by(Garbage.due).limit(1000)))
    random.shuffle(due)  # sweepers then share the work, and an entry that always fails holds up no other
    deadline = time.monotonic() + _ROUND
    for prefix, when in due:
        if time.monotonic() > deadline:
            return
        entry = Garbage.prefix == prefix, Garbage.due == when
        with database.read() as session:
            if session.scalar(select(Garbage.prefix).where(*entry)) is None:
                continue
        _remove_unnamed(database, store, prefix)
        with database.write() as transaction:
            transaction.execute(delete(Garbage).where(*entry))


def _remove_unnamed(database: Database, store: Store, prefix: str) -> None:
    keys = store.keys(prefix)
    with database.read() as session:
        named = set(session.scalars(select(File.key).where(among(File.key, keys))))
    for key in set(keys) - named:
        store.delete(key)
    store.abandon_writes(prefix)
