"""Lets requests in a few at a time, in the order they came.

Python runs one thread at a time, so dozens at once only take the processor from each other, and unfairly.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Any

from fastapi import Request, Response

from app.http.lanes import CHANGES, IMPORTS, READS, lane_of, place_for

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_AT_ONCE = 2
# A request that is still running by then is waiting for something, or is long. It goes on, but holds up no other.
_TURN_SECONDS = 0.05

_make_way: ContextVar[Callable[[], None]] = ContextVar("make_way", default=lambda: None)


class Turnstile:
    def __init__(self) -> None:
        self._places = asyncio.Semaphore(_AT_ONCE)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        await self._places.acquire()

        def make_way() -> None:
            if not timer.cancelled():
                timer.cancel()
                self._places.release()

        timer = asyncio.get_running_loop().call_later(_TURN_SECONDS, make_way)
        token = _make_way.set(make_way)
        try:
            yield
        finally:
            make_way()
            _make_way.reset(token)


def in_its_lane(handle: Handler) -> Handler:
    """A request that is slow by its kind, or must wait for its lane, gives up its turn at once."""

    async def handle_in_lane(request: Request) -> Response:
        lane, make_way = lane_of(request), _make_way.get()
        if lane not in (CHANGES, READS):
            make_way()
        if lane is IMPORTS:  # The route reads its own body, and takes its place after that.
            return await handle(request)
        async with place_for(request, make_way):
            return await handle(request)

    return handle_in_lane
