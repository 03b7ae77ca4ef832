"""Tells the ledger of a cohort once it has been checked against today's date. Every route goes through here."""

from collections.abc import Iterator
from math import ceil

from app.audit.store import read_happenings, read_since
from app.core.cohorts import Cohort
from app.core.dates import Date, days_after
from app.core.faults import Fault, refuse
from app.db.columns import today
from app.edc.reconciliation.precedents import Precedents
from app.services.trial_change import TrialChange
from app.trial.happenings import COHORT_CORRECTED, COHORT_REPORTED, COHORT_UPDATED, Happening
from app.trial.on_the_day import DltReports, dlt_reports
from app.trial.running_windows import clears_anyone_early, may_lack_proof, may_stand_in, running_windows
from app.trial.windows import cleared_too_early, future_dates

_COHORT_CHANGES = COHORT_REPORTED, COHORT_UPDATED, COHORT_CORRECTED


def report(trial: TrialChange, cohort: Cohort, *, by_level_alone: bool = False, stays_open: bool = False) -> Happening:
    """Raises InvalidInput."""
    _refuse_future_dates(cohort)
    in_doubt = _is_unproven(trial, len(trial.history.entries) + 1, cohort)
    return trial.ledger.report(
        cohort.outcomes(), by_level_alone=by_level_alone, stays_open=stays_open, is_unproven=in_doubt
    )


def revise(
    trial: TrialChange, number: int, cohort: Cohort, reason: str | None, *, by_level_alone: bool = False
) -> Happening:
    """Raises InvalidInput."""
    _refuse_future_dates(cohort)
    if not reason:
        refuse(_overtaken_clearances(trial, number, cohort))
    in_doubt = _is_unproven(trial, number, cohort)
    return trial.ledger.revise(number, cohort.outcomes(), reason, by_level_alone=by_level_alone, is_unproven=in_doubt)


def refuse_early_clearance(trial: TrialChange, cohort: Cohort) -> None:
    """For forms. The cohort routes of release 1.0.0 took such outcomes, and so still do, with a warning."""
    stored = {each.key: each for earlier in trial.history.cohorts().values() for each in earlier.subjects or ()}
    refuse(
        fault.under("subjects", index)
        for index, subject in enumerate(cohort.subjects or ())
        for fault in cleared_too_early(stored.get(subject.key), subject, trial.protocol.dlt_window_days, today())
    )


def closing_dlts(trial: TrialChange) -> DltReports:
    """The log is read only where stored DLTs have closed a dose, since nothing else could be reopened."""
    if not (trial.history.can_be_run and trial.history.position.dlts_have_closed(len(trial.protocol.doses))):
        return {}
    return dlt_reports(read_since(trial.connection, trial.id, _COHORT_CHANGES, Date.min))


def _refuse_future_dates(cohort: Cohort) -> None:
    faults: list[Fault] = []
    for index, subject in enumerate(cohort.subjects or ()):
        faults += (fault.under("subjects", index) for fault in future_dates(subject, today()))
    refuse(faults)


def _overtaken_clearances(trial: TrialChange, number: int, cohort: Cohort) -> Iterator[Fault]:
    """A "no DLT" that was on its way while someone turned the patient back to pending."""
    stored = trial.history.entries[number - 1].cohort.subjects or ()
    seen = {each.key: each.assessed_on for each in stored if each.outcome == "pending" and each.assessed_on}
    cleared = (each for each in cohort.subjects or () if each.outcome == "no_dlt" and each.key in seen)
    if older := [each for each in cleared if each.assessed_on and each.assessed_on < seen[each.key]]:
        reopened = Precedents(read_happenings(trial.connection, trial.id, Precedents.TYPES)).reopened
        for each in (each for each in older if each.key in reopened):
            detail = f"{each.id} was turned back to pending, and last assessed on {seen[each.key]}."
            yield Fault(("reason",), f"{detail} An older result needs a reason.")


def _is_unproven(trial: TrialChange, number: int, cohort: Cohort) -> bool:
    """Whether anyone becomes free of DLT while nothing shows that their window is over."""
    length, on = trial.protocol.dlt_window_days, today()
    if length is None or not may_lack_proof(cohort):
        return False
    cohorts, named = trial.history.cohorts(), trial.ever_named
    old, amount = cohorts.get(number), trial.protocol.dose(cohort.dose_level).amount
    elsewhere = {each.key for at, other in cohorts.items() if at != number for each in other.subjects or ()}
    own = {each.key for each in cohort.subjects or ()}
    present, running = elsewhere | own, {}
    # The log has nothing to add about those who stay in other cohorts. In mid-import, one who moves is in both.
    if named is None or not named <= elsewhere - own:
        changes = read_since(trial.connection, trial.id, _COHORT_CHANGES, days_after(on, -ceil(length)))
        running = running_windows(changes, length, on)
    vanished = [window for key, window in running.items() if key not in present]
    return clears_anyone_early(old, cohort, running, length, on) or may_stand_in(
        old, cohort, number, amount, vanished, length
    )
