import pytest

from tests.support.client import counts, everything_stored, expect, flags, ladder, refused, subjects


@pytest.fixture(autouse=True)
def _the_log_verifies_afterwards(api):
    yield
    api.assert_verifies()


def patients_by_amount(decision):
    return {dose["amount"]: (dose["patients"], dose["dlts"]) for dose in decision["doses"] if dose["patients"]}


def test_a_larger_sample_reopens_a_completed_trial(api, database):
    api.register(max_sample_size=6)
    assert api.play("1NNN 2NNN")[-1]["status"] == "completed"
    decision = expect(api.amend(max_sample_size=8, cohort_size=4), 201)
    assert (decision["status"], decision["next_dose"], decision["next_cohort_size"]) == ("enrolling", 3, 2)
    assert api.read("/v1/trials/T")["max_sample_size"] == 8
    assert [each["reason"] for each in api.read("/v1/trials/T/amendments")["items"]] == ["Protocol version 2"]
    before = everything_stored(database)
    assert expect(api.amend(max_sample_size=8, cohort_size=4), 200) == decision
    assert everything_stored(database) == before


def test_patients_and_exclusions_stay_with_their_amounts(api):
    api.register()
    api.play("1NNN 2NNN 3TTT 2NNN")
    decision = expect(api.amend(doses=ladder(10, 15, 20, 30, 40, 60, 80, 160, 240)), 201)
    assert patients_by_amount(decision) == {10: (3, 0), 20: (6, 0), 40: (3, 3)}
    assert (decision["current_dose"], decision["next_dose"], decision["excluded_doses"]) == (3, 4, [5, 6, 7, 8, 9])
    assert [cohort["dose_level"] for cohort in api.read("/v1/trials/T/cohorts")["items"]] == [1, 3, 5, 3]
    after = api.report(counts(5, 4, 3, 0, dose_amount=30))
    assert (after["next_dose"], list(flags(after))) == (4, ["escalation_blocked"])
    # A retry speaks of the ladder of its time; a correction, of today's.
    assert expect(api.post("/v1/trials/T/cohorts", json=counts(2, 2, 3, 0)))["sequence"] == 2
    assert patients_by_amount(expect(api.revise(counts(2, 3, 3, 1), "Late DLT")))[20] == (6, 1)
    assert "now level 5" in refused(api.revise(counts(3, 3, 3, 2), "A level from before the shift"), 422)["/dose_level"]
    assert "/dose_amount" in refused(api.revise(counts(3, 3, 3, 2, dose_amount=40), "The same"), 422)
    assert 40 not in patients_by_amount(expect(api.revise(counts(3, 3, 3, 0, dose_amount=20), "It was 20 mg")))
    assert "only after" in refused(api.revise(counts(2, 4, 3, 1), "Wrong dose"), 422)["/dose_level"]


def test_a_new_lowest_dose_keeps_the_start_dose(api):
    api.register()
    assert expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)["next_dose"] == 2


def test_a_looser_rule_reopens_nothing_even_when_the_trial_is_recomputed(api):
    api.register()
    api.play("1NNN 2TTT")
    assert expect(api.amend(safety={"exclusion_threshold": 0.999}), 201)["excluded_doses"] == [2, 3, 4, 5]
    assert expect(api.revise(counts(1, 1, 4, 0), "One more"))["excluded_doses"] == [2, 3, 4, 5]


def test_a_stricter_rule_holds_at_once(api):
    api.register()
    assert api.play("1NNN 2TTN")[-1]["excluded_doses"] == []
    decision = expect(api.amend(safety={"exclusion_threshold": 0.9}), 201)  # 2 of 3 gives 0.9163.
    assert decision["excluded_doses"] == [2, 3, 4, 5]
    assert "dose_excluded" in flags(decision)


def test_only_the_named_settings_change(api):
    api.register({"name": "boin", "phi_d": 0.45}, safety={"stop_at_patients": 9, "coherence": True})
    expect(api.amend(design={"lambda_e": 0.25}, safety={"stop_at_patients": None}), 201)
    trial = api.read("/v1/trials/T")
    assert (trial["design"]["lambda_e"], trial["design"]["phi_d"]) == (0.25, 0.45)
    assert (trial["safety"]["stop_at_patients"], trial["safety"]["coherence"]) == (None, True)
    assert api.report(counts(1, 1, 4, 1))["action"] == "escalate"  # The default boundary, 0.236, would stay.


