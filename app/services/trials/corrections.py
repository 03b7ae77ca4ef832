"""Changing and voiding cohorts. The old values stay in the log."""

from app.audit.documents import TrialDecision
from app.core.cohorts import CohortNumber
from app.core.faults import invalid, refuse
from app.core.fields import Model, Reason
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.journal import Written, changing
from app.services.trial_store import Revisions
from app.services.trials.cohorts import PinnedCohort, require_cohort


class RevisedCohort(PinnedCohort):
    """The cohort as it now stands: `patients` and `dlts`, or every one of its `subjects`."""

    number: CohortNumber | None = None
    """If given, the number in the path."""
    reason: Reason | None = None
    """Not needed to resolve a pending subject or to add a subject."""


class Voiding(Model):
    reason: Reason


def revise_cohort(
    database: Database, caller: Caller, trial_id: str, number: int, revised: RevisedCohort, revisions: Revisions = None
) -> Written[TrialDecision]:
    cohort = revised.outcomes()
    with changing(database, caller, Permission.REPORT, trial_id) as trial:
        require_cohort(trial, number)
        if revised.number not in (None, number):
            raise invalid("number", f"Must be {number}, as in the path. A cohort keeps its number.")
        others = trial.history.cohorts()
        stored = others.pop(number, None)
        refuse(revised.faults(others, trial.protocol))
        if stored == cohort:
            return trial.unchanged()
        trial.require_revision(revisions)
        then, now = trial.history.entries[number - 1].cohort.dose_level, trial.history.cohort(number).dose_level
        if revised.dose_amount is None and revised.dose_level == then != now:
            dose = trial.protocol.dose
            detail = f"This cohort's {dose(now)} is now level {now}, and level {then} is {dose(then)}."
            raise invalid("dose_level", f"{detail} If that is the dose that it had, confirm it with dose_amount.")
        return trial.conclude(trial.ledger.revise(number, cohort, revised.reason))


def void_cohort(
    database: Database, caller: Caller, trial_id: str, number: int, voiding: Voiding, revisions: Revisions = None
) -> Written[TrialDecision]:
    with changing(database, caller, Permission.REPORT, trial_id) as trial:
        require_cohort(trial, number)
        if trial.cohort_rows[number - 1].voided:
            return trial.unchanged()
        trial.require_revision(revisions)
        return trial.conclude(trial.ledger.void(number, voiding.reason))
