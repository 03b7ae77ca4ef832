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


def is_unproven(old: Cohort | None, new: Cohort, window: float | None, today: Date, days_stored: int) -> bool:
    """Whether anyone becomes free of DLT while nothing shows that their window is over.

    `days_stored` have passed since `old` was last changed.
    """
    if window is None:
        return False
    before = {each.key: each for each in (old.subjects if old else None) or ()}

    def may_be_in_window(subject: Subject) -> bool:
        if ends_on := subject.window_ends_on(window):
            return ends_on > today
        return (subject.follow_up_days or 0) + days_stored < window

    waiting = [
        each for each in before.values() if each.outcome in ("pending", "not_evaluable") and may_be_in_window(each)
    ]
    if new.subjects is None:
        return bool(old and waiting and new.tally.evaluable - new.tally.dlts > old.tally.evaluable - old.tally.dlts)
    is_renaming = any(each.key not in {subject.key for subject in new.subjects} for each in waiting)
    for subject in new.subjects:
        stored = before.get(subject.key)
        if subject.outcome != "no_dlt" or subject.assessed_on or (stored and stored.outcome == "no_dlt"):
            continue
        if subject.dosed_on:
            if may_be_in_window(subject):
                return True
        elif subject.follow_up_days is None and (stored in waiting if stored else is_renaming):
            return True
    return False


def unproven_flags(cohorts: Mapping[int, Cohort]) -> Iterator[SafetyFlag]:
    if cohorts:
        where = listed([f"cohort {place}" for place in cohorts])
        message = (
            f"In {where}, patients were counted as free of DLT while their window may still have been running. "
            "Give the day of their last assessment, or put them back to pending."
        )
        yield SafetyFlag(code="window_unconfirmed", overrode=False, message=message)


def lacks_proof(cohort: Cohort) -> bool:
    """Whether the cause of that warning can still be in the cohort."""
    return cohort.subjects is None or any(
        each.outcome == "no_dlt" and not each.assessed_on and (each.follow_up_days is None or each.dosed_on)
        for each in cohort.subjects
    )
