"""The workers' side of the outbox.

The lease is on the endpoint, not on the message: a slow receiver then ties up one sender, however much it is owed.
"""

import secrets
from dataclasses import dataclass, field
from datetime import timedelta
from http import HTTPStatus

from sqlalchemy import Connection, bindparam, exists, select

from app.audit.accounts import account_state, log_account
from app.db.columns import now
from app.db.database import Database
from app.db.webhook_tables import webhook_attempts, webhook_deliveries, webhooks
from app.services.account_changes import changing_accounts
from app.services.webhooks.deliveries import DeliveryStatus
from app.services.webhooks.schedule import MAX_TRIES, next_try

_DUE = webhook_deliveries.c.next_attempt_at <= bindparam("now")
# Endpoints take turns, so that one's backlog does not come before another's news.
_LONGEST_UNSERVED = (
    select(webhooks.c.id, webhooks.c.url, webhooks.c.secret)
    .where(webhooks.c.enabled, webhooks.c.free_at <= bindparam("now"))
    .where(exists().where(webhook_deliveries.c.webhook_id == webhooks.c.id, _DUE))
    .order_by(webhooks.c.free_at)
    .limit(1)
)
_OLDEST_DUE = (
    select(webhook_deliveries)
    .where(webhook_deliveries.c.webhook_id == bindparam("webhook_id"), _DUE)
    .order_by(webhook_deliveries.c.next_attempt_at, webhook_deliveries.c.number)
    .limit(1)
)


@dataclass(frozen=True)
class Attempt:
    database: Database
    number: int
    webhook_id: str
    delivery_id: str
    tries: int
    """Counting this one."""
    lease: str
    url: str = field(repr=False)
    secret: str = field(repr=False)
    payload: str = field(repr=False)

    def finish(
        self, status_code: int | None, error: str | None = None, retry_after: str | None = None
    ) -> DeliveryStatus | None:
        """None if the endpoint is no longer ours: it was deleted, or taken over."""
        time, gone = now(), status_code == HTTPStatus.GONE
        status: DeliveryStatus = "failed" if gone or self.tries >= MAX_TRIES else "pending"
        if status_code is not None and 200 <= status_code < 300:
            status = "delivered"
        retry_at = next_try(self.tries, time, retry_after) if status == "pending" else None
        with changing_accounts(self.database) if gone else self.database.write() as connection:
            ours = webhooks.update().filter_by(id=self.webhook_id, lease=self.lease)
            if connection.execute(ours, {"lease": None, "free_at": time}).rowcount == 0:
                return None
            if gone:
                _disable_as_gone(connection, self.webhook_id)
            outcome = {"status_code": status_code, "error": error}
            connection.execute(webhook_attempts.update().filter_by(number=self.number), outcome)
            # A redelivery that was asked for meanwhile has reset the tries, and stands.
            unchanged = webhook_deliveries.update().filter_by(id=self.delivery_id, tries=self.tries)
            connection.execute(unchanged, {"status": status, "next_attempt_at": retry_at})
        return status


def _disable_as_gone(connection: Connection, webhook_id: str) -> None:
    before = account_state(connection, "webhook", webhook_id)
    disabled = {"enabled": False, "disabled_reason": "The receiver answered 410 Gone."}
    connection.execute(webhooks.update().filter_by(id=webhook_id), disabled)
    log_account(connection, "system", "webhook", "disabled", webhook_id, before)


def claim_attempt(database: Database, lease_time: timedelta) -> Attempt | None:
    """The next message that is due, of an endpoint that no worker is sending to."""
    # Look before locking, so that idle workers do not hold up writers.
    with database.lookup() as connection:
        if connection.execute(_LONGEST_UNSERVED, {"now": now()}).first() is None:
            return None
    with database.write() as connection:
        time, lease = now(), secrets.token_hex(16)
        # FOR NO KEY UPDATE, which lets a trial's change go on adding to the outbox.
        locking = _LONGEST_UNSERVED.with_for_update(skip_locked=True, key_share=True, of=webhooks)
        endpoint = connection.execute(locking, {"now": time}).first()
        if endpoint is None:
            return None
        delivery = connection.execute(_OLDEST_DUE, {"now": time, "webhook_id": endpoint.id}).first()
        if delivery is None:
            return None
        _close_abandoned_attempt(connection, delivery.number)
        this = webhook_deliveries.update().filter_by(number=delivery.number)
        if delivery.tries >= MAX_TRIES:
            connection.execute(this, {"status": "failed", "next_attempt_at": None})
            return None
        connection.execute(webhooks.update().filter_by(id=endpoint.id), {"lease": lease, "free_at": time + lease_time})
        # Counted before it is sent, so that attempts that kill their worker are bounded too.
        connection.execute(this, {"tries": delivery.tries + 1})
        started = webhook_attempts.insert().returning(webhook_attempts.c.number)
        number = connection.execute(started, {"delivery_number": delivery.number, "attempted_at": time}).scalar_one()
    return Attempt(
        database,
        number,
        webhook_id=endpoint.id,
        delivery_id=delivery.id,
        tries=delivery.tries + 1,
        lease=lease,
        url=endpoint.url,
        secret=endpoint.secret,
        payload=delivery.payload,
    )


def _close_abandoned_attempt(connection: Connection, delivery_number: int) -> None:
    unfinished = webhook_attempts.update().filter_by(delivery_number=delivery_number, status_code=None, error=None)
    connection.execute(unfinished, {"error": "Its worker went silent. The message may have arrived."})
