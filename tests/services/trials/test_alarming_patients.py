"""What one patient's DLT or withdrawal does to the signatures and rulings around it."""

import pytest

from tests.support.marks import sqlite_only
from tests.support.patients import day, said

pytestmark = sqlite_only


@pytest.fixture
def trial(new_trial, new_user):
    new_user("ada")
    new_user("bob")
    trial = new_trial(signatures_required=2, safety={"sentinel_days": 7})
    trial.play("1NNN")
    yield trial
    trial.api.assert_verifies(trial.id)


def test_a_cohort_that_a_bolder_override_began_keeps_its_cautions_and_closes_at_a_dlt(trial):
    trial.sign(meaning="override", dose_amount=160, cohort_size=6, reason="Exposure is low")
    cautions = trial.sign(meaning="concur", username="bob")["in_force"]["cautions"]
    in_force = trial.enrol(160, "P", dosed_on=day(1))["in_force"]
    assert cautions
    assert (in_force["patients"], in_force["source"], in_force["cautions"]) == (5, "committee", cautions)
    assert trial.record("S1", outcome="dlt", assessed_on=day(2))["in_force"]["dose_level"] < 5


def test_a_sentinel_who_left_on_an_unknown_day_vouches_for_nothing(trial):
    trial.enrol(20, "P", dosed_on=day(1))
    decision = trial.record("S1", outcome="not_evaluable", worst_grade=4)
    assert "S1" in said(decision, "severe_not_evaluable")
    trial.sign()
    assert "One patient gets 20 mg first" in trial.sign(username="bob")["in_force"]["explanation"]


def test_no_flag_tells_the_reader_to_give_a_dose_that_the_committee_rejected(trial):
    trial.sign(meaning="override", dose_amount=10, reason="Grade 2 events")
    assert "7 days" in said(trial.now, "sentinel")
    assert "20 mg" not in said(trial.now, "sentinel")


def test_joining_an_open_cohort_after_a_stop_is_a_deviation(trial):
    trial.enrol(20, "P", dosed_on=day(1))
    trial.sign(meaning="stop", reason="The sponsor has withdrawn")
    assert "S2" in said(trial.enrol(20, "P", dosed_on=day(10)), "deviation")
