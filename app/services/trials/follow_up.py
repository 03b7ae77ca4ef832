"""Confirming at once that pending patients are still free of DLT, and closing a cohort that will not fill."""

from app.audit.documents import TrialDecision
from app.core.dates import Date, IsoDate, days_after, study_day
from app.core.faults import Fault, invalid, parse, refuse
from app.core.fields import Model, Name
from app.core.subjects import Subject, subject_key
from app.db.columns import today
from app.db.database import Database
from app.services import checked_changes
from app.services.access import Caller, Permission
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trials.cohorts import require_cohort
from app.services.trials.corrections import Voiding
from app.trial.placement import find_subject

_FATAL = 5


class FollowUp(Model):
    assessed_on: IsoDate
    """The day on which they were free of DLT. A patient whose window had ended by then becomes `no_dlt`."""
    subjects: tuple[Name, ...] | None = None
    """By default, every pending patient whose `dosed_on` is that day or earlier."""


def confirm_follow_up(
    database: Database, caller: Caller, trial_id: str, follow_up: FollowUp, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)
    on = follow_up.assessed_on
    keys = None if follow_up.subjects is None else set(map(subject_key, follow_up.subjects))

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        history, window = trial.ledger.history, trial.protocol.dlt_window_days
        if on > days_after(today(), 1):
            raise invalid("assessed_on", f"{on} is in the future. Record a day once it has come.")
        refuse(
            Fault(("subjects", index), obstacle)
            for index, name in enumerate(follow_up.subjects or ())
            if (obstacle := _obstacle(name, (find_subject(history, name) or (0, None))[1], on))
        )
        changed = {}
        for number, cohort in history.cohorts().items():
            subjects = cohort.subjects or ()
            now = tuple(_seen_on(each, on, window) if keys is None or each.key in keys else each for each in subjects)
            if now != subjects:
                changed[number] = cohort.with_subjects(now)
        if not changed:
            return trial.unchanged()
        trial.require_unchanged()
        return trial.conclude(*(checked_changes.revise(trial, *change, None) for change in changed.items()))

    request = Request(caller.actor, trial_id, "follow-up", follow_up, TrialDecision, terms, can_undo=True)
    return change_trial(database, request, apply)


def _obstacle(name: str, subject: Subject | None, on: Date) -> str | None:
    if subject is None:
        return f"This trial has no subject {name}."
    if subject.outcome in ("dlt", "not_evaluable"):
        return f"{name} is not pending."
    if subject.worst_grade == _FATAL:
        return f"{name} has a toxicity of grade 5. Record that patient singly."
    if subject.dosed_on is None:
        return f"{name} has no date of dosing to count from."
    return f"{name} was not dosed until {subject.dosed_on}." if subject.dosed_on > on else None


def _seen_on(subject: Subject, on: Date, window: float | None) -> Subject:
    if subject.outcome != "pending" or subject.dosed_on is None or subject.worst_grade == _FATAL:
        return subject
    day = study_day(subject.dosed_on, on)
    outcome = "no_dlt" if window and day >= window else "pending"
    if day < max(subject.follow_up_days or 0, 1) or (subject.assessed_on, subject.outcome) == (on, outcome):
        return subject
    return parse(Subject, dict(subject) | {"outcome": outcome, "assessed_on": on, "follow_up_days": None})


def close_cohort(
    database: Database, caller: Caller, trial_id: str, number: int, closure: Voiding, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    caller.require(Permission.CLOSE, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        require_cohort(trial, number)
        if (opening := trial.history.entries[number - 1].opening) and opening.is_closed:
            return trial.unchanged()
        trial.require_unchanged()
        return trial.conclude(trial.ledger.close(number, closure.reason))

    return change_trial(
        database, Request(caller.actor, trial_id, "closure", (number, closure), TrialDecision, terms), apply
    )
