"""Which cohort a patient joins, and the advice while it fills.

At a target of 0.3, BOIN escalates at a rate of 0.236 or less and de-escalates at 0.359 or more.
"""

import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support.client import expect, flags, ladder, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.patients import advice, day, said

WAIT = ("wait", None, None)


def test_a_trial_runs_to_its_end_one_patient_at_a_time(new_trial, clock):
    trial = new_trial(max_sample_size=5)
    for number, expected in enumerate([("stay", 1, 2), ("stay", 1, 1), WAIT], start=1):
        clock.set(day(number))
        decision = trial.enrol(10, "P", dosed_on=day(number))
        assert (advice(decision), decision["cohort_is_open"]) == (expected, expected != WAIT)
    clock.set(day(30))
    assert advice(expect(trial.follow_up(day(29)))) == WAIT
    assert advice(expect(trial.follow_up(day(30)))) == ("escalate", 2, 2)
    assert advice(trial.enrol(20, "P", dosed_on=day(30))) == ("stay", 2, 1)
    assert advice(trial.enrol(20, "P", dosed_on=day(30))) == WAIT
    clock.set(day(57))
    trial.record("S4", outcome="dlt", dlt={"term": "Neutropenia", "onset_on": day(57)})
    decision = expect(trial.follow_up(day(57)))
    assert (decision["status"], decision["mtd"]) == ("completed", 2)
    assert trial.cohorts == {1: ["S1", "S2", "S3"], 2: ["S4", "S5"]}
    raised = {code for each in trial.read("decisions")["items"] for code in flags(each)}
    assert not raised & {"deviation", "window_unconfirmed", "late_dlt"}


def test_two_sites_that_race_for_the_last_place_are_both_recorded(trial):
    trial.enrol(10, "PP")
    barrier = threading.Barrier(2)

    def enrol(site):
        barrier.wait(30)
        return trial.record(site, dose_amount=10, site=site) | {"site": site}

    with ThreadPoolExecutor(2) as pool:
        first, second = sorted(pool.map(enrol, ["Leeds", "York"]), key=lambda answer: answer["sequence"])
    assert trial.cohorts == {1: ["S1", "S2", first["site"]], 2: [second["site"]]}
    assert ["deviation" in flags(each) for each in (first, second)] == [False, True]
    assert (advice(second), second["doses"][0]["treated"]) == (WAIT, 4)


@sqlite_only
class TestFilling:
    def test_a_patient_who_is_not_evaluable_frees_a_place(self, trial):
        assert advice(trial.enrol(10, "NNP")) == WAIT
        decision = trial.record("S3", outcome="not_evaluable", not_evaluable_reason="Withdrew")
        assert (advice(decision), decision["in_force"]["patients"]) == (("stay", 1, 1), 1)
        assert trial.read("cohorts/1")["open_places"] == 1
        assert advice(trial.enrol(10, "N")) == ("escalate", 2, 3)
        assert (trial.cohorts, "deviation" in trial.flags) == ({1: ["S1", "S2", "S3", "S4"]}, False)

    def test_a_cohort_that_is_posted_whole_is_closed(self, trial):
        decision = expect(trial.post(1, 10, subjects=[{"id": "A", "outcome": "no_dlt"}]), 201)
        assert (decision["cohort_is_open"], "not the planned 3" in said(decision, "deviation")) == (False, True)
        trial.enrol(10, "N")
        assert trial.cohorts == {1: ["A"], 2: ["S1"]}

    def test_it_closes_early_only_if_the_rest_cannot_save_the_dose(self, new_trial):
        # At best 1 in 3 stays, 2 in 3 goes down, and 2 in 6 stays. Pr(above 0.3) is 0.84 after 2 in 4.
        for earlier, letters, expected in [
            ("1NNN", "T", ("stay", 2, 2)),
            ("1NNN", "TT", ("deescalate", 1, 3)),
            ("1NNN 2TNN", "T", ("stay", 2, 2)),
            ("1NNN 2TNN", "TT", ("deescalate", 1, 3)),
        ]:
            trial = new_trial()
            trial.play(earlier)
            decision = trial.enrol(20, letters)
            assert (advice(decision), decision["cohort_is_open"]) == (expected, expected[0] == "stay")
            assert "deviation" not in flags(decision)

    def test_two_dlts_that_pass_the_exclusion_probability_close_it(self, new_trial):
        # 2 in 6 would stay, but after 2 in 2 Pr(above 0.3) is 1 - 0.3 ** 3 = 0.973.
        trial = new_trial(cohort_size=6, start_dose=2)
        assert advice(trial.enrol(20, "T")) == ("stay", 2, 5)
        assert advice(trial.enrol(20, "T")) == ("deescalate", 1, 6)

    def test_a_clinician_closes_it_with_a_reason(self, trial, client_for):
        trial.enrol(10, "TN")
        refused(trial.close(1, client_for("edc")), 403, "forbidden")
        assert "/reason" in refused(trial.api.post(f"{trial.path}/cohorts/1/closure", json={}), 422)
        decision = expect(trial.close(1, client_for("clinician")))
        assert (advice(decision), decision["cohort_is_open"]) == (("stay", 1, 3), False)
        assert expect(trial.close(1)) == decision
        trial.enrol(10, "N")
        assert trial.cohorts == {1: ["S1", "S2"], 2: ["S3"]}

    def test_backfill_has_cohorts_of_its_own(self, trial):
        trial.play("1NNN")
        trial.enrol(20, "N")
        assert advice(trial.enrol(10, "NN", backfill=True)) == ("stay", 2, 2)
        assert advice(trial.enrol(20, "NN")) == ("escalate", 3, 3)
        assert (trial.cohorts, "deviation" in trial.flags) == ({1: [], 2: ["S1", "S4", "S5"], 3: ["S2", "S3"]}, False)

    def test_a_patient_who_is_entered_late_never_moves_the_current_dose(self, trial):
        trial.enrol(10, "NN", dosed_on=day(1))
        trial.enrol(20, "N", dosed_on=day(40))
        assert advice(trial.enrol(10, "N", dosed_on=day(2))) == ("stay", 2, 2)
        assert trial.cohorts == {1: ["S1", "S2", "S4"], 2: ["S3"]}
        decision = trial.enrol(10, "N", dosed_on=day(3))
        assert (advice(decision), decision["current_dose"]) == (("stay", 2, 2), 2)
        assert "Cohort 3" in said(decision, "deviation")
        assert advice(trial.enrol(20, "N", dosed_on=day(41))) == ("stay", 2, 1)
        assert trial.cohorts == {1: ["S1", "S2", "S4"], 2: ["S3", "S6"], 3: ["S5"]}


