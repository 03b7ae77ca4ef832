"""Whose DLT window may still be running, by all that the log has said of them. No later edit can end one."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day
from app.core.subjects import Subject
from app.trial.happenings import Data


class Window(NamedTuple):
    ends_on: Date
    """Its last day. For a patient with no date of dosing, the latest that this can be."""
    cohort: int
    amount: float


def running_windows(changes: Iterable[tuple[Date, Data]], length: float, today: Date) -> dict[str, Window]:
    """By subject key. `changes` are the cohort events of at least the last `length` days, each with its day."""
    windows: dict[str, Window] = {}
    steps = [(on, data, _subjects(data.get("before")), _subjects(data.get("after"))) for on, data in changes]
    last_cohort = {key: data["number"] for _, data, _, after in steps for key in after}
    for on, data, before, after in steps:
        # A patient who moves between cohorts keeps their own window, whoever leaves or comes in the same change.
        gone = [key for key in before if key not in after and last_cohort.get(key) in (None, data["number"])]
        came = [key for key in after if key not in before and key not in windows]
        for old_key, new_key in zip(gone, came, strict=False):  # A mended id.
            before[new_key] = before[old_key]
            if old_key in windows:
                windows[new_key] = windows.pop(old_key)
        for key, subject in after.items():
            known = windows.pop(key, None)
            if ends_on := _last_day(subject, before.get(key), known and known.ends_on, on, length):
                windows[key] = Window(ends_on, data["number"], data["after"]["dose"]["amount"])
    return {key: window for key, window in windows.items() if window.ends_on > today}


def _subjects(state: Data | None) -> dict[str, Subject]:
    listed = state and state["outcomes"].get("subjects")
    return {each.key: each for each in map(Subject.model_validate, listed or ())}


def _last_day(subject: Subject, earlier: Subject | None, known: Date | None, on: Date, length: float) -> Date | None:
    if subject.dosed_on:
        return subject.window_ends_on(length)
    days = subject.follow_up_days
    is_as_before = earlier and (earlier.outcome, earlier.follow_up_days) == (subject.outcome, days)
    if is_as_before or not (subject.outcome == "pending" or (subject.outcome == "no_dlt" and days is not None)):
        return known
    ends_on = date_of_day(on, length - max(days or 0, 1) + 1)
    return min(ends_on, known) if known and days is None else ends_on


def lacks_proof(subject: Subject) -> bool:
    """A "no DLT" with no follow-up to judge it by. Beside a date of dosing, only another date will do."""
    has_follow_up = subject.assessed_on if subject.dosed_on else subject.follow_up_days is not None
    return subject.outcome == "no_dlt" and not has_follow_up


def may_lack_proof(cohort: Cohort) -> bool:
    tally = cohort.tally
    return tally.evaluable > tally.dlts if cohort.subjects is None else any(map(lacks_proof, cohort.subjects))


def clears_anyone_early(
    old: Cohort | None, new: Cohort, running: Mapping[str, Window], length: float, today: Date
) -> bool:
    """Whether a patient who is known to be in their window becomes free of DLT."""
    as_before = {(each.key, each.dosed_on) for each in (old and old.subjects) or () if lacks_proof(each)}
    return any(
        ends_on > today if (ends_on := each.window_ends_on(length)) else each.key in running
        for each in new.subjects or ()
        if lacks_proof(each) and (each.key, each.dosed_on) not in as_before
    )


def may_stand_in(
    old: Cohort | None, new: Cohort, number: int, amount: float, vanished: Collection[Window], length: float
) -> bool:
    """Whether patients who left the trial in their window may have come back free of DLT, as counts or renamed."""

    def cleared(cohort: Cohort) -> int:
        days = (each.follow_up_days for each in cohort.subjects or () if each.outcome == "no_dlt")
        return cohort.tally.evaluable - cohort.tally.dlts - sum(each is not None and each < length for each in days)

    known = {each.key for each in (old and old.subjects) or ()}
    has_strangers = new.subjects is None or any(
        lacks_proof(each) and not each.dosed_on and each.key not in known for each in new.subjects
    )
    is_in_their_place = any(each.amount == amount or number - each.cohort in (0, 1) for each in vanished)
    return has_strangers and is_in_their_place and cleared(new) > (cleared(old) if old else 0)
