"""Holds each key to a number of requests a minute, in this process."""

import math
import time
from collections.abc import Callable

from app.services.errors import TooManyRequests


class RateLimit:
    """A token bucket that holds a minute's requests. It is used on the event loop alone, so it needs no lock."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, actor: str, per_minute: int) -> None:
        if not per_minute:
            return
        now = self._clock()
        tokens, counted_at = self._buckets.get(actor, (per_minute, now))
        tokens = min(tokens + (now - counted_at) * per_minute / 60, per_minute)
        if tokens < 1:
            seconds = math.ceil((1 - tokens) * 60 / per_minute)
            detail = f"This key may send {per_minute:,} requests a minute. Try again in {seconds} s."
            raise TooManyRequests("rate_limited", detail, seconds)
        self._buckets[actor] = tokens - 1, now