@sqlite_only
class TestAgainstTheDoseInForce:
    def test_a_cohort_that_starts_too_high_invites_only_those_whom_the_design_would(self, new_trial):
        for letter, expected in [("P", WAIT), ("T", ("deescalate", 2, 3)), ("N", ("stay", 3, 2))]:
            trial = new_trial()
            trial.play("1NNN")
            decision = trial.enrol(40, letter)
            assert (advice(decision), "40 mg" in said(decision, "deviation")) == (expected, True)

    def test_a_patient_who_joins_during_a_hold_is_flagged(self, trial, new_user):
        new_user()
        trial.enrol(10, "P")
        trial.sign(meaning="hold", reason="A death in another trial")
        assert trial.read("enrolment")["slots"] == []
        decision = trial.enrol(10, "P")
        assert (advice(decision), trial.cohorts) == (WAIT, {1: ["S1", "S2"]})
        assert "S2 while the committee had the trial on hold" in said(decision, "deviation")
        trial.sign(meaning="resume", reason="Unrelated")
        assert advice(trial.now) == ("stay", 1, 1)

    def test_a_cautious_ruling_is_filled_one_patient_at_a_time(self, trial, new_user):
        new_user()
        trial.play("1NNN 2NNN")
        trial.sign(meaning="override", dose_level=1, reason="Caution")
        in_force = [trial.enrol(10, letter)["in_force"] for letter in "XNNN"]
        assert [(each["dose_level"], each["patients"]) for each in in_force] == [(1, 3), (1, 2), (1, 1), (2, 3)]
        assert "deviation" not in trial.flags

    def test_removing_a_patient_who_joined_under_a_ruling_restores_the_cohort(self, trial, new_user):
        new_user()
        trial.enrol(10, "NN")
        trial.sign(meaning="override", dose_level=1, cohort_size=4, reason="More data")
        assert advice(trial.enrol(10, "N")) == ("stay", 1, 3)
        decision = expect(trial.remove("S3"))
        assert (advice(decision), decision["in_force"]["patients"]) == (("stay", 1, 1), 1)

    def test_a_signature_carries_until_there_is_news(self, new_trial, new_user):
        new_user()
        for change, carries in [
            (lambda trial: trial.enrol(20, "P"), True),
            (lambda trial: trial.record("S1", outcome="not_evaluable"), True),
            (lambda trial: trial.enrol(20, "PP"), True),
            (lambda trial: trial.record("S1", outcome="dlt"), False),
            (lambda trial: trial.enrol(10, "P", backfill=True), False),
            (lambda trial: trial.amend(max_sample_size=33), False),
        ]:
            trial = new_trial()
            trial.play("1NNN")
            trial.sign()
            assert trial.enrol(20, "P")["in_force"]["signed_by"] == ["Dr Ada"]
            change(trial)
            assert trial.now["in_force"]["signed"] == carries, trial.id


