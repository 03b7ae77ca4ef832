"""Example trials for a first look."""

from dataclasses import dataclass

from app.core.cohorts import parse_outcomes
from app.core.faults import parse
from app.db.database import Database
from app.services.access import Caller
from app.services.cohorts import NewCohort, report_cohort
from app.services.keys import NewKey, create_key, list_keys, revoke_key
from app.services.trials import NewTrial, register_trial

_KEY_NAME = "demo"
_TRIAL_ID = "DEMO-1"


@dataclass(frozen=True)
class Demo:
    key: str
    trial_id: str
    next_cohort: NewCohort


def add_demo(database: Database, caller: Caller) -> Demo:
    """Safe to repeat. Each call makes a new key, limited to the demo, because the last one cannot be read back."""
    trial = {
        "id": _TRIAL_ID,
        "title": "Example: first-in-human study of an oral kinase inhibitor",
        "doses": [{"amount": amount, "unit": "mg"} for amount in (10, 20, 40, 80, 120)],
        "target": 0.3,
        "design": {"name": "mtpi2"},
        "max_sample_size": 30,
        "dlt_window_days": 28,
    }
    register_trial(database, caller, parse(NewTrial, trial))
    *reported, following = (
        NewCohort(**dict(cohort), number=number) for number, cohort in enumerate(parse_outcomes("1NNN 2NNN 3NTN"), 1)
    )
    for cohort in reported:
        report_cohort(database, caller, _TRIAL_ID, cohort)
    new = NewKey(name=_KEY_NAME, role="edc", trials=(_TRIAL_ID,))
    for key in list_keys(database, caller):
        if (key.name, key.trials, key.revoked_at) == (new.name, new.trials, None):
            revoke_key(database, caller, key.id)
    return Demo(create_key(database, caller, new)[1], _TRIAL_ID, following)
