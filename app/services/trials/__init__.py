"""Registering a trial, and reporting, correcting, amending and signing in it."""

from app.services.trials.cohorts import TrialCohort, trial_cohort
from app.services.trials.registration import Trial, trial_of

# All that the other packages of services may use.
__all__ = ["Trial", "TrialCohort", "trial_cohort", "trial_of"]
