"""Example trials for a first look, one in each state."""

from dataclasses import dataclass
from typing import Any

from app.core.faults import parse
from app.db.database import Database
from app.services.access import Caller, Role
from app.services.accounts.keys import NewKey, create_key, list_keys, revoke_key
from app.services.accounts.users import NewUser, create_user, list_users, set_password
from app.services.hashing import new_password
from app.services.trials.cohorts import NewCohort, report_cohort
from app.services.trials.registration import NewTrial, register_trial
from app.services.trials.signatures import NewSignature, sign_decision

_OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable"}
_USERS: dict[str, Role] = {"demo-admin": "admin", "demo-clinician": "clinician"}
# Title, design, amounts, unit, sample size, and each cohort's level and outcomes.
_TRIALS: dict[str, tuple[str, str, tuple[float, ...], str, int, str]] = {
    "DEMO-1": ("an oral kinase inhibitor", "mtpi2", (10, 20, 40, 80, 120), "mg", 30, "1NNN 2NNN 3NNN 4TTT 3NTN"),
    "DEMO-2": ("a bispecific antibody", "int_crm", (0.3, 1, 3, 10), "mg/kg", 24, "1NNN 2NXNN 3NPP"),
    "DEMO-3": ("a cytotoxic conjugate", "boin", (50, 75, 100), "mg/m²", 24, "1NTN 1TTT"),
    "DEMO-4": ("a PARP inhibitor", "crm", (25, 50, 100, 150, 200), "mg", 18, "1NNN 2NNN 3NNN 4NTT 4NTT 3NTN"),
}


@dataclass(frozen=True)
class Demo:
    key: str
    passwords: dict[str, str]
    trial_id: str
    next_cohort: NewCohort


def _cohort(number: int, word: str) -> NewCohort:
    subjects = [
        {"id": f"{number:02}-{index:02}", "outcome": _OUTCOMES[letter], "follow_up_days": 12 if letter == "P" else None}
        for index, letter in enumerate(word[1:], start=1)
    ]
    return parse(NewCohort, {"number": number, "dose_level": int(word[0]), "subjects": subjects})


def _add_trial(database: Database, caller: Caller, trial_id: str, clinician_password: str) -> None:
    drug, design, amounts, unit, size, outcomes = _TRIALS[trial_id]
    trial: dict[str, Any] = {
        "id": trial_id,
        "title": f"Example: first-in-human study of {drug}",
        "design": {"name": design},
    }
    trial |= {"doses": [{"amount": amount, "unit": unit} for amount in amounts], "target": 0.3}
    if not register_trial(
        database, caller, parse(NewTrial, trial | {"max_sample_size": size, "dlt_window_days": 28})
    ).created:
        return
    for number, word in enumerate(outcomes.split(), start=1):
        decision = report_cohort(database, caller, trial_id, _cohort(number, word)).answer
    if decision.status == "completed":
        signature = parse(
            NewSignature, {"username": "demo-clinician", "password": clinician_password, "meaning": "accept"}
        )
        sign_decision(database, caller, trial_id, decision.sequence, signature)


def add_demo(database: Database, caller: Caller) -> Demo:
    """Safe to repeat. Each call makes a new key and new passwords, because the last ones cannot be read back."""
    passwords, known = (
        {name: new_password() for name in _USERS},
        {user.username for user in list_users(database, caller)},
    )
    for name, role in _USERS.items():
        if name in known:
            set_password(database, caller, name, passwords[name])
        else:
            create_user(database, caller, NewUser(username=name, full_name=f"Demo {role}", role=role), passwords[name])
    for trial_id in _TRIALS:
        _add_trial(database, caller, trial_id, passwords["demo-clinician"])
    new = NewKey(name="demo", role="edc", trials=tuple(_TRIALS))
    for key in list_keys(database, caller):
        if (key.name, key.trials, key.revoked_at) == (new.name, new.trials, None):
            revoke_key(database, caller, key.id)
    following = NewCohort(number=6, dose_level=3, patients=3, dlts=1)
    return Demo(create_key(database, caller, new)[1], passwords, "DEMO-1", following)
