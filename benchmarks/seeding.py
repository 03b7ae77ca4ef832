"""Fills a database through the services, which is quicker than through HTTP."""

import random
from collections.abc import Iterable

from app.core.conformance import example_protocol
from app.core.faults import parse
from app.core.registry import registry
from app.db.database import Database
from app.services.access import Caller
from app.services.trials.cohorts import NewCohort, report_cohort
from app.services.trials.registration import NewTrial, register_trial
from benchmarks.harness import TOXICITY

CALLER = Caller("benchmark", "admin")


def run_trial(database: Database, design: str, patients: int, cohorts: int, trial_id: str | None = None) -> str:
    trial_id, outcomes = trial_id or f"{design}-{patients}", random.Random(1)
    protocol = example_protocol(registry().find(design), len(TOXICITY), max_sample_size=patients)
    level = register_trial(
        database, CALLER, parse(NewTrial, {"id": trial_id, **protocol.model_dump()})
    ).answer.next_dose
    for number in range(1, cohorts + 1):
        assert level is not None
        dlts = sum(outcomes.random() < TOXICITY[level - 1] for _ in range(3))
        cohort = NewCohort(number=number, dose_level=level, patients=3, dlts=dlts)
        level = report_cohort(database, CALLER, trial_id, cohort).answer.next_dose
    return trial_id


def add_trials(database: Database, numbers: Iterable[int], cohorts: int = 0) -> list[str]:
    """Half BOIN and half Int-CRM."""
    return [run_trial(database, ("boin", "int_crm")[number % 2], 30, cohorts, f"T{number}") for number in numbers]
