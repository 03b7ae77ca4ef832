"""Which cohort a single patient belongs in."""

from dataclasses import replace

from app.core.cohorts import Cohort
from app.core.dates import Date
from app.core.deviations import Plan
from app.core.subjects import Subject, subject_key
from app.trial.history import History
from app.trial.on_the_day import DltReports, position_before, position_on


def find_subject(history: History, subject_id: str) -> tuple[int, Subject] | None:
    """With the number of their cohort."""
    key = subject_key(subject_id)
    everyone = ((number, each) for number, cohort in history.cohorts().items() for each in cohort.subjects or ())
    return next(((number, each) for number, each in everyone if each.key == key), None)


def can_only_be_backfill(history: History, level: int, dosed_on: Date | None) -> bool:
    """A lower dose on a day when an escalation cohort was being assessed, whether or not it was open to backfill."""
    then = position_on(history, dosed_on, undated_are_known=True) if dosed_on else history.position
    return bool(then.rules.awaits_dlts(then.evidence)[0]) and then.next_dose != level < then.current


def cohort_to_join(history: History, alone: Cohort, reported_on: DltReports, without: int = 0) -> int | None:
    """For a patient as a cohort of one. None if they start a new one. `without` is a cohort that they leave empty."""
    dosed_on = alone.first_dosed_on
    number = cohort_with_a_place(history, alone.dose_level, backfill=alone.backfill, dosed_on=dosed_on, without=without)
    return None if number and could_reopen(history, number, dosed_on, reported_on) else number


def could_reopen(history: History, number: int, dosed_on: Date | None, reported_on: DltReports) -> bool:
    """Whether DLTs that were known before that day had closed this cohort's dose since it began."""
    level = history.cohort(number).dose_level
    if dosed_on is None or not history.can_be_run or not history.position.dlts_have_closed(level):
        return False
    was_open = not history.before(number).dlts_have_closed(history.entries[number - 1].cohort.dose_level)
    return was_open and position_before(history, dosed_on, reported_on).dlts_have_closed(level)


def cohort_with_a_place(
    history: History, level: int, *, backfill: bool, dosed_on: Date | None, without: int = 0
) -> int | None:
    cohorts = history.cohorts()
    if backfill:
        candidates = [number for number, each in cohorts.items() if each.backfill and each.dose_level == level][-1:]
    else:
        main = {number: each for number, each in history.main_cohorts.items() if number != without}
        candidates = _cohorts_of_the_day(main, dosed_on)
    for number in candidates:
        opening, cohort = history.entries[number - 1].opening, cohorts[number]
        if opening and cohort.subjects and cohort.dose_level == level and opening.places(cohort):
            return number
    return None


def plan_for_joiners(history: History, number: int, cohort: Cohort, in_force: Plan) -> Plan:
    """The change that brings them may also free their place, or mend the error that had taken the trial elsewhere."""
    entry, subjects = history.entries[number - 1], cohort.subjects or ()
    known = {each.key for each in entry.cohort.subjects or ()}
    earlier = [each for each in subjects if each.key in known]
    if in_force.set_by or in_force.dose_level == cohort.dose_level or not 0 < len(earlier) < len(subjects):
        return in_force
    without_them = history.copy()
    without_them.replace(number, replace(entry, cohort=entry.cohort.with_subjects(earlier)))
    position = without_them.position
    return Plan.at(position) if position.open_places and position.next_dose == cohort.dose_level else in_force


def _cohorts_of_the_day(main: dict[int, Cohort], dosed_on: Date | None) -> list[int]:
    """The latest. For a patient who is entered late: the one that was then enrolling, and the one about to."""
    found: list[int] = []
    for number, cohort in reversed(main.items()):
        began_later = dosed_on is not None and cohort.first_dosed_on is not None and cohort.first_dosed_on > dosed_on
        if not began_later:
            return [number, *found]
        found = [number]
    return found
