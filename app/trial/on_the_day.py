"""Where a trial stood on an earlier day, as far as its patients' dates show."""

from dataclasses import replace

from app.core.dates import Date, date_of_day
from app.core.position import Position
from app.core.subjects import Subject
from app.trial.history import History


def position_on(history: History, day: Date, *, undated_are_known: bool) -> Position:
    """`undated_are_known` settles the outcomes that may or may not have been known by then."""
    _ = history.position  # The copy then works out only the cohorts that differ.
    then, window = history.copy(), history.protocol.dlt_window_days
    for number, entry in enumerate(history.entries, 1):
        dosed = [each for each in entry.cohort.subjects or () if (each.dosed_on or day) <= day]
        known = [_was_known(each, day, window) for each in dosed]
        known = [undated_are_known if each is None else each for each in known]
        if entry.voided or entry.cohort.subjects is None or known.count(True) == len(entry.cohort.subjects):
            continue
        subjects = tuple(
            each if is_known else each.model_copy(update={"outcome": "pending", "dlt": None})
            for each, is_known in zip(dosed, known, strict=True)
        )
        cohort = entry.cohort.model_copy(update={"subjects": subjects})
        then.replace(number, replace(entry, cohort=cohort) if subjects else replace(entry, voided=True))
    return then.position


def _was_known(subject: Subject, day: Date, window: float | None) -> bool | None:
    """Whether their outcome was. None if the dates do not say."""
    if subject.dosed_on is None or subject.outcome == "pending":
        return True
    if subject.onset_on:
        return subject.onset_on <= day
    if window and date_of_day(subject.dosed_on, window) < day:
        return True
    if window and subject.outcome == "no_dlt":
        return False
    days = subject.follow_up_days
    return True if days and date_of_day(subject.dosed_on, days) < day else None
