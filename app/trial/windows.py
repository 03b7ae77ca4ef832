"""Whether a patient has been followed for the whole DLT window. The caller says what day it is."""

from collections.abc import Iterator, Mapping

from app.core.cohorts import Cohort
from app.core.dates import Date, days_after, study_day
from app.core.faults import Fault
from app.core.safety.rule import SafetyFlag
from app.core.subjects import Subject
from app.core.wording import listed, number


def future_dates(subject: Subject, today: Date) -> Iterator[Fault]:
    """A site east of the server may be a day ahead."""
    for path, date in subject.dates():
        if date > days_after(today, 1):
            yield Fault(path, f"{date} is in the future. Record a day once it has come.")
    if subject.outcome == "pending" and not subject.assessed_on and runs_ahead(subject, subject.follow_up_days, today):
        detail = f"For a dose on {subject.dosed_on}, day {number(subject.follow_up_days or 0)} is in the future."
        yield Fault(("follow_up_days",), detail)


def runs_ahead(subject: Subject, days: float | None, today: Date) -> bool:
    """Whether the patient cannot yet have been followed for so long."""
    return bool(subject.dosed_on and days and days > study_day(subject.dosed_on, days_after(today, 1)))


def cleared_too_early(stored: Subject | None, new: Subject, window: float | None, today: Date) -> Iterator[Fault]:
    """The refusal of a new "no DLT" that something shows to come before the window's last day."""
    is_as_before = stored and (stored.outcome, stored.follow_up_days) == (new.outcome, new.follow_up_days)
    if new.outcome != "no_dlt" or window is None or (stored and is_as_before and stored.dosed_on == new.dosed_on):
        return
    ends_on, days = new.window_ends_on(window), new.follow_up_days
    if days is None and stored and stored.outcome != "dlt":
        days = stored.follow_up_days
    end = f"the {number(window)}-day window" + (f", which ends on {ends_on}" if ends_on else "")
    advice = "Keep them pending until they have been assessed on its last day or later."
    if days is not None and days < window:
        yield Fault(("outcome",), f"{new.id} is known only up to day {number(days)} of {end}. {advice}")
    elif ends_on and new.dosed_on and ends_on > days_after(today, 1 if new.assessed_on else 0):
        yield Fault(("outcome",), f"Today is day {study_day(new.dosed_on, today)} for {new.id}, of {end}. {advice}")


def unproven_flags(cohorts: Mapping[int, Cohort]) -> Iterator[SafetyFlag]:
    if cohorts:
        where = listed([f"cohort {place}" for place in cohorts])
        message = (
            f"In {where}, patients were counted as free of DLT while their window may still have been running. "
            "Give the day of their last assessment, or put them back to pending."
        )
        yield SafetyFlag(code="window_unconfirmed", overrode=False, message=message)
