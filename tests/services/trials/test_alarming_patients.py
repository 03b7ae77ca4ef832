"""What one patient's death, DLT or withdrawal does to the signatures and rulings around it."""

import pytest

from tests.support.client import flags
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


def _dies(trial):
    return trial.enrol(20, "T", dosed_on=day(1), assessed_on=day(9), dlt={"term": "Sepsis", "grade": 5})


def test_after_a_death_dosing_waits_for_every_required_signature(trial):
    assert "signed by 2 clinicians" in _dies(trial)["in_force"]["explanation"]
    assert trial.sign()["in_force"]["dose"] is None
    assert "fatal_toxicity" in flags(trial.record("S1", outcome="dlt", site="Leeds"))
    trial.sign()
    assert trial.sign(username="bob")["in_force"]["dose"]["amount"] == 20
    assert "fatal_toxicity" not in flags(trial.enrol(20, "P", dosed_on=day(20)))


def test_one_signature_is_enough_to_go_lower_after_a_death(trial):
    _dies(trial)
    assert trial.sign(meaning="override", dose_amount=10, reason="A death")["in_force"]["dose"]["amount"] == 10


def test_a_hold_and_its_end_do_not_stand_for_those_signatures(trial):
    _dies(trial)
    trial.sign(meaning="hold", reason="A death")
    trial.sign(meaning="concur", username="bob")
    assert "fatal_toxicity" in trial.flags
    in_force = trial.sign(meaning="resume", username="bob", reason="Reviewed")["in_force"]
    assert (in_force["dose"], in_force["basis"]) == (None, "fatal_toxicity")


def test_nor_do_they_where_one_signature_is_enough(new_trial, new_user):
    new_user()
    trial = new_trial()
    _dies(trial)
    trial.sign(meaning="hold", reason="A death")
    assert trial.sign(meaning="resume", reason="Reviewed")["in_force"]["basis"] == "fatal_toxicity"
    assert trial.sign()["in_force"]["basis"] == "advice"


@pytest.mark.parametrize("first", [{}, {"meaning": "override", "dose_amount": 80, "reason": "Exposure is low"}])
def test_two_signers_who_disagree_do_not_reopen_dosing_after_a_death(trial, first):
    _dies(trial)
    trial.sign(**first)
    in_force = trial.sign(meaning="override", username="bob", cohort_size=1, reason="One at a time")["in_force"]
    assert (in_force["dose"], in_force["basis"]) == (None, "fatal_toxicity")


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
    assert "One patient gets 20 mg first" in decision["in_force"]["explanation"]
    assert "S1" in said(decision, "severe_not_evaluable")


def test_the_sentinel_s_dlt_is_named_in_the_instruction(trial):
    assert "already been a DLT" in trial.enrol(20, "T", dosed_on=day(1), assessed_on=day(3))["in_force"]["explanation"]


def test_no_flag_tells_the_reader_to_give_a_dose_that_the_committee_rejected(trial):
    trial.sign(meaning="override", dose_amount=10, reason="Grade 2 events")
    assert "7 days" in said(trial.now, "sentinel")
    assert "20 mg" not in said(trial.now, "sentinel")


def test_joining_an_open_cohort_after_a_stop_is_a_deviation(trial):
    trial.enrol(20, "P", dosed_on=day(1))
    trial.sign(meaning="stop", reason="The sponsor has withdrawn")
    assert "S2" in said(trial.enrol(20, "P", dosed_on=day(10)), "deviation")
