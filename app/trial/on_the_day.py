"""Where a trial stood on an earlier day, as far as its patients' dates show."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day
from app.core.known_before import known_before
from app.core.position import Position
from app.core.subjects import Subject, subject_key
from app.trial.happenings import Data
from app.trial.history import History

DltReports = Mapping[str, Date]
"""The day on which each DLT was stored, by subject key. It was known by then, even with no date of onset."""


def position_on(history: History, day: Date, *, undated_are_known: bool) -> Position:
    """`undated_are_known` settles the outcomes that may or may not have been known by then."""

    def as_known(subject: Subject) -> Subject:
        was_known = _was_known(subject, day, history.protocol.dlt_window_days)
        return subject if (undated_are_known if was_known is None else was_known) else subject.as_pending()

    return _position_with(
        history, lambda cohort: tuple(as_known(each) for each in cohort.subjects or () if (each.dosed_on or day) <= day)
    )


def position_before(history: History, day: Date, reported_on: DltReports) -> Position:
    """On what was known when that day began. For a patient with no date at all, the order of entry shows that."""

    def also_known(subject: Subject) -> bool:
        return not (subject.dosed_on or subject.onset_on) or reported_on.get(subject.key, day) < day

    window = history.protocol.dlt_window_days
    return _position_with(history, lambda cohort: known_before(cohort, day, window, also_known))


def dlt_reports(changes: Iterable[tuple[Date, Data]]) -> DltReports:
    """`changes` are the cohort events, each with its day."""
    reported_on: dict[str, Date] = {}
    for on, data in changes:
        for subject in data["after"]["outcomes"].get("subjects") or ():
            if subject["outcome"] == "dlt":
                reported_on.setdefault(subject_key(subject["id"]), on)
            else:
                reported_on.pop(subject_key(subject["id"]), None)
    return reported_on


def _position_with(history: History, subjects_then: Callable[[Cohort], tuple[Subject, ...]]) -> Position:
    _ = history.position  # The copy then works out only the cohorts that differ.
    then = history.copy()
    for number, entry in enumerate(history.entries, 1):
        if entry.voided or entry.cohort.subjects is None:
            continue
        if (subjects := subjects_then(entry.cohort)) != entry.cohort.subjects:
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
