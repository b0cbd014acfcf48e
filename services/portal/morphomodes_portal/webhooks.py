"""A project's webhooks, and the log of their deliveries."""

import base64
import json
import secrets
from datetime import datetime
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session

from morphomodes.client.responses import COLLECTIONS, ENDED, Answer, Failure, Page, Role, State
from morphomodes.parameters.base import Parameters, Text
from morphomodes_platform.access import find_project
from morphomodes_platform.database import Transaction
from morphomodes_platform.errors import Conflict, Forbidden, NotFound
from morphomodes_platform.http.context import Context, Idempotent, Reader, Writer
from morphomodes_platform.http.paging import PageQuery
from morphomodes_platform.notifying.addresses import Address
from morphomodes_platform.notifying.sending import refusal
from morphomodes_platform.tables import Member, new_id
from morphomodes_platform.tables import notifying as tables

router = APIRouter(prefix="/v1/projects/{id}/webhooks", tags=["projects"])

_MOST = 20  # in one project
_DeliveryState = Literal["pending", "delivered", "failed"]


def _is_an_address(url: str) -> str:
    Address.parse(url)
    return url


def _is_a_type(pattern: str) -> str:
    kind, _, state = pattern.partition(".")
    if pattern != "*" and (kind not in ("*", *COLLECTIONS) or state not in ("*", *ENDED)):
        raise ValueError(
            f"give KIND.STATE, with * or one of {', '.join(COLLECTIONS)}, and then * or one of {', '.join(ENDED)}"
        )
    return pattern


class WebhookRequest(Parameters):
    url: Annotated[str, Field(max_length=2000), AfterValidator(_is_an_address)] = Field(
        description="On a host that the operator allows.", examples=["https://pipeline.example.org/morphomodes"]
    )
    events: list[Annotated[Text, AfterValidator(_is_a_type)]] = Field(
        ["*"], min_length=1, max_length=50, description="The types to send.", examples=[["run.*", "*.failed"]]
    )


class DeliveryQuery(PageQuery):
    state: _DeliveryState | None = Field(None, description="Only in this state.")


class Webhook(Answer):
    """Where a project's events are sent."""

    id: str
    project: str
    url: str = Field(description="Its path may hold a token, so only owners with a key that may write see that.")
    events: list[str]
    disabled: str | None = Field(description="Why nothing is sent, if that is so. Events wait until it is resumed.")
    created_at: datetime
    secret: str | None = Field(None, description="Verifies the signatures. Only the call that made it shows it, once.")


class EventData(Answer):
    """The item whose job has ended, as it was then."""

    id: str
    kind: str
    name: str
    path: str = Field(description="Where the API has it.", examples=["/v1/runs/run-…"])
    project: str
    run: str | None = Field(description="The run or study that made it as one of its steps, if any.")
    tags: list[str]
    metadata: dict[str, str]
    job: str
    task: str
    state: State
    warnings: list[str]
    error: Failure | None


class Event(Answer):
    """The body of a webhook's request, and the data of an event in a project's stream."""

    id: str = Field(description="Also the header `webhook-id`. It is the same at every attempt.")
    type: str = Field(description="The item's kind and its job's state.", examples=["run.succeeded"])
    timestamp: datetime = Field(description="When the job ended.")
    data: EventData


class DeliveryAttempt(Answer):
    time: datetime
    status: int | None = Field(description="Of the receiver's answer, if there was one.")
    error: str | None = Field(description="Null if it was delivered.")


class Delivery(Answer):
    """One event on its way to one webhook."""

    id: str = Field(description="The event's.")
    state: _DeliveryState = Field(description="It has `failed` when no retry is left.")
    next_attempt_at: datetime | None = Field(description="Null unless it is pending, and the webhook is enabled.")
    attempts: list[DeliveryAttempt] = Field(description="The last 50, oldest first.")
    event: Event


@router.get("")
def list_webhooks(id: str, query: Annotated[PageQuery, Query()], context: Reader) -> Page[Webhook]:
    """A project's webhooks, without their secrets."""
    with context.read() as session:
        rows = select(tables.Webhook).where(tables.Webhook.project_id == find_project(session, context.caller, id).id)
        is_owner = session.get_one(Member, (id, context.caller.user_id)).role == "owner"
        describe = partial(_describe, with_path=is_owner and not context.caller.read_only)
        return query.page(session, rows, tables.Webhook.id, describe)


