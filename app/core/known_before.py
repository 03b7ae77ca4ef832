"""What a cohort's dates show to have been known before a day began."""

from collections.abc import Callable

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day
from app.core.subjects import Subject


def dosed_before(cohort: Cohort, day: Date) -> tuple[Subject, ...]:
    """With those who have no date."""
    return tuple(each for each in cohort.subjects or () if each.dosed_on is None or each.dosed_on < day)


def known_before(
    cohort: Cohort, day: Date, window: float | None, also_known: Callable[[Subject], bool] = lambda _: False
) -> tuple[Subject, ...]:
    """Those patients, as pending unless their dates show that their outcome was known, or `also_known` does."""

    def was_known(subject: Subject) -> bool:
        known_by = _known_by(subject, window)
        return (known_by is not None and known_by < day) or also_known(subject)

    return tuple(each if was_known(each) else each.as_pending() for each in dosed_before(cohort, day))


def _known_by(subject: Subject, window: float | None) -> Date | None:
    if subject.onset_on or subject.dosed_on is None:
        return subject.onset_on
    if window and subject.outcome == "no_dlt":
        return subject.window_ends_on(window)
    days = min(filter(None, (window, subject.follow_up_days)), default=0)
    return date_of_day(subject.dosed_on, days) if days else None
