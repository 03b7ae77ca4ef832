"""Grade 3 or 4 with no DLT changes no count, and is flagged under every design."""

import pytest

from app.core.cohorts import Cohort
from app.core.decision import recommend
from app.core.registry import registry
from tests.core.support import protocol
from tests.support.client import expect, flags, rows_of, subjects
from tests.support.marks import sqlite_only
from tests.support.patients import advice, said


def graded(letters, *grades):
    listed = subjects(1, 1, letters)["subjects"]
    return [each | {"worst_grade": grade} for each, grade in zip(listed, grades, strict=True)]


def imported(trial, listed):
    expect(trial.api.put(f"{trial.path}/mapping", json={"worst_grade": "grade"}))
    rows = zip(rows_of("10NNN"), listed, strict=True)
    expect(trial.upload([row | {"grade": each["worst_grade"]} for row, each in rows]))


def about_grades(decision):
    return [flag["code"] for flag in decision["safety_flags"] if flag["code"].startswith("severe")]


@pytest.mark.parametrize(
    "way_in",
    [
        lambda trial, listed: [trial.record(each["id"], **each, dose_amount=10) for each in listed],
        lambda trial, listed: expect(trial.post(1, 10, subjects=listed), 201),
        imported,
    ],
    ids=["subjects", "cohort", "import"],
)
def test_three_patients_with_grades_4_4_and_3(trial, way_in):
    way_in(trial, graded("NNN", 4, 4, 3))
    decision = trial.now
    assert (advice(decision), about_grades(decision)) == (("escalate", 2, 3), ["severe_grade"])
    assert "1-1, 1-2 and 1-3" in said(decision, "severe_grade")
    assert not flags(decision)["severe_grade"]["overrode"]


@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_under_every_design(design):
    example = design.example(protocol(dlt_window_days=28).setting)
    plan = protocol({"name": design.name, **example}, dlt_window_days=28)
    decision = recommend(plan, [Cohort(dose_level=1, subjects=graded("NNN", 0, 3, 0))])
    assert about_grades(decision.model_dump()) == ["severe_grade"]


@sqlite_only
@pytest.mark.parametrize("fields", [{}, {"titration": {}}], ids=["plain", "titration"])
@pytest.mark.parametrize(
    ("letter", "grade", "codes"),
    [
        ("N", 2, []),
        ("N", 3, ["severe_grade"]),
        ("P", 4, ["severe_grade"]),
        ("T", 4, []),
        ("X", 4, ["severe_not_evaluable"]),
    ],
)
def test_one_flag_for_one_fact(new_trial, fields, letter, grade, codes):
    trial = new_trial(**fields)
    assert about_grades(trial.enrol(10, letter, worst_grade=grade)) == codes
    assert about_grades(trial.enrol(10, "N", worst_grade=0)) == codes


def test_it_lasts_until_it_is_signed_or_corrected(new_trial, new_user):
    new_user()
    for remedy in (
        lambda trial: trial.sign(),
        lambda trial: trial.record("S1", worst_grade=2, reason="Regraded"),
        lambda trial: trial.record("S1", outcome="dlt"),
    ):
        trial = new_trial()
        trial.enrol(10, "P", worst_grade=3)
        assert "severe_grade" in flags(trial.enrol(10, "P"))
        remedy(trial)
        assert "severe_grade" not in flags(trial.enrol(10, "P"))


@sqlite_only
def test_titration_repeats_it_before_a_step_up(new_trial, new_user):
    new_user()
    trial = new_trial(titration={})
    trial.enrol(10, "N", worst_grade=3)
    trial.sign()
    decision = trial.enrol(20, "N", worst_grade=0)
    assert (decision["action"], about_grades(decision)) == ("escalate", ["severe_grade"])
