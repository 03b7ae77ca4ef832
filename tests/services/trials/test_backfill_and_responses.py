"""Titration, BF-BOIN and BOIN12 in a live trial."""

import pytest

from tests.support.client import expect, ladder, refused
from tests.support.marks import sqlite_only
from tests.support.patients import advice, day, said

pytestmark = sqlite_only


def slots(trial):
    return [(slot["dose_level"], slot["open"], slot["backfill"]) for slot in trial.read("enrolment")["slots"]]


@pytest.fixture
def assessing(new_trial):
    """S7 to S9 are in their window at 40 mg."""
    trial = new_trial("bf_boin", safety={"stop_at_patients": 6})
    trial.enrol(10, "NNN", response=True)
    trial.enrol(20, "NNN")
    trial.enrol(40, "PP")
    assert slots(trial) == [(3, 1, False)]
    trial.enrol(40, "P")
    return trial


def test_titration_one_patient_at_a_time(new_trial):
    trial = new_trial(target=0.25, titration={})
    assert advice(trial.enrol(10, "N", worst_grade=1)) == ("escalate", 2, 1)
    assert advice(trial.enrol(20, "T")) == ("stay", 2, 2)
    # 1 DLT in 3 will de-escalate, but the protocol fills the dose first.
    assert advice(trial.enrol(20, "P")) == ("stay", 2, 1)
    assert advice(trial.enrol(20, "N")) == ("wait", None, None)
    assert advice(trial.record("S3", outcome="no_dlt", follow_up_days=28)) == ("deescalate", 1, 3)
    assert "deviation" not in trial.flags


def test_a_second_dlt_closes_the_place_that_titration_had_left(new_trial):
    trial = new_trial(titration={})
    trial.enrol(10, "N")
    assert advice(trial.enrol(20, "TT")) == ("deescalate", 1, 3)


def test_a_grade_that_is_filled_in_later_ends_titration(new_trial):
    trial = new_trial(titration={})
    trial.enrol(10, "N", worst_grade=2)
    assert "1 patient" in said(trial.enrol(20, "N"), "grade_unrecorded")
    assert advice(trial.record("S2", outcome="no_dlt", worst_grade=2)) == ("stay", 2, 2)


def test_amendments_neither_restart_titration_nor_move_its_highest_dose(new_trial):
    trial = new_trial(titration={"highest_level": 2})
    trial.amend(doses=ladder(5, 10, 20, 40, 80, 160))
    assert trial.api.read(trial.path)["titration"] == {"grade2_limit": 2, "highest_level": 3}
    trial.enrol(10, "TNN")
    trial.amend(cohort_size=4)
    trial.amend(max_sample_size=40)
    assert (advice(trial.now), trial.now.get("titrating")) == (("stay", 2, 4), None)
    assert "one patient already" in refused(trial.api.amend(trial.id, cohort_size=1), 422)["/titration"]


def test_backfill_fills_the_wait_and_delays_nothing(assessing):
    trial = assessing
    assert slots(trial) == [(2, 9, True), (1, 9, True)]
    assert trial.now["in_force"]["dose_level"] is None
    assert "a new patient is backfilled at 20 mg" in trial.now["in_force"]["explanation"]
    decision = trial.enrol(20, "PP")
    assert (decision["current_dose"], slots(trial)[0], "deviation" in trial.flags) == (3, (2, 7, True), False)
    for name in ("S7", "S8", "S9"):
        decision = trial.record(name, outcome="no_dlt", follow_up_days=28)
    assert (advice(decision), slots(trial)) == (("escalate", 4, 3), [(4, 3, False)])


def test_the_next_review_does_not_wait_for_backfill(new_trial):
    trial = new_trial({"name": "bf_boin", "backfill_needs_response": False})
    trial.enrol(10, "NNN")
    trial.enrol(20, "PPP", dosed_on=day(180))
    trial.enrol(10, "P", dosed_on=day(195))
    assert trial.read("enrolment")["review_on"] == day(207)


def test_a_hold_or_a_death_closes_backfill(assessing, new_user):
    new_user()
    trial = assessing
    trial.sign(meaning="hold", reason="A serious event")
    assert slots(trial) == []
    assert "on hold" in said(trial.enrol(20, "P", backfill=True), "deviation")
    trial.sign(meaning="resume", reason="Unrelated")
    assert slots(trial)
    decision = trial.record("S7", outcome="dlt", dlt={"grade": 5})
    assert (slots(trial), "backfill" in decision["in_force"]) == ([], False)
    assert "What is in force is this: Treat nobody. A fatal toxicity is recorded for S7" in decision["explanation"]


def test_a_patient_who_joins_at_a_closed_dose_is_flagged_and_moves_nothing(new_trial):
    trial = new_trial({"name": "bf_boin", "backfill_cap": 4, "backfill_needs_response": False})
    trial.enrol(10, "NNN")
    trial.enrol(20, "PPP")
    assert not said(trial.enrol(10, "P"), "deviation")
    decision = trial.enrol(10, "P")
    assert (decision["current_dose"], bool(said(decision, "deviation"))) == (2, True)


