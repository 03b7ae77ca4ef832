"""What the pages about single patients show."""

from dataclasses import dataclass

from app.audit.documents import TrialDecision
from app.db.database import Database
from app.reports.asked import Asked
from app.services.access import Caller
from app.services.trial_store import reading
from app.services.trials import Trial, TrialSubject, trial_enrolment, trial_of, trial_subject, trial_subjects
from app.trial.enrolment import Enrolment


@dataclass(frozen=True)
class PatientContext:
    trial: Trial
    decision: TrialDecision
    enrolment: Enrolment
    subject: TrialSubject | None
    asked: Asked


def patient_context(database: Database, caller: Caller, trial_id: str, subject_id: str | None = None) -> PatientContext:
    with reading(database, caller, trial_id) as trial:
        subject = None if subject_id is None else trial_subject(trial.history, subject_id)
        return PatientContext(
            trial_of(trial), trial.decision, trial_enrolment(trial), subject, Asked.by(trial.protocol)
        )


@dataclass(frozen=True)
class PatientsPage:
    trial: Trial
    subjects: list[TrialSubject]
    unnamed: int
    """Patients in cohorts that were reported as counts."""
    asked: Asked


def patients_page(database: Database, caller: Caller, trial_id: str) -> PatientsPage:
    with reading(database, caller, trial_id) as trial:
        unnamed = sum(cohort.patients or 0 for cohort in trial.history.cohorts().values())
        return PatientsPage(trial_of(trial), trial_subjects(trial.history), unnamed, Asked.by(trial.protocol))