@sqlite_only
class TestMixedWaysIn:
    def test_nobody_counts_twice(self, trial):
        trial.play("1NNN")
        trial.record("2-1", dose_amount=20, outcome="no_dlt")
        rows = rows_of("10NNN 20NN")
        assert advice(expect(trial.upload(rows))["decision"]) == ("stay", 2, 1)
        trial.record("2-2", dose_amount=20, outcome="no_dlt")
        assert (
            "cohort 2" in refused(trial.post(3, 20, subjects=[{"id": "2-2", "outcome": "dlt"}]), 422)["/subjects/0/id"]
        )
        trial.record("2-3", dose_amount=20, outcome="dlt")
        assert expect(trial.upload(rows_of("10NNN 20NNT")))["changes"] == []
        decision = trial.play("2NNN", first=3)
        assert [(dose["treated"], dose["dlts"]) for dose in decision["doses"][:2]] == [(3, 0), (6, 1)]
        assert "deviation" not in flags(decision)

    def test_counts_on_top_of_an_open_cohort_are_queried(self, trial):
        trial.enrol(10, "NN")
        assert "nobody counts twice" in said(trial.play("1NNN", first=2), "deviation")

    def test_the_latest_cohort_of_an_import_is_open(self, trial):
        decision = expect(trial.upload(rows_of("10NNN 20NX")))["decision"]
        assert (advice(decision), decision["cohort_is_open"]) == (("stay", 2, 2), True)
        assert advice(trial.enrol(20, "N")) == ("stay", 2, 1)
        assert (trial.cohorts[2], "deviation" in trial.flags) == (["2-1", "2-2", "S1"], False)

    def test_cohort_routes_and_imports_keep_dates_and_terms(self, trial):
        clinical = {
            "dosed_on": day(1),
            "assessed_on": day(9),
            "site": "Leeds",
            "dlt": {"term": "Rash", "grade": 3, "onset_on": day(8)},
        }
        expect(trial.post(1, 10, subjects=[{"id": "1-1", "outcome": "dlt", **clinical}]), 201)
        stored = trial.read("subjects/1-1")
        assert stored | clinical | {"follow_up_days": 9} == stored
        expect(trial.revise(1, 10, subjects=[{"id": "1-1", "outcome": "dlt"}, {"id": "1-2", "outcome": "pending"}]))
        expect(
            trial.upload(
                [row | {"follow_up_days": days} for row, days in zip(rows_of("10TNN"), (8, 28, 28), strict=True)]
            )
        )
        assert "dates" in refused(trial.revise(1, 10, patients=3, dlts=1, reason="As counts"), 422)["/patients"]
        assert trial.read("subjects/1-1") == stored
        expect(trial.upload([rows_of("10T")[0] | {"follow_up_days": 12}]))
        assert trial.read("subjects/1-1") == stored | {"follow_up_days": 12, "assessed_on": day(12)}

    def test_a_replacement_may_come_with_the_news_that_frees_the_place(self, trial):
        expect(trial.upload(rows_of("10NNP")))
        decision = expect(trial.upload(rows_of("10NNXP")))["decision"]
        assert (advice(decision), "deviation" in flags(decision)) == (WAIT, False)

    def test_an_open_cohort_keeps_its_amount_when_the_ladder_shifts(self, trial):
        trial.play("1NNN")
        trial.enrol(20, "P")
        trial.amend(doses=ladder(5, 10, 15, 20, 40, 80, 160))
        assert (advice(trial.now), trial.now["in_force"]["dose"]["amount"]) == (("stay", 4, 2), 20)
        assert "dose_amount" in refused(trial.put("S1", dose_level=2, outcome="dlt", reason="x"), 422)["/dose_level"]
        assert "dose_unconfirmed" in flags(trial.record("BY-LEVEL", dose_level=2))
        trial.record("BY-LEVEL", dose_amount=20, reason="The level was the old ladder's")
        trial.enrol(20, "P")
        assert trial.cohorts == {1: [], 2: ["S1", "BY-LEVEL", "S2"]}
        assert trial.flags == {"pending_outcomes"}

    def test_a_dose_that_was_given_by_a_shifted_level_is_confirmed_by_its_amount(self, trial):
        trial.play("1NNN")
        trial.amend(doses=ladder(10, 15, 20, 40, 80, 160))
        assert "dose_unconfirmed" in flags(trial.record("A", dose_level=2))
        assert "dose_unconfirmed" not in flags(trial.record("A", dose_amount=15))

    def test_a_patient_who_joins_a_cohort_by_a_shifted_level_is_flagged(self, trial):
        trial.play("1NNN")
        trial.enrol(20, "P")
        trial.amend(doses=ladder(5, 10, 20, 40, 80, 160))
        assert "dose_unconfirmed" in flags(trial.record("A", dose_level=3))

    def test_closing_the_dose_closes_its_cohort(self, trial):
        trial.play("1NNN")
        trial.enrol(20, "N")
        trial.amend(close_dose=2)
        assert (advice(trial.now), trial.now["cohort_is_open"]) == (("deescalate", 1, 3), False)
        assert "deviation" in flags(trial.enrol(20, "N"))


def test_the_patient_that_a_signed_decision_asked_for_does_not_show_it_wrong(new_trial, new_user):
    new_user()
    trial = new_trial()
    trial.enrol(10, "NN")
    trial.sign()
    decision = trial.enrol(10, "N")
    assert (advice(decision), decision["changed_decisions"]) == (("escalate", 2, 3), [])
