"""A webhook's history, and sending a message again."""

from collections import defaultdict
from datetime import datetime
from typing import Any, Literal, get_args

from sqlalchemy import Connection, Select, func, select

from app.audit.accounts import account_state, log_account
from app.audit.restores import last_restored_at
from app.core.fields import Model
from app.db.columns import now
from app.db.database import Database
from app.db.webhook_tables import webhook_attempts, webhook_deliveries
from app.services.access import Caller
from app.services.account_changes import changing_accounts
from app.services.errors import Conflict, NotFound
from app.services.outbox import WITHDRAWN, EventType
from app.services.paging import Page, Paging
from app.services.webhooks.endpoints import find_webhook

DeliveryStatus = Literal["pending", "delivered", "failed"]


class DeliveryAttempt(Model):
    """While it is under way, it has neither a status nor an error."""

    attempted_at: datetime
    status_code: int | None
    """The receiver's HTTP status."""
    error: str | None
    """Why there was no answer."""


class Delivery(Model):
    id: str
    """The `webhook-id` header of every attempt."""
    type: EventType
    trial_id: str | None
    status: DeliveryStatus
    next_attempt_at: datetime | None
    created_at: datetime
    attempts: tuple[DeliveryAttempt, ...]
    """Oldest first."""


_FIELDS = [name for name in Delivery.model_fields if name != "attempts"]
_SUMMARY = select(webhook_deliveries.c.number, *(webhook_deliveries.c[name] for name in _FIELDS))


def _by_number(connection: Connection, query: Select[Any]) -> dict[int, Delivery]:
    rows = connection.execute(query).all()
    theirs = select(webhook_attempts).where(webhook_attempts.c.delivery_number.in_([row.number for row in rows]))
    attempts = defaultdict(list)
    for each in connection.execute(theirs.order_by(webhook_attempts.c.number)):
        attempt = DeliveryAttempt(attempted_at=each.attempted_at, status_code=each.status_code, error=each.error)
        attempts[each.delivery_number].append(attempt)
    return {
        row.number: Delivery(**{name: getattr(row, name) for name in _FIELDS}, attempts=tuple(attempts[row.number]))
        for row in rows
    }


def list_deliveries(
    database: Database, caller: Caller, webhook_id: str, paging: Paging, status: DeliveryStatus | None = None
) -> Page[Delivery]:
    """Newest first."""
    query = _SUMMARY.filter_by(webhook_id=webhook_id).order_by(webhook_deliveries.c.number.desc()).limit(paging.rows)
    if paging.cursor is not None:
        query = query.where(webhook_deliveries.c.number < paging.after_number)
    if status is not None:
        query = query.filter_by(status=status)
    with database.read() as connection:
        find_webhook(connection, caller, webhook_id)
        found = _by_number(connection, query)
    numbers = {delivery.id: number for number, delivery in found.items()}
    return paging.page(list(found.values()), lambda delivery: numbers[delivery.id])


def count_by_status(database: Database, caller: Caller, webhook_id: str) -> dict[DeliveryStatus, int]:
    status = webhook_deliveries.c.status
    query = select(status, func.count()).where(webhook_deliveries.c.webhook_id == webhook_id).group_by(status)
    with database.read() as connection:
        find_webhook(connection, caller, webhook_id)
        return dict.fromkeys(get_args(DeliveryStatus), 0) | {row.status: row[1] for row in connection.execute(query)}


def latest_failure(database: Database, caller: Caller, webhook_id: str) -> DeliveryAttempt | None:
    """The latest attempt that has ended, unless it was a delivery."""
    attempts = webhook_attempts.c
    query = (
        select(attempts.attempted_at, attempts.status_code, attempts.error)
        .join(webhook_deliveries)
        .where(webhook_deliveries.c.webhook_id == webhook_id)
        .where(attempts.status_code.is_not(None) | (attempts.error != WITHDRAWN))
        .order_by(attempts.number.desc())
        .limit(1)
    )
    with database.read() as connection:
        find_webhook(connection, caller, webhook_id)
        last = connection.execute(query).first()
    return None if last is None or 200 <= (last.status_code or 0) < 300 else DeliveryAttempt(**last._asdict())


def redeliver(database: Database, caller: Caller, webhook_id: str, delivery_id: str) -> Delivery:
    """Makes the same message due now, with the whole retry schedule before it."""
    with changing_accounts(database) as connection:
        webhook = find_webhook(connection, caller, webhook_id, lock=True)
        named = {"webhook_id": webhook.id, "id": delivery_id}
        message = connection.execute(_SUMMARY.filter_by(**named)).first() if delivery_id.isprintable() else None
        if message is None:
            raise NotFound("delivery_not_found", "This webhook has no delivery with that id.")
        if message.trial_id and (restored_at := last_restored_at(connection)) and message.created_at < restored_at:
            detail = "This message is from before a restore, and may name a dose that no longer holds."
            raise Conflict("delivery_outdated", f"{detail} Read the trial's recommendation instead.")
        if not webhook.enabled:
            raise Conflict("webhook_disabled", f"Enable the webhook first. {webhook.disabled_reason}")
        due = {"status": "pending", "tries": 0, "next_attempt_at": now()}
        connection.execute(webhook_deliveries.update().filter_by(**named), due)
        state = account_state(connection, "webhook", webhook.id)
        log_account(connection, caller.actor, "webhook", "redelivery_asked", webhook.id, state, delivery=delivery_id)
        (delivery,) = _by_number(connection, _SUMMARY.filter_by(**named)).values()
        return delivery
