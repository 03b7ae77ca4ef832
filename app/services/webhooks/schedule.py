"""When a message that was not delivered is tried again."""

import random
import re
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

# Long enough in all to outlast a receiver that is down for a weekend.
RETRY_DELAYS = (
    timedelta(seconds=5),
    *(timedelta(minutes=minutes) for minutes in (1, 5, 30)),
    *(timedelta(hours=hours) for hours in (2, 5, 10, 24, 24)),
)
MAX_TRIES = len(RETRY_DELAYS) + 1
JITTER = 0.2
"""The most that a wait is lengthened by, so that messages which failed together do not return together."""
LONGEST_RETRY_AFTER = timedelta(hours=24)


def asked_wait(retry_after: str | None, time: datetime) -> timedelta:
    """What a Retry-After header asks for, within bounds. Nothing, if it cannot be read."""
    text = (retry_after or "").strip()
    if re.fullmatch("[0-9]+", text):
        return timedelta(seconds=min(float(text), LONGEST_RETRY_AFTER.total_seconds()))
    try:
        date = parsedate_to_datetime(text)
        wait = (date if date.tzinfo else date.replace(tzinfo=UTC)) - time
    except (ValueError, OverflowError):
        return timedelta()
    return max(timedelta(), min(wait, LONGEST_RETRY_AFTER))


def next_try(tries: int, time: datetime, retry_after: str | None) -> datetime:
    """A receiver can only lengthen the wait: a short one each time would use up the tries in seconds."""
    scheduled = RETRY_DELAYS[tries - 1]
    return time + max(scheduled, asked_wait(retry_after, time)) + scheduled * random.uniform(0, JITTER)