def test_backfill_that_resolves_later_does_not_reopen_enrolment(assessing):
    trial = assessing
    trial.enrol(20, "PPP")
    for name, outcome in (("S7", "dlt"), ("S8", "no_dlt"), ("S9", "no_dlt")):
        trial.record(name, outcome=outcome, follow_up_days=28)
    decision = trial.enrol(40, "TNN")
    assert (decision["status"], "enough_at_dose" in trial.flags, slots(trial)) == ("waiting", True, [])
    for name in ("S10", "S11", "S12"):
        decision = trial.record(name, outcome="dlt")
        assert decision["next_dose"] is None
    assert (decision["status"], "exclusion_lifted" in trial.flags) == ("completed", False)


def test_responses_follow_the_dlts_with_no_reason_and_give_the_obd(new_trial, new_user):
    new_user()
    trial = new_trial("boin12", target=0.35, max_sample_size=6)
    waiting = expect(trial.post(1, 10, patients=3, dlts=0), 201)
    assert waiting["in_force"]["explanation"] == "Treat nobody until the pending responses are recorded."
    assert advice(expect(trial.revise(1, 10, patients=3, dlts=0, responses=0))) == ("escalate", 2, 3)
    assert "/reason" in refused(trial.revise(1, 10, patients=3, dlts=0, responses=1), 422)
    # A client that knows nothing of responses erases none.
    assert expect(trial.revise(1, 10, patients=3, dlts=0))["doses"][0]["pending_responses"] == 0
    trial.enrol(20, "NN", response=True)
    assert trial.enrol(20, "N")["status"] == "waiting"
    decision = trial.record("S3", outcome="no_dlt", response=False)
    assert (decision["status"], decision["obd"], decision["in_force"]["obd"]["amount"]) == ("completed", 2, 20)
    trial.sign(meaning="override", dose_level=1, reason="Late toxicity at 20 mg")
    in_force = trial.now["in_force"]
    assert (in_force["mtd"]["amount"], in_force["obd"]["amount"]) == (10, 10)


def test_the_desirability_table_as_csv(new_trial):
    trial = new_trial("boin12", target=0.35)
    text = trial.api.get(f"{trial.path}/decision-table", params={"format": "csv", "max_patients": 9}).text
    header, untried, *others = text.splitlines()
    assert header.lstrip("\ufeff") == "patients,dlts,responses,responses_with_dlt,desirability,rank"
    assert (untried.split(",")[-1], len(others)) == ("60.0", 101)


def test_titration_waits_for_its_patient_even_if_their_dose_is_closed(new_trial):
    trial = new_trial("tite_boin", titration={}, start_dose=2)
    trial.enrol(20, "P")
    assert advice(trial.amend(close_dose=2)) == ("wait", None, None)


def test_backfill_that_is_entered_late_is_known_by_its_date(new_trial):
    trial = new_trial("bf_boin")
    trial.enrol(10, "NNN", response=True)
    trial.enrol(20, "NNN")
    trial.enrol(40, "TTN", dosed_on=day(100))
    decision = trial.enrol(20, "NNN", dosed_on=day(110))
    assert (advice(decision), decision["doses"][1]["backfilled"]) == (("deescalate", 2, 3), 3)
    assert advice(trial.enrol(20, "N", dosed_on=day(140))) == ("stay", 2, 2)


def test_backfill_does_not_take_the_place_that_a_withdrawal_opened(assessing):
    assessing.record("S7", outcome="not_evaluable")
    assert advice(assessing.enrol(20, "P")) == ("stay", 3, 1)


def test_backfill_uses_up_the_places_of_a_ruling_to_treat_in_the_wait(assessing, new_user):
    new_user()
    assessing.enrol(10, "P")
    signature = assessing.sign(meaning="override", dose_level=1, reason="Grade 2 events at 20 mg")
    assert "moves_the_current_dose" in {caution["code"] for caution in signature["cautions"]}
    assessing.enrol(10, "P", backfill=True)
    assert slots(assessing) == [(1, 2, False)]


def test_a_stop_for_lack_of_response_is_reopened_only_by_a_dose_that_can_be_reached(new_trial):
    trial = new_trial("boin12", doses=ladder(10), target=0.35)
    for number in (1, 2, 3):
        decision = expect(trial.post(number, 10, patients=3, dlts=0, responses=0), 201)
    assert decision["status"] == "stopped"
    assert "no admissible dose" in expect(trial.api.amend(trial.id, max_sample_size=60), 409)["detail"]
    reopened = trial.amend(doses=ladder(10, 20))
    assert (reopened["advice"]["next_dose"]["amount"], reopened["in_force"]["basis"]) == (20, "reopening")


def test_in_titration_a_severe_grade_is_flagged_and_a_bolder_override_is_for_one_patient(new_trial, new_user):
    new_user()
    trial = new_trial(titration={})
    assert "no DLT" in said(trial.enrol(10, "N", worst_grade=4), "severe_grade")
    assert trial.sign(meaning="override", dose_level=3, reason="PK is flat")["in_force"]["patients"] == 1
