"""Holds each key to a number of requests a minute, over all the processes of a server."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext

from app.http.board import Board
from app.services.errors import TooManyRequests


class RateLimit:
    """A token bucket that holds a minute's requests. With no board, it is used on one event loop and needs no lock."""

    def __init__(self, clock: Callable[[], float] = time.monotonic, board: Board | None = None) -> None:
        self._clock, self._board = clock, board
        self._buckets: dict[str, list[float]] = {}

    def admit(self, actor: str, per_minute: int) -> None:
        if not per_minute:
            return
        bucket = self._board.row(f"key {actor}", 2) if self._board else self._buckets.setdefault(actor, [0, 0])
        with self._board.locked() if self._board else nullcontext():
            now, (spent, counted_at) = self._clock(), bucket
            spent = max(spent - (now - counted_at) * per_minute / 60, 0) + 1
            if spent <= per_minute:
                bucket[0], bucket[1] = spent, now
                return
        seconds = math.ceil((spent - per_minute) * 60 / per_minute)
        detail = f"This key may send {per_minute:,} requests a minute. Try again in {seconds} s."
        raise TooManyRequests("rate_limited", detail, seconds)
