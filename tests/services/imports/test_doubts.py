"""A source that shows what was not stored keeps the dose from rising, and after a death stops all dosing."""

import pytest

from tests.support.client import expect, rows_of
from tests.support.marks import sqlite_only
from tests.support.patients import Trial

pytestmark = sqlite_only


@pytest.fixture
def trial(api, new_user):
    new_user()
    api.register("boin")
    yield Trial(api, "T")
    api.assert_verifies()


def upload(trial, text, column="remark", value=""):
    rows = [row | {column: value * (row["subject"] == "2-3")} for row in rows_of(text)]
    return expect(trial.upload(rows))["decision"]


def restraints(answer):
    return [each["code"] for each in answer["in_force"]["restraints"]]


@pytest.mark.parametrize(
    ("column", "value"), [("dlt_adjudicated", "yes"), ("actual_dose", "40"), ("remark", "withdrew on day 3")]
)
def test_the_dose_does_not_rise_until_the_doubt_is_settled(trial, column, value):
    decision = upload(trial, "10NNN 20NNN", column, value)
    assert (decision["action"], decision["in_force"]["basis"], restraints(decision)) == (
        "wait",
        "hold",
        ["import_doubt"],
    )
    assert upload(trial, "10NNN 20NNN")["in_force"]["dose"]["amount"] == 40


def test_or_until_the_committee_has_signed(trial):
    upload(trial, "10NNN 20NNN", "dlt_adjudicated", "yes")
    assert trial.sign()["in_force"]["dose"]["amount"] == 40
    assert upload(trial, "10NNN 20NNN 40NNN", "dlt_adjudicated", "yes")["in_force"]["dose"]["amount"] == 80


@pytest.mark.parametrize(("value", "dose_level"), [("withdrew on day 3", 2), ("died on day 20", None)])
def test_the_dose_may_stay_unless_there_may_have_been_a_death(trial, value, dose_level):
    decision = upload(trial, "10NNN 20TNN", value=value)
    assert (decision["in_force"]["dose_level"], restraints(decision)) == (dose_level, ["import_doubt"])


def test_a_file_that_came_before_the_doubt_settles_it_only_with_a_reason(trial):
    upload(trial, "10NNN 20NNN")
    upload(trial, "10NNN 20NNN", value="died on day 20")
    assert restraints(upload(trial, "10NNN 20NNN")) == ["import_doubt"]
    rows = [row | {"remark": ""} for row in rows_of("10NNN 20NNN")]
    assert restraints(expect(trial.upload(rows, reason="That was another trial's patient"))) == []


def test_nor_does_a_file_that_lacks_the_patient_settle_it(trial):
    upload(trial, "10NNN 20NNN", value="died on day 20")
    assert restraints(upload(trial, "10NNN")) == ["import_doubt"]
    assert restraints(expect(trial.upload(rows_of("10NNN 20NNN")[3:]))) == []
