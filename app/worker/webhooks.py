"""Signs and sends what the outbox holds."""

import logging
import threading
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from datetime import timedelta

from standardwebhooks import Webhook

from app.db.columns import now
from app.db.database import Database
from app.services.outbound import OutboundFailure, post
from app.services.webhooks.queue import Attempt, claim_attempt
from app.services.webhooks.unreadable import decrypted_or_put_off
from app.settings import Settings

_MAX_SENDERS = 8
_TICK_SECONDS = 0.25

logger = logging.getLogger(__name__)


def deliver_next_webhook(database: Database, settings: Settings, stopping: threading.Event) -> bool:
    """Whether there was one. Until it is answered, others that fall due are sent beside it."""
    lease_time = timedelta(seconds=settings.outbound_timeout_seconds + settings.job_lease_seconds)
    attempt = claim_attempt(database, lease_time)
    if attempt is None:
        return False
    with ThreadPoolExecutor(_MAX_SENDERS) as senders:
        sending = {senders.submit(_deliver, attempt, settings)}
        while sending:
            done, sending = wait(sending, _TICK_SECONDS, FIRST_COMPLETED)
            for each in done:
                each.result()
            while len(sending) < _MAX_SENDERS and not stopping.is_set():
                if (attempt := claim_attempt(database, lease_time)) is None:
                    break
                sending.add(senders.submit(_deliver, attempt, settings))
    return True


def _headers(attempt: Attempt) -> dict[str, str]:
    time = now()  # In UTC: early versions of the library relabel a time's zone without converting it.
    return {
        "Content-Type": "application/json",
        "webhook-id": attempt.delivery_id,
        "webhook-timestamp": str(int(time.timestamp())),
        "webhook-signature": Webhook(attempt.secret).sign(attempt.delivery_id, time, attempt.payload),
    }


def _deliver(claimed: Attempt, settings: Settings) -> None:
    if (attempt := decrypted_or_put_off(claimed, settings)) is None:
        return
    status_code, error, retry_after = None, None, None
    try:
        reply = post(attempt.url, attempt.payload.encode(), _headers(attempt), settings, max_bytes=0)
        status_code, retry_after = reply.status, reply.retry_after
    except OutboundFailure as failure:
        error = str(failure)
    except Exception as failure:
        # Only its kind, because its text may quote the URL.
        error = f"Sending failed ({type(failure).__name__})."
    status = attempt.finish(status_code, error, retry_after)
    logger.log(
        logging.INFO if status == "delivered" else logging.WARNING,
        "Message %s of webhook %s is %s after attempt %d. %s",
        attempt.delivery_id,
        attempt.webhook_id,
        status or "deleted or taken over",
        attempt.tries,
        error or f"The answer was {status_code}.",
    )
