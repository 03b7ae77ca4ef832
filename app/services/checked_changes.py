"""Tells the ledger of a cohort once it has been checked against today's date. Every route goes through here."""

from app.core.cohorts import Cohort
from app.core.faults import Fault, refuse
from app.db.columns import today
from app.services.trial_store import StoredTrial
from app.trial.happenings import Happening
from app.trial.windows import cleared_too_early, future_dates, is_unproven


def report(trial: StoredTrial, cohort: Cohort, *, by_level_alone: bool = False, stays_open: bool = False) -> Happening:
    """Raises InvalidInput."""
    _refuse_future_dates(cohort)
    in_doubt = is_unproven(_as_last_known(trial, cohort), cohort, trial.protocol.dlt_window_days, today(), 0)
    return trial.ledger.report(
        cohort.outcomes(), by_level_alone=by_level_alone, stays_open=stays_open, is_unproven=in_doubt
    )


def revise(trial: StoredTrial, number: int, cohort: Cohort, reason: str | None) -> Happening:
    """Raises InvalidInput."""
    _refuse_future_dates(cohort)
    days_stored = (today() - trial.cohort_rows[number - 1].updated_at.date()).days
    in_doubt = is_unproven(trial.history.cohort(number), cohort, trial.protocol.dlt_window_days, today(), days_stored)
    return trial.ledger.revise(number, cohort.outcomes(), reason, is_unproven=in_doubt)


def refuse_early_clearance(trial: StoredTrial, cohort: Cohort) -> None:
    """For forms. The cohort routes of release 1.0.0 took such outcomes, and so still do, with a warning."""
    stored = {each.key: each for earlier in trial.history.cohorts().values() for each in earlier.subjects or ()}
    refuse(
        fault.under("subjects", index)
        for index, subject in enumerate(cohort.subjects or ())
        for fault in cleared_too_early(stored.get(subject.key), subject, trial.protocol.dlt_window_days, today())
    )


def _refuse_future_dates(cohort: Cohort) -> None:
    faults: list[Fault] = []
    for index, subject in enumerate(cohort.subjects or ()):
        faults += (fault.under("subjects", index) for fault in future_dates(subject, today()))
    refuse(faults)


def _as_last_known(trial: StoredTrial, cohort: Cohort) -> Cohort | None:
    """Voiding a cohort and posting it again must not end its patients' windows."""
    keys, entries = {each.key for each in cohort.subjects or ()}, trial.history.entries
    for place, entry in reversed(list(enumerate(entries, start=1))):
        if entry.voided and entry.cohort.tally.pending:
            is_replaced_by_counts = not keys and place == len(entries)
            if is_replaced_by_counts or keys & {each.key for each in entry.cohort.subjects or ()}:
                return entry.cohort
    return None
