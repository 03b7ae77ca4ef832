"""Example bodies for the OpenAPI document."""

from typing import Any

from fastapi import Body

PROTOCOL = {
    "doses": [{"amount": amount, "unit": "mg"} for amount in (10, 20, 40)],
    "target": 0.3,
    "design": {"name": "mtpi2", "epsilon1": 0.05},
    "cohort_size": 3,
    "max_sample_size": 30,
    "dlt_window_days": 28,
}
TRIAL = {"id": "ABC-101", "title": "First-in-human study of ABC", **PROTOCOL}
COUNTS = {"number": 1, "dose_level": 1, "patients": 3, "dlts": 0}
SUBJECTS = {
    "number": 2,
    "dose_level": 2,
    "subjects": [
        {"id": "001-04", "outcome": "no_dlt"},
        {"id": "001-05", "outcome": "dlt"},
        {"id": "002-01", "outcome": "pending", "follow_up_days": 12},
    ],
}
CORRECTION = {"dose_level": 1, "patients": 3, "dlts": 1, "reason": "Grade 3 rash re-assessed as a DLT"}
ENROLMENT = {"dose_amount": 10, "dosed_on": "2026-03-02", "site": "Leeds"}
DLT = {"outcome": "dlt", "dlt": {"term": "Neutropenia", "grade": 4, "onset_on": "2026-03-12"}}
FOLLOW_UP = {"assessed_on": "2026-03-29"}
CLOSURE = {"reason": "No third patient can be found, and the committee will decide on two."}
VOIDING = {"reason": "Entered in the wrong trial"}
EXTENSION = {"max_sample_size": 36, "reason": "Protocol version 3.0"}
NEW_DOSE = {"doses": [{"amount": amount, "unit": "mg"} for amount in (10, 20, 30, 40)], "reason": "Intermediate dose"}
ACCEPTANCE = {"username": "clinician", "password": "their own password", "meaning": "accept"}
OVERRIDE = {**ACCEPTANCE, "meaning": "override", "dose_level": 2, "reason": "The exposure data support this dose"}
STUDY = {
    "dose_count": 4,
    "target": 0.3,
    "max_sample_size": 30,
    "designs": [{"name": "mtpi2"}, {"name": "int_crm"}],
    "scenarios": [{"name": "MTD at 2", "toxicity": [0.15, 0.3, 0.45, 0.6]}],
    "random_scenarios": {"count": 1000, "mtd_within": 0.05},
    "seed": 1,
}
FORECAST = {"trial_id": "ABC-101", "from_current_data": True, "random_scenarios": {"count": 100}}
SETTLEMENT = {"reason": "The committee judged the rash no DLT on 3 April"}
MAPPING = {"subject": "Patient", "cohort": "Group", "dose": "Daily dose", "dlt": "DLT in cycle 1", "yes": ["Ja"]}
REDCAP = {"url": "https://redcap.example.org/api/", "token": "0123456789ABCDEF0123456789ABCDEF"}
RECOMMENDATION = {**PROTOCOL, "outcomes": "1NNN 2NTN"}


def body(**examples: Any) -> Any:
    return Body(
        openapi_examples={
            name: {"summary": name.replace("_", " ").capitalize(), "value": value} for name, value in examples.items()
        }
    )


WITHDRAWAL = {"reason": "The threshold was mistyped"}
HOLD = {**ACCEPTANCE, "meaning": "hold", "reason": "A death is under review"}
