"""Lists, a page at a time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from app.core.faults import invalid
from app.core.fields import Model

MAX_LIMIT = 1000
ItemT = TypeVar("ItemT")


class Page(Model, Generic[ItemT]):
    items: tuple[ItemT, ...]
    next: str | None
    """Pass this as `cursor` for the next page. Null on the last."""


@dataclass(frozen=True)
class Paging:
    cursor: str | None = None
    limit: int = 100

    def _checked_cursor(self, pattern: str) -> str | None:
        if self.cursor is not None and not re.fullmatch(pattern, self.cursor):
            raise invalid("cursor", "Must be the `next` of an earlier page of this list.")
        return self.cursor

    @property
    def after_text(self) -> str:
        return self._checked_cursor(r"[\w.:-]{1,64}") or ""

    @property
    def after_number(self) -> int:
        return int(self._checked_cursor("[0-9]{1,9}") or -1)

    @property
    def rows(self) -> int:
        """How many to fetch: one more than is shown tells whether there is a next page."""
        return self.limit + 1

    def page(self, items: Sequence[ItemT], key: Callable[[ItemT], object]) -> Page[ItemT]:
        more = len(items) > self.limit
        return Page(items=tuple(items[: self.limit]), next=str(key(items[self.limit - 1])) if more else None)
