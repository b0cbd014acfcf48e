"""Delivering events at least once.

A webhook is leased to one thread of one process for each attempt, and no transaction is open meanwhile. So its
receiver gets one request at a time, and can keep no other waiting. After a crash, the lease runs out.
"""

import logging
import random
import threading
from datetime import datetime, timedelta

from sqlalchemy import Select, select

from morphomodes_platform.backend import Backend
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.notifying import events
from morphomodes_platform.notifying.sending import Outcome, send
from morphomodes_platform.notifying.settings import WebhookSettings
from morphomodes_platform.tables import Member, User
from morphomodes_platform.tables.notifying import Delivery, Webhook

_log = logging.getLogger(__name__)
_NEW_THREADS = 50  # in one round
_GRACE = 5  # seconds of a lease beyond the timeout, in which to write down the outcome
_LOGGED_ATTEMPTS = 50
_STRUGGLING = (None, 429, 502, 503, 504)
"""After these, a receiver is left alone until the next round."""
_UNANSWERED = "No answer is on record: the attempt is under way, or the server stopped during it."
_GONE = "Its receiver answered 410 Gone. Resume the webhook, or delete it."
_ORPHANED = "The user who made it has left the project, or is disabled. An owner can resume the webhook, or delete it."


def deliver(backend: Backend) -> None:
    """Start on every webhook that has something due, and return at once."""
    settings = backend.settings.webhooks
    events.forget_old(backend.database, settings.keep_days)
    if not settings.hosts:
        return
    with backend.database.write() as transaction:
        ready = transaction.scalars(_ready(transaction.now).order_by(Webhook.leased_until).limit(_NEW_THREADS))
        webhook_ids = [webhook.id for webhook in ready]
    for webhook_id in webhook_ids:
        threading.Thread(target=_serve, args=(backend, webhook_id, threading.current_thread()), daemon=True).start()


def _ready(now: datetime) -> Select[Webhook]:
    due = select(Delivery.id).where(Delivery.webhook_id == Webhook.id, Delivery.due <= now).exists()
    free = Webhook.disabled.is_(None), Webhook.leased_until <= now, Webhook.rests_until <= now
    return select(Webhook).where(*free, due)


def _serve(backend: Backend, webhook_id: str, chore: threading.Thread) -> None:
    """Until nothing is due, or the server stops, which ends the chore's thread."""
    try:
        while chore.is_alive() and _attempt(backend, webhook_id):
            pass
    except Unavailable as error:
        _log.warning("A webhook must wait. %s", error)
    except Exception:
        _log.exception("A webhook's delivery failed.")


def _attempt(backend: Backend, webhook_id: str) -> bool:
    """Send what has been due longest. Whether to go on with the next."""
    settings = backend.settings.webhooks
    with backend.database.write() as transaction:
        webhook = transaction.scalar(_ready(transaction.now).where(Webhook.id == webhook_id))
        if webhook is None:
            return False
        if not _has_owner(transaction, webhook):
            webhook.disabled = _ORPHANED
            return False
        due = select(Delivery).where(Delivery.webhook_id == webhook_id, Delivery.due <= transaction.now)
        delivery = transaction.scalars(due.order_by(Delivery.due, Delivery.id).limit(1)).one()
        begun = {"time": transaction.now.isoformat(), "status": None, "error": _UNANSWERED}
        delivery.attempts = [*delivery.attempts, begun][-_LOGGED_ATTEMPTS:]
        webhook.leased_until = lease = transaction.now + timedelta(seconds=settings.timeout + _GRACE)
        url, secret, event_id, body = webhook.url, webhook.secret, delivery.id, delivery.event.body
    outcome = send(url, secret, event_id, body, settings)
    if outcome.error:
        facts = {"webhook_id": webhook_id, "event_id": event_id}
        _log.warning("An event was not delivered. %s", outcome.error, extra={"facts": facts})
    with backend.database.write() as transaction:
        held = transaction.scalar(select(Webhook).where(Webhook.id == webhook_id, Webhook.leased_until == lease))
        if held and (sent := transaction.get(Delivery, (webhook_id, event_id))):
            _conclude(held, sent, outcome, transaction.now, settings)
    return outcome.status not in _STRUGGLING


def _has_owner(transaction: Transaction, webhook: Webhook) -> bool:
    """A webhook tells of a project only while the user behind it may see that project."""
    member = Member.project_id == webhook.project_id, Member.user_id == webhook.owner_id
    return transaction.scalar(select(User.id).join(Member).where(*member, ~User.disabled)) is not None


def _conclude(webhook: Webhook, delivery: Delivery, outcome: Outcome, now: datetime, settings: WebhookSettings) -> None:
    *earlier, begun = delivery.attempts
    delivery.attempts = [*earlier, begun | {"status": outcome.status, "error": outcome.error}]
    webhook.leased_until, webhook.rests_until = now, now + timedelta(seconds=outcome.retry_after)
    if outcome.error is None:
        delivery.state, delivery.due = "delivered", None
    elif outcome.status == 410:
        webhook.disabled = _GONE
    elif delivery.failures >= len(settings.retries):
        delivery.state, delivery.due = "failed", None
    else:
        pause = settings.retries[delivery.failures] * random.uniform(1, 1.2)
        delivery.due, delivery.failures = now + timedelta(seconds=pause), delivery.failures + 1