def test_a_new_dose_needs_a_new_skeleton(api):
    api.register("crm")
    doses = ladder(10, 20, 40, 80, 160, 240)
    assert "/design/skeleton" in refused(api.amend(doses=doses), 422)
    expect(api.amend(doses=doses, design={"skeleton": [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]}), 201)
    expect(api.amend(design={"prior_mtd": 2}), 201)
    assert api.read("/v1/trials/T")["design"]["skeleton"][1] == 0.3


def test_what_was_derived_from_a_changed_parameter_is_derived_anew(api):
    api.register("crm")
    expect(api.amend(design={"model": "logistic", "prior": "exponential"}), 201)
    design = api.read("/v1/trials/T")["design"]
    assert (design["intercept"], design["sigma"]) == (3, None)
    assert design["skeleton"][1] == pytest.approx(0.20470903859)  # dfcrm's logistic skeleton.


def test_closing_a_dose(api):
    api.register()
    api.play("1NNN 2NNN 3NTN")
    decision = expect(api.amend(close_dose=3), 201)
    assert (decision["action"], decision["next_dose"], decision["excluded_doses"]) == ("deescalate", 2, [3, 4, 5])
    assert flags(decision)["dose_closed"]["overrode"]
    assert expect(api.revise(counts(3, 3, 3, 0), "No DLT after all"))["excluded_doses"] == [3, 4, 5]


@pytest.mark.parametrize(("select_mtd", "mtd"), [(True, 2), (False, None)])
def test_ending_the_trial_waits_for_pending_patients(api, select_mtd, mtd):
    api.register()
    api.play("1NNN")
    api.report(subjects(2, 2, "NTP"))
    assert expect(api.amend(end_trial=True, select_mtd=select_mtd), 201)["status"] == "waiting"
    decision = expect(api.revise(subjects(2, 2, "NTN")))
    assert (decision["status"], decision["mtd"]) == ("completed", mtd)
    assert api.report(counts(3, 2, 3, 1))["status"] == "completed"
    refused(api.amend(max_sample_size=60), 409, "trial_ended")


def test_a_stop_that_a_correction_puts_before_an_amendment_holds(api):
    api.register()
    api.play("1NNN")
    expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    assert expect(api.revise(counts(1, 2, 3, 3), "Three DLTs"))["status"] == "stopped"
    refused(api.amend(safety={"exclusion_threshold": 0.999}), 409, "trial_ended")


def test_bad_amendments_store_nothing(api, client_for, database):
    api.register()
    api.play("1NNN 2NNN")
    edc, before = client_for("edc"), everything_stored(database)
    cases = [
        ({"max_sample_size": 5}, "/max_sample_size"),
        ({"doses": ladder(10, 40, 80, 160)}, "/doses"),
        ({"doses": ladder(10, 20, 40, 80, 160, unit="g")}, "/doses"),
        ({"design": {"name": "boin"}}, "/design/name"),
        ({"design": {"epsilon1": 0.4}}, "/design/epsilon1"),
        ({"design": {"bogus": None}}, "/design/bogus"),
        ({"cohort_size": 2, "reason": "\u200b"}, "/reason"),
        ({"close_dose": 1}, "/close_dose"),
        ({"close_dose": 6}, "/close_dose"),
        ({"select_mtd": False}, "/select_mtd"),
        ({"target": 0.25}, "/target"),
        ({"cohort_size": 2, "reason": ""}, "/reason"),
    ]
    for change, pointer in cases:
        assert list(refused(api.amend(**change), 422)) == [pointer]
    refused(edc.amend(cohort_size=2), 403, "forbidden")
    assert everything_stored(database) == before


def test_a_shifted_level_that_had_to_be_corrected_leaves_levels_in_doubt(api):
    api.register("boin")
    api.play("1NNN")
    expect(api.amend(doses=ladder(10, 15, 20, 40, 80, 160)), 201)
    assert "dose_unconfirmed" in flags(api.report(counts(2, 2, 3, 0)))
    corrected = api.revise({"number": 2, "dose_amount": 20, "patients": 3, "dlts": 0}, "The EDC has the old ladder")
    assert "dose_unconfirmed" not in flags(expect(corrected))
    assert "cohort 3 is unconfirmed" in api.report(counts(3, 3, 3, 1))["in_force"]["explanation"]
    expect(api.revise({"number": 3, "dose_amount": 20, "patients": 3, "dlts": 1}))
    assert "dose_unconfirmed" not in flags(api.report(counts(4, 4, 3, 1)))
    api.assert_verifies()
