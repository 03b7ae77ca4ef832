"""Lets someone who is waiting for a simulation give up in time, however slow its design is."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic

# A batch grows while it takes less than this.
_SECONDS_A_BATCH = 0.03


class OutOfTime(Exception):
    pass


@dataclass
class Deadline:
    at: float
    batch: int = 4

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(monotonic() + seconds)

    @property
    def seconds_left(self) -> float:
        return self.at - monotonic()


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def within(seconds: float) -> Iterator[None]:
    token = _current.set(Deadline.after(seconds))
    try:
        yield
    finally:
        _current.reset(token)


def keep_to_the_deadline() -> None:
    """Raises OutOfTime once it has passed, if there is one."""
    if (deadline := _current.get()) and deadline.seconds_left <= 0:
        raise OutOfTime


def batches(count: int, largest: int) -> Iterator[slice]:
    """Under a deadline they start small, so that it is looked at often enough."""
    deadline, first = _current.get(), 0
    while first < count:
        keep_to_the_deadline()
        size, began = min(deadline.batch, largest) if deadline else largest, monotonic()
        yield slice(first, first + size)
        if deadline and first + size <= count and monotonic() - began < _SECONDS_A_BATCH:
            deadline.batch *= 2
        first += size
