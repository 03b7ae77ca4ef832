"""Changing and voiding cohorts. The old values stay in the log."""

from app.audit.documents import TrialDecision
from app.core.cohorts import CohortNumber
from app.core.doses import Dose
from app.core.faults import invalid
from app.core.fields import Model, Reason
from app.db.database import Database
from app.services import checked_changes
from app.services.access import Caller, Permission
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trials.cohorts import PinnedCohort, require_cohort
from app.trial.corrections import with_stored_fields
from app.trial.history import History


class RevisedCohort(PinnedCohort):
    """The cohort as it now stands: `patients` and `dlts`, or every one of its `subjects`."""

    number: CohortNumber | None = None
    """If given, the number in the path."""
    reason: Reason | None = None
    """Not needed to resolve a pending subject or to add a subject."""


class Voiding(Model):
    reason: Reason


def revise_cohort(
    database: Database,
    caller: Caller,
    trial_id: str,
    number: int,
    revised: RevisedCohort,
    terms: Terms = PLAINLY,
    *,
    is_strict: bool = False,
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        require_cohort(trial, number)
        if revised.number not in (None, number):
            raise invalid("number", f"Must be {number}, as in the path. A cohort keeps its number.")
        others = trial.history.cohorts()
        stored = others.pop(number, None)
        completed = with_stored_fields(revised, trial.history.cohort(number))
        cohort = completed.on_the_ladder(others, trial.protocol)
        is_as_stored = stored is not None and stored.says_the_same_as(cohort)
        confirms = (
            revised.dose_amount is not None and number in trial.unsigned_decision.open_warnings.unconfirmed_cohorts
        )
        if is_as_stored and not confirms:
            return trial.unchanged()
        trial.require_unchanged()
        if is_as_stored:
            return trial.conclude(trial.ledger.confirm_dose(number))
        then, now = cohort.dose_level, trial.history.cohort(number).dose_level
        if revised.dose_amount is None and then != now and _once_meant(trial.history, then, trial.protocol.dose(now)):
            dose = trial.protocol.dose
            detail = f"This cohort's {dose(now)} is now level {now}, and level {then} is {dose(then)}."
            raise invalid("dose_level", f"{detail} If that is the dose that it had, confirm it with dose_amount.")
        if is_strict:
            checked_changes.refuse_early_clearance(trial, cohort)
        return trial.conclude(checked_changes.revise(trial, number, cohort, revised.reason))

    return change_trial(
        database,
        Request(
            caller.actor,
            trial_id,
            "correction",
            (number, revised.model_dump(exclude={"number"})),
            TrialDecision,
            terms,
            can_undo=True,
        ),
        apply,
    )


def _once_meant(history: History, level: int, dose: Dose) -> bool:
    """On any ladder, withdrawn ones too: the sender may still hold it."""
    ladders = (version.protocol.doses for version in history.versions)
    return any(level <= len(ladder) and ladder[level - 1].amount == dose.amount for ladder in ladders)


def void_cohort(
    database: Database, caller: Caller, trial_id: str, number: int, voiding: Voiding, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        require_cohort(trial, number)
        if trial.history.entries[number - 1].voided:
            return trial.unchanged()
        trial.require_unchanged()
        return trial.conclude(trial.ledger.void(number, voiding.reason))

    return change_trial(
        database,
        Request(caller.actor, trial_id, "voiding", (number, voiding), TrialDecision, terms, can_undo=True),
        apply,
    )
