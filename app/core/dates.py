"""Calendar dates, with no time of day and so no time zone. Nothing here reads a clock."""

import re
from datetime import UTC, date, datetime, timedelta
from math import ceil
from typing import Annotated, Any

from pydantic import BeforeValidator

Date = date

_EARLIEST, _LATEST = date(1970, 1, 1), date(2999, 12, 31)


def _written_in_full(value: Any) -> date:
    """A number or a time of day would need a time zone to become a date, and 03/04 a country."""
    if type(value) is not date:
        if not (isinstance(value, str) and re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", value)):
            raise ValueError("Must be a date, written as 2026-03-02, with no time of day.")
        try:
            value = date.fromisoformat(value)
        except ValueError:
            raise ValueError(f"There is no such date as {value}.") from None
    if not _EARLIEST <= value <= _LATEST:
        raise ValueError(f"The year {value.year} cannot be right.")
    return date(value.year, value.month, value.day)


IsoDate = Annotated[date, BeforeValidator(_written_in_full)]


def in_utc(timestamp: str) -> str | None:
    """An ISO time, so that such texts sort by time. One with no zone is taken as UTC. None if it is no time."""
    try:
        time = datetime.fromisoformat(timestamp)
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC).isoformat(timespec="milliseconds")
    except (ValueError, OverflowError):
        return None


def study_day(dosed_on: date, on: date) -> int:
    """The day of the dose is day 1."""
    return (on - dosed_on).days + 1


def date_of_day(dosed_on: date, day: float) -> date:
    return days_after(dosed_on, ceil(day) - 1)


def days_after(start: date, days: int) -> date:
    return start + timedelta(days=days)
