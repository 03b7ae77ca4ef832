"""What becomes of a message whose webhook's secret cannot be decrypted: it waits, and uses up none of its tries."""

import logging
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import select

from app.db.columns import now
from app.db.webhook_tables import webhook_attempts, webhook_deliveries, webhooks
from app.services.encryption import Keyring, Unreadable
from app.services.webhooks.credentials import read_credentials
from app.services.webhooks.queue import Attempt
from app.settings import Settings

_LOOK_AGAIN_AFTER = timedelta(seconds=15)

logger = logging.getLogger(__name__)


def decrypted_or_put_off(attempt: Attempt, settings: Settings) -> Attempt | None:
    try:
        url, secret = read_credentials(Keyring.of(settings), attempt.webhook_id, attempt.url, attempt.secret)
    except Unreadable as error:
        _put_off(attempt, str(error))
        return None
    return replace(attempt, url=url, secret=secret)


def _put_off(attempt: Attempt, cause: str) -> None:
    with attempt.database.write() as connection:
        ours = webhooks.update().filter_by(id=attempt.webhook_id, lease=attempt.lease)
        if connection.execute(ours, {"lease": None, "free_at": now() + _LOOK_AGAIN_AFTER}).rowcount == 0:
            return
        unchanged = webhook_deliveries.update().filter_by(id=attempt.delivery_id, tries=attempt.tries)
        connection.execute(unchanged, {"tries": attempt.tries - 1})
        # One line in its history, however long it waits.
        number = select(webhook_deliveries.c.number).filter_by(id=attempt.delivery_id).scalar_subquery()
        is_repeat = connection.execute(
            webhook_attempts.delete().filter_by(delivery_number=number, error=cause)
        ).rowcount
        connection.execute(webhook_attempts.update().filter_by(number=attempt.number), {"error": cause})
    if not is_repeat:
        logger.error("Webhook %s cannot send. %s", attempt.webhook_id, cause)
