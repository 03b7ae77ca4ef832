"""Lets requests in a few at a time, in the order they came.

Python runs one thread at a time, so dozens at once only take the processor from each other, and unfairly.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_AT_ONCE = 2
# A request that is still running by then is waiting for something, or is long. It goes on, but holds up no other.
_TURN_SECONDS = 0.05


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
        try:
            yield
        finally:
            make_way()
