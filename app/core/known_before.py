"""What a cohort's dates show to have been known before a day began."""

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day
from app.core.subjects import Subject


def dosed_before(cohort: Cohort, day: Date) -> tuple[Subject, ...]:
    """With those who have no date."""
    return tuple(each for each in cohort.subjects or () if each.dosed_on is None or each.dosed_on < day)


def known_before(cohort: Cohort, day: Date, window: float | None, *, undated_are_known: bool) -> tuple[Subject, ...]:
    """Those patients, as pending unless their outcome was known. `undated_are_known` settles those with no date."""

    def was_known(subject: Subject) -> bool:
        known_by = _known_by(subject, window)
        return known_by < day if known_by else undated_are_known and subject.dosed_on is None

    return tuple(each if was_known(each) else each.as_pending() for each in dosed_before(cohort, day))


def _known_by(subject: Subject, window: float | None) -> Date | None:
    if subject.onset_on or subject.dosed_on is None:
        return subject.onset_on
    if window and subject.outcome == "no_dlt":
        return subject.window_ends_on(window)
    days = min(filter(None, (window, subject.follow_up_days)), default=0)
    return date_of_day(subject.dosed_on, days) if days else None
