"""Reading a trial's patients, and its enrolment on a day."""

from app.core.dates import Date
from app.core.doses import Dose
from app.core.subjects import Subject, subject_key
from app.db.columns import today
from app.db.database import Database
from app.services.access import Caller
from app.services.errors import NotFound
from app.services.paging import Page, Paging
from app.services.trial_store import StoredTrial, reading
from app.trial.enrolment import Enrolment, enrolment
from app.trial.history import History


class TrialSubject(Subject):
    cohort: int
    dose_level: int
    """On today's ladder."""
    dose: Dose
    backfill: bool


def no_such_subject() -> NotFound:
    return NotFound("subject_not_found", "This trial has no such subject.")


def trial_subjects(history: History) -> list[TrialSubject]:
    """In the order of dosing, or of entry unless all have dates. Cohorts that were given as counts name nobody."""
    subjects = [
        TrialSubject(
            **dict(subject),
            cohort=number,
            dose_level=cohort.dose_level,
            dose=history.protocol.dose(cohort.dose_level),
            backfill=cohort.backfill,
        )
        for number, cohort in history.cohorts().items()
        for subject in cohort.subjects or ()
    ]
    if all(each.dosed_on for each in subjects):
        subjects.sort(key=lambda each: each.dosed_on or Date.max)
    return subjects


def trial_subject(history: History, subject_id: str) -> TrialSubject:
    for subject in trial_subjects(history):
        if subject.key == subject_key(subject_id):
            return subject
    raise no_such_subject()


def trial_enrolment(trial: StoredTrial, on: Date | None = None, history: History | None = None) -> Enrolment:
    """`history` saves the queries for it."""
    cohorts = (history or trial.history).cohorts().values()
    return enrolment(trial.protocol, cohorts, trial.unsigned_decision, trial.in_force, on or today())


def list_subjects(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialSubject]:
    with reading(database, caller, trial_id) as trial:
        subjects = trial_subjects(trial.history)
    seen = max(paging.after_number, 0)
    return paging.page(subjects[seen:], lambda _: seen + paging.limit)


def get_subject(database: Database, caller: Caller, trial_id: str, subject_id: str) -> tuple[TrialSubject, int]:
    """The subject, and the trial's revision."""
    with reading(database, caller, trial_id) as trial:
        return trial_subject(trial.history, subject_id), trial.revision


def get_enrolment(database: Database, caller: Caller, trial_id: str, on: Date | None = None) -> Enrolment:
    with reading(database, caller, trial_id) as trial:
        return trial_enrolment(trial, on)
