"""Making a repeated request harmless. A key is remembered for a week, per user."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

from sqlalchemy import delete
from sqlalchemy.orm import Session

from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Conflict, Invalid
from morphomodes_platform.tables import IdempotencyKey, Item, Key, Project, User
from morphomodes_platform.tables.notifying import Webhook

DIFFERENT = "This Idempotency-Key was used for a different request. Send a new key with a new request."
_DELETED = "What this Idempotency-Key made has since been deleted. Send a new key to make it again."
_KEPT = timedelta(days=7)
_Row = TypeVar("_Row", Item, Key, Project, User, Webhook)


@dataclass(frozen=True)
class Once:
    """One user's Idempotency-Key, if they sent one, on one path."""

    user_id: str
    key: str | None
    path: str

    def made_before(self, session: Session, kind: str, request_of: Callable[[Item], object]) -> Item | None:
        """The item that this key made, for a request whose body is yet to come: `request_of` completes it from that."""
        earlier = session.get(IdempotencyKey, (self.user_id, self.key)) if self.key else None
        if earlier is None:
            return None
        made = session.get(Item, earlier.created_id)
        if made is None and earlier.created_id.startswith(f"{kind}-"):
            raise Conflict(_DELETED)
        if made is None or earlier.request_digest != self._digest(request_of(made)):
            raise Invalid(DIFFERENT)
        return made

    def _digest(self, request: object) -> str:
        return hashlib.sha256(json.dumps([self.path, request], sort_keys=True).encode()).hexdigest()

    def make(self, transaction: Transaction, table: type[_Row], request: object, create: Callable[[], _Row]) -> _Row:
        """What `create` makes or, if this request was made before, what it made then."""
        if self.key is None:
            return create()
        digest = self._digest(request)
        earlier = transaction.get(IdempotencyKey, (self.user_id, self.key))
        if earlier is None:
            row = create()
            transaction.add(
                IdempotencyKey(
                    owner_id=self.user_id,
                    key=self.key,
                    request_digest=digest,
                    created_id=row.id,
                    created_at=transaction.now,
                )
            )
            return row
        if earlier.request_digest != digest:
            raise Invalid(DIFFERENT)
        made = transaction.get(table, earlier.created_id)
        if made is None:
            raise Conflict(_DELETED)
        return made


def forget_old(transaction: Transaction) -> None:
    transaction.execute(delete(IdempotencyKey).where(IdempotencyKey.created_at < transaction.now - _KEPT))
