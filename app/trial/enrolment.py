"""What a coordinator needs on a given day: open places, who is in the window, and when the next review can be."""

from collections.abc import Iterable

from app.core.cohorts import Cohort
from app.core.dates import Date, date_of_day, study_day
from app.core.decision import Decision
from app.core.doses import Dose
from app.core.fields import Model
from app.core.protocol import Protocol
from app.core.safety.rules import sentinel
from app.core.subjects import Subject
from app.trial.records import InForce


class Slot(Model):
    dose_level: int
    dose: Dose
    open: int
    """How many more patients may have it."""
    backfill: bool
    not_before: Date | None
    """The first day after the sentinel's wait. Null once that is over and a second patient has been dosed."""


class PatientInWindow(Model):
    id: str
    dose_level: int
    dose: Dose
    day: int | None
    """The day of the dose is day 1. Null, as `window_ends_on` is, for a patient with no `dosed_on`."""
    window_ends_on: Date | None
    overdue: bool
    """The window has ended, and no outcome is recorded."""
    assessed_on: Date | None
    worst_grade: int | None
    backfill: bool


class Enrolment(Model):
    on: Date
    in_force: InForce
    slots: tuple[Slot, ...]
    """Empty when nobody may be dosed. The first gets the next patient."""
    in_window: tuple[PatientInWindow, ...]
    """Every pending patient, in the order of dosing."""
    review_on: Date | None
    """The first day on which the next decision can be complete: every place filled and every window over.
    Null if nobody is pending and no cohort is being filled, or if a date or the window is not known."""

    @property
    def must_wait(self) -> bool:
        """For the sentinel."""
        return any(slot.not_before and slot.not_before > self.on for slot in self.slots[:1])

    @property
    def overdue(self) -> tuple[PatientInWindow, ...]:
        return tuple(each for each in self.in_window if each.overdue)


def enrolment(
    protocol: Protocol, cohorts: Iterable[Cohort], decision: Decision, in_force: InForce, on: Date
) -> Enrolment:
    """`cohorts` are those that count, with their levels on the protocol's ladder."""
    cohorts = list(cohorts)
    slots = _slots(protocol, cohorts, in_force, on)
    pending = [(each, cohort) for cohort in cohorts for each in cohort.subjects or () if each.outcome == "pending"]
    pending.sort(key=lambda pair: pair[0].dosed_on or Date.max)
    in_window = [_in_window(protocol, *pair, on) for pair in pending]
    skips_backfill = decision.plans_backfill and not decision.has_ended
    awaited = [each for each in in_window if not (each.backfill and skips_backfill)]
    ends, window = [each.window_ends_on for each in awaited], protocol.dlt_window_days
    if decision.cohort_is_open and window:
        ends += [date_of_day(max(on, slot.not_before or on), window) for slot in slots]
    review_on = None if None in ends else max(filter(None, ends), default=None)
    return Enrolment(on=on, in_force=in_force, slots=slots, in_window=in_window, review_on=review_on)


def _slots(protocol: Protocol, cohorts: list[Cohort], in_force: InForce, on: Date) -> list[Slot]:
    def slot(level: int, places: int | None, *, backfill: bool) -> Slot:
        so_far = sentinel.exposure_of(protocol, cohorts, level)
        not_before = sentinel.earliest_dosing(protocol, so_far.first_dosed_on)
        if not_before and so_far.watched > 1 and not_before <= on:
            not_before = None
        return Slot(dose_level=level, dose=protocol.dose(level), open=places, backfill=backfill, not_before=not_before)

    if in_force.dose_level is None:
        return [slot(each.dose_level, each.open, backfill=True) for each in in_force.backfill]
    return [slot(in_force.dose_level, in_force.patients, backfill=False)]


def _in_window(protocol: Protocol, subject: Subject, cohort: Cohort, on: Date) -> PatientInWindow:
    level, ends_on = cohort.dose_level, subject.window_ends_on(protocol.dlt_window_days)
    return PatientInWindow(
        id=subject.id,
        dose_level=level,
        dose=protocol.dose(level),
        day=study_day(subject.dosed_on, on) if subject.dosed_on else None,
        window_ends_on=ends_on,
        overdue=ends_on is not None and on > ends_on,
        assessed_on=subject.assessed_on,
        worst_grade=subject.worst_grade,
        backfill=cohort.backfill,
    )