@router.post("", status_code=201)
def create_webhook(id: str, request: WebhookRequest, context: Writer, once: Idempotent) -> Webhook:
    """Have the project's events sent to an address, from now on. For its owners. Only this answer has the secret."""
    secret = None

    def create() -> tables.Webhook:
        nonlocal secret
        _require_allowed(context, request.url)
        if transaction.scalars(select(func.count()).where(tables.Webhook.project_id == id)).one() >= _MOST:
            raise Conflict(f"The project has {_MOST} webhooks, which is the most. Delete one first.")
        secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
        times = dict.fromkeys(("created_at", "leased_until", "rests_until"), transaction.now)
        owned = {"project_id": id, "owner_id": context.caller.user_id}
        row = tables.Webhook(id=new_id("webhook"), secret=secret, **request.model_dump(), **owned, **times)
        transaction.add(row)
        return row

    with context.backend.database.write() as transaction:
        find_project(transaction, context.caller, id, "owner")
        made = once.make(transaction, tables.Webhook, request.model_dump(), create)
        return _describe(made).model_copy(update={"secret": secret})


@router.delete("/{webhook}", status_code=204)
def delete_webhook(id: str, webhook: str, context: Writer) -> None:
    """Delete a webhook, with its log and whatever it has yet to deliver. For the project's owners."""
    with context.backend.database.write() as transaction:
        transaction.delete(_find(transaction, context, id, webhook, "owner"))


@router.post("/{webhook}/resume")
def resume_webhook(id: str, webhook: str, context: Writer) -> Webhook:
    """Enable a webhook, and send now whatever is pending or has failed. For the project's owners."""
    with context.backend.database.write() as transaction:
        row = _find(transaction, context, id, webhook, "owner")
        _send_again(transaction, context, row, tables.Delivery.state != "delivered")
        row.disabled, row.owner_id = None, context.caller.user_id
        return _describe(row)


@router.get("/{webhook}/deliveries")
def list_deliveries(id: str, webhook: str, query: Annotated[DeliveryQuery, Query()], context: Reader) -> Page[Delivery]:
    """The log of a webhook, newest event first."""
    with context.read() as session:
        row = _find(session, context, id, webhook, "viewer")
        rows = select(tables.Delivery).where(tables.Delivery.webhook_id == row.id)
        rows = rows.where(tables.Delivery.state == query.state) if query.state else rows
        return query.page(session, rows, tables.Delivery.id, partial(_describe_delivery, row))


@router.post("/{webhook}/deliveries/{delivery}/retry")
def retry_delivery(id: str, webhook: str, delivery: str, context: Writer) -> Delivery:
    """Send an event again, under the same `webhook-id`, even if it was delivered. For the project's owners."""
    with context.backend.database.write() as transaction:
        row = _find(transaction, context, id, webhook, "owner")
        if (found := transaction.get(tables.Delivery, (row.id, delivery))) is None:
            raise NotFound("delivery", delivery)
        if row.disabled:
            raise Conflict(f"This webhook is disabled. {row.disabled}")
        _send_again(transaction, context, row, tables.Delivery.id == found.id)
        return _describe_delivery(row, found)


def _find(session: Session, context: Context, project_id: str, webhook_id: str, role: Role) -> tables.Webhook:
    find_project(session, context.caller, project_id, role)
    row = session.get(tables.Webhook, webhook_id)
    if row is None or row.project_id != project_id:
        raise NotFound("webhook", webhook_id)
    return row


def _require_allowed(context: Context, url: str) -> None:
    if refused := refusal(Address.parse(url), context.backend.settings.webhooks):
        raise Forbidden(refused)


def _send_again(transaction: Transaction, context: Context, row: tables.Webhook, which: ColumnElement[bool]) -> None:
    _require_allowed(context, row.url)
    chosen = update(tables.Delivery).where(tables.Delivery.webhook_id == row.id, which)
    transaction.execute(chosen.values(state="pending", due=transaction.now, failures=0))
    row.rests_until = transaction.now


def _describe(row: tables.Webhook, *, with_path: bool = True) -> Webhook:
    address = Address.parse(row.url)
    url = row.url if with_path else f"{address.scheme}://{address.authority}"
    return Webhook(
        id=row.id, project=row.project_id, url=url, events=row.events, disabled=row.disabled, created_at=row.created_at
    )


def _describe_delivery(webhook: tables.Webhook, row: tables.Delivery) -> Delivery:
    return Delivery.model_validate(
        {
            "id": row.id,
            "state": row.state,
            "next_attempt_at": max(row.due, webhook.rests_until) if row.due and not webhook.disabled else None,
            "attempts": row.attempts,
            "event": json.loads(row.event.body),
        }
    )
