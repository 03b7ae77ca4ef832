"""Dates, as exports spell them. 03/04/2026 is never guessed at."""

import re
from calendar import monthrange
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, NamedTuple

from app.core.dates import Date
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell, SerialDate, trimmed
from app.edc.reading.values import BadValue
from app.edc.reading.words import UNKNOWN, as_word

Order = Literal["dmy", "mdy", "ymd"]

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_TIME = re.compile(r"[t :]\s*[0-9]{1,2}(?::[0-9]{2}){1,2}(?:\.[0-9]+)?\s*(?:[ap]m|z|[+-][0-9:]{2,5})?$")
_ISO_TIME = re.compile(r"(?<=^[0-9]{4}-[0-9]{2}-[0-9]{2})t[0-9:.z+-]*$")  # SDTM's may stop at the hour, or lack it.
_NUMBERS = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})")
_DAY_FIRST = re.compile(r"([0-9]{1,2})[-/. ]*([a-z]{3,9})[-/., ]*([0-9]{4}|[0-9]{2})")
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]+([0-9]{1,2})[-/, ]+([0-9]{4})")
_YEAR_AND_MONTH = re.compile(r"[0-9]{4}[-/.]([0-9]{2})(?:[-/.][a-z?-]*)?")
_UNKNOWN_DAY = re.compile(r"(?:[a-z?]+[-/.])?([0-9]{1,2})[-/.][0-9]{4}")


class Span(NamedTuple):
    """The first and the last day that a date could mean."""

    first: Date
    last: Date


class Calendar:
    """Reads each date in the order that the mapping gives, or else that its column shows."""

    def __init__(self, cells: Iterable[Cell], mapping: FieldMapping) -> None:
        columns: dict[object, set[str]] = {}
        for cell in cells:
            if _NUMBERS.match(cell.text.lstrip()) and not cell.text[:4].isdigit():
                columns.setdefault(cell.path[-1], set()).add(cell.text)
        self._stated = mapping.date_order
        self._orders = {name: order_shown_by(texts) for name, texts in columns.items()}
        shown = set(filter(None, self._orders.values()))
        self._order_of_the_others = shown.pop() if len(shown) == 1 else None

    def _order(self, cell: Cell) -> Order | None:
        return self._stated or self._orders.get(cell.path[-1])

    def date(self, cell: Cell) -> Date:
        """Raises BadValue."""
        return read_date(cell.label or cell.text, self._order(cell), is_stated=self._stated is not None)

    def span(self, cell: Cell) -> Span:
        return Span(*span_of(cell.label or cell.text, self._order(cell), is_stated=self._stated is not None))

    def bounded(self, cell: Cell) -> Span | None:
        """None unless it is a date, whole or in part. It is only screened, so other columns may show its order."""
        is_possible = (len(cell.text) < 40 or isinstance(cell.text, SerialDate)) and as_word(cell.text) not in UNKNOWN
        if not is_possible:
            return None
        order = self._order(cell) or self._order_of_the_others
        span = Span(*span_of(cell.label or cell.text, order, is_stated=self._stated is not None))
        return span if span.last < Date.max else None


def _without_time(text: str) -> str:
    return _TIME.sub("", _ISO_TIME.sub("", trimmed(text)[:60].lower()))


def order_shown_by(texts: Iterable[str]) -> Order | None:
    """By a column's dates that can be read in one way only. None if there is none, or if they disagree."""
    orders: set[Order] = set()
    for text in texts:
        if (match := _NUMBERS.fullmatch(_without_time(text))) and len(match[4]) == 4:
            if int(match[1]) > 12:
                orders.add("dmy")
            if int(match[3]) > 12:
                orders.add("mdy")
    return orders.pop() if len(orders) == 1 else None


def read_date(text: str, order: Order | None, *, is_stated: bool = False) -> Date:
    """`is_stated` if the mapping gave the order, which a year of two digits needs. Raises BadValue."""
    plain = text.date if isinstance(text, SerialDate) else _without_time(text)
    if match := _NUMBERS.fullmatch(plain):
        first, second, third = match[1], match[3], match[4]
        if len(first) == 4 or (order == "ymd" and len(third) < 4):
            return _date(first, int(second), int(third))
        if (len(third) == 4 or is_stated) and (order in ("dmy", "mdy") or int(first) == int(second)):
            return _date(third, *((int(first), int(second)) if order == "mdy" else (int(second), int(first))))
        raise BadValue("could be read in more than one order. Set “Order of dates” in the mapping (date_format).")
    if match := _DAY_FIRST.fullmatch(plain):
        return _date(match[3], _month(match[2]), int(match[1]))
    if match := _MONTH_FIRST.fullmatch(plain):
        return _date(match[3], _month(match[1]), int(match[2]))
    if re.fullmatch("20[0-9]{6}", plain):
        return _date(plain[:4], int(plain[4:6]), int(plain[6:]))
    raise BadValue("is not a whole date. Write it as 2026-03-02.")


def span_of(text: str, order: Order | None, *, is_stated: bool = False) -> tuple[Date, Date]:
    """The first and the last day that the text could mean. It bounds a follow-up, and is never stored."""
    with suppress(BadValue):
        return (date := read_date(text, order, is_stated=is_stated)), date
    plain, dates = _without_time(text), []
    two_digit_year = (match := _NUMBERS.fullmatch(plain)) and len(match[4]) < 4
    for each in ("dmy", "mdy", "ymd") if two_digit_year else ("dmy", "mdy"):
        with suppress(BadValue):
            dates.append(read_date(text, each, is_stated=True))
    if dates:
        return min(dates), max(dates)
    years = re.findall("(?<![0-9])20[0-9]{2}(?![0-9])", plain)
    if len(years) != 1:
        return Date.min, Date.max
    year, month = int(years[0]), _month_of_a_partial_date(plain, order)
    return Date(year, month or 1, 1), Date(year, month or 12, monthrange(year, month or 12)[1])


def _month_of_a_partial_date(plain: str, order: Order | None) -> int | None:
    for name in re.findall("[a-z]{3,9}", plain):
        with suppress(BadValue):
            return _month(name)
    # In UN/12/2026, the 12 is the day if months come first.
    match = _YEAR_AND_MONTH.fullmatch(plain) or (_UNKNOWN_DAY.fullmatch(plain) if order == "dmy" else None)
    return int(match[1]) if match and 1 <= int(match[1]) <= 12 else None


def _month(name: str) -> int:
    for number, month in enumerate(_MONTHS, start=1):
        if month.startswith(name):
            return number
    raise BadValue("names no month in English. Write it as 2026-03-02.")


def _date(year: str, month: int, day: int) -> Date:
    try:
        date = Date(int(year) + 2000 * (len(year) == 2), month, day)
    except ValueError:
        raise BadValue("is no date in the calendar.") from None
    if not 1970 <= date.year < 3000:
        raise BadValue("has a year that cannot be right.")
    return date
