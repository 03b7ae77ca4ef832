"""Example trials for a first look, one in each state, and two that are run by dates."""

from dataclasses import dataclass
from typing import Any

from app.core.dates import days_after
from app.core.faults import parse
from app.db.columns import today
from app.db.database import Database
from app.services.access import Caller, Role
from app.services.accounts.keys import NewKey, create_key, list_keys, revoke_key
from app.services.accounts.users import NewUser, create_user, list_users, set_password
from app.services.hashing import new_password
from app.services.trials.cohorts import NewCohort, report_cohort
from app.services.trials.registration import NewTrial, register_trial
from app.services.trials.signatures import NewSignature, sign_decision
from app.services.trials.subjects import SubjectReport, put_subject

_OUTCOMES = {"N": "no_dlt", "T": "dlt", "E": "no_dlt", "B": "dlt", "P": "pending", "X": "not_evaluable"}
_USERS: dict[str, Role] = {"demo-admin": "admin", "demo-clinician": "clinician"}
# Title, design, amounts, unit, sample size, and each cohort's level and outcomes.
_TRIALS: dict[str, tuple[str, str, tuple[float, ...], str, int, str]] = {
    "DEMO-1": ("an oral kinase inhibitor", "mtpi2", (10, 20, 40, 80, 120), "mg", 30, "1NNN 2NNN 3NNN 4TTT 3NTN"),
    "DEMO-2": ("a bispecific antibody", "int_crm", (0.3, 1, 3, 10), "mg/kg", 24, "1NNN 2NXNN 3NPP"),
    "DEMO-3": ("a cytotoxic conjugate", "boin", (50, 75, 100), "mg/m²", 24, "1NTN 1TTT"),
    "DEMO-4": ("a PARP inhibitor", "crm", (25, 50, 100, 150, 200), "mg", 18, "1NNN 2NNN 3NNN 4NTT 4NTT 3NTN"),
    "DEMO-7": ("a CAR-T cell therapy", "boin12", (25, 50, 100, 200), "million cells", 24, "1NNN 2NEN 3EEB"),
}
# Each patient's dose, the days since they had it, and what is known up to which day.
Patients = tuple[tuple[int, int, int, dict[str, Any]], ...]
_PATIENTS: Patients = (
    (10, 172, 28, {"outcome": "no_dlt", "worst_grade": 1}),
    (10, 165, 28, {"outcome": "no_dlt", "worst_grade": 1}),
    (10, 161, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (20, 128, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (20, 121, 9, {"outcome": "not_evaluable", "not_evaluable_reason": "Withdrew consent"}),
    (20, 117, 28, {"outcome": "no_dlt", "worst_grade": 1}),
    (20, 106, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (40, 72, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (40, 64, 16, {"outcome": "dlt", "dlt": {"term": "Febrile neutropenia", "grade": 3}, "worst_grade": 3}),
    (40, 58, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (40, 22, 22, {"worst_grade": 1}),
    (40, 9, 8, {}),
)
_TITRATED: Patients = (
    (10, 150, 28, {"outcome": "no_dlt", "worst_grade": 1, "response": False}),
    (20, 118, 28, {"outcome": "no_dlt", "worst_grade": 2, "response": True}),
    (40, 86, 28, {"outcome": "no_dlt", "worst_grade": 2, "response": False}),
    (40, 54, 28, {"outcome": "no_dlt", "worst_grade": 1, "response": True}),
    (40, 50, 28, {"outcome": "no_dlt", "worst_grade": 2}),
    (80, 18, 15, {"worst_grade": 1}),
    (80, 15, 15, {}),
    (80, 12, 8, {}),
    (40, 6, 4, {"backfill": True}),
)
# Title, the rest of the protocol, and the patients.
_DATED: dict[str, tuple[str, dict[str, Any], Patients]] = {
    "DEMO-5": (
        "a MEK inhibitor, one patient at a time",
        {"design": {"name": "boin"}, "safety": {"sentinel_days": 7}},
        _PATIENTS,
    ),
    "DEMO-6": (
        "a KRAS inhibitor, with titration and backfill",
        {"design": {"name": "bf_boin"}, "titration": {}},
        _TITRATED,
    ),
}


@dataclass(frozen=True)
class Demo:
    key: str
    passwords: dict[str, str]
    trial_id: str
    next_cohort: NewCohort


def _cohort(number: int, word: str, has_responses: bool) -> NewCohort:
    subjects = [
        {"id": f"{number:02}-{index:02}", "outcome": _OUTCOMES[letter], "follow_up_days": 12 if letter == "P" else None}
        | {"response": letter in "EB" if has_responses else None}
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
        decision = report_cohort(database, caller, trial_id, _cohort(number, word, "E" in outcomes)).answer
    if decision.status == "completed":
        _accept(database, caller, trial_id, decision.sequence, clinician_password)


def _accept(database: Database, caller: Caller, trial_id: str, sequence: int, password: str) -> None:
    signature = parse(NewSignature, {"username": "demo-clinician", "password": password, "meaning": "accept"})
    sign_decision(database, caller, trial_id, sequence, signature)


def _add_dated_trial(database: Database, caller: Caller, trial_id: str, clinician_password: str) -> None:
    title, protocol, patients = _DATED[trial_id]
    trial = {
        "id": trial_id,
        "title": f"Example: {title}",
        "doses": [{"amount": amount, "unit": "mg"} for amount in (10, 20, 40, 80, 160)],
        **protocol,
    }
    sizes = {"target": 0.3, "max_sample_size": 24, "dlt_window_days": 28}
    if not register_trial(database, caller, parse(NewTrial, trial | sizes)).created:
        return
    for place, (amount, days_ago, day, known) in enumerate(patients, start=1):
        dosed_on, assessed_on = days_after(today(), -days_ago), days_after(today(), day - 1 - days_ago)
        report = {
            "dose_amount": amount,
            "dosed_on": dosed_on,
            "assessed_on": assessed_on,
            "site": f"Site {place % 2 + 1}",
        } | known
        if "dlt" in known:
            report["dlt"] = known["dlt"] | {"onset_on": assessed_on}
        decision = put_subject(database, caller, trial_id, f"P-{place:02}", parse(SubjectReport, report)).answer
    _accept(database, caller, trial_id, decision.sequence, clinician_password)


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
    for trial_id in _DATED:
        _add_dated_trial(database, caller, trial_id, passwords["demo-clinician"])
    new = NewKey(name="demo", role="edc", trials=tuple(sorted([*_TRIALS, *_DATED])))
    for key in list_keys(database, caller):
        if key.name == new.name and key.revoked_at is None and set(key.trials or [""]) <= set(new.trials or ()):
            revoke_key(database, caller, key.id)
    following = NewCohort(number=6, dose_level=3, patients=3, dlts=1)
    return Demo(create_key(database, caller, new)[1], passwords, "DEMO-1", following)
