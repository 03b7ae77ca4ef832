"""Dates, as exports spell them. 03/04/2026 is never guessed at."""

import re
from collections.abc import Iterable
from typing import Literal

from app.core.dates import Date
from app.edc.reading.cells import SerialDate, trimmed
from app.edc.reading.values import BadValue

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
_NUMBERS = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})")
_DAY_FIRST = re.compile(r"([0-9]{1,2})[-/. ]*([a-z]{3,9})[-/., ]*([0-9]{4}|[0-9]{2})")
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]+([0-9]{1,2})[-/, ]+([0-9]{4})")


def _without_time(text: str) -> str:
    return _TIME.sub("", trimmed(text)[:60].lower())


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
        raise BadValue("could be read in more than one order. Set the mapping's date_format, such as DD/MM/YYYY.")
    if match := _DAY_FIRST.fullmatch(plain):
        return _date(match[3], _month(match[2]), int(match[1]))
    if match := _MONTH_FIRST.fullmatch(plain):
        return _date(match[3], _month(match[1]), int(match[2]))
    if re.fullmatch("20[0-9]{6}", plain):
        return _date(plain[:4], int(plain[4:6]), int(plain[6:]))
    raise BadValue("is not a whole date. Write it as 2026-03-02.")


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
