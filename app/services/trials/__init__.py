"""Registering a trial, and reporting, correcting, amending and signing in it."""

from app.services.trials.cohorts import TrialCohort, trial_cohort
from app.services.trials.registration import Trial, trial_of
from app.services.trials.roster import TrialSubject, trial_enrolment, trial_subject, trial_subjects

# All that the other packages of services may use.
__all__ = [
    "Trial",
    "TrialCohort",
    "TrialSubject",
    "trial_cohort",
    "trial_enrolment",
    "trial_of",
    "trial_subject",
    "trial_subjects",
]
