import pytest

from tests.support.client import counts, everything_stored, expect, flags, protocol, refused, subjects


@pytest.fixture(autouse=True)
def _the_log_verifies_afterwards(api):
    yield
    api.assert_verifies()


def void(api, number, **fields):
    return api.request("DELETE", f"/v1/trials/T/cohorts/{number}", **fields)


def test_resolving_and_adding_subjects_needs_no_reason(api):
    api.register()
    assert api.report(subjects(1, 1, "NP"))["action"] == "wait"
    assert "too_few_patients" in flags(expect(api.revise(subjects(1, 1, "NN"))))
    decision = expect(api.revise(subjects(1, 1, "NNN")))
    assert (decision["sequence"], decision["cause"], decision["next_dose"], flags(decision)) == (3, "update", 2, {})
    assert api.events()[-2]["type"] == "cohort.updated"


def test_any_other_change_needs_one(api, database):
    api.register()
    api.report(subjects(1, 1, "NTP"))
    before = everything_stored(database)
    changes = [subjects(1, 1, "NNP"), subjects(1, 1, "NPP"), subjects(1, 1, "NT"), subjects(1, 2, "NTP")]
    for changed in (*changes, subjects(1, 1, "NTP", backfill=True), counts(1, 1, 3, 1)):
        for reason in (None, "  "):
            assert list(refused(api.revise(changed, reason), 422)) == ["/reason"]
    assert everything_stored(database) == before


def test_a_put_that_changes_nothing_writes_nothing_to_the_trial(api, database):
    api.register()
    decision = api.report(subjects(1, 1, "NNN"))
    before = everything_stored(database)
    assert expect(api.revise(subjects(1, 1, "NNN"), "No change")) == decision
    assert everything_stored(database) | {"requests": []} == before


@pytest.mark.parametrize("design", ["boin", "int_crm"])
def test_a_correction_gives_the_decision_of_the_corrected_data(api, design):
    api.register(design)
    answers = api.play("1NNN 2NNN 3NTN")
    corrected = expect(api.revise(counts(2, 2, 3, 3), "Three DLTs were found at source"))
    fresh = expect(api.post("/v1/recommendations", json=protocol(design, outcomes="1NNN 2TTT 3NTN")))
    for field in ("status", "action", "next_dose", "excluded_doses", "doses", "proposal"):
        assert corrected[field] == fresh[field]
    assert (corrected["next_dose"], corrected["excluded_doses"]) == (1, [2, 3, 4, 5])
    assert api.read("/v1/trials/T/decisions")["items"][1:] == [*answers, corrected]
    assert api.read("/v1/trials/T/recommendation") == corrected
    event = api.events()[-2]["data"]
    assert (event["before"]["outcomes"]["dlts"], event["after"]["outcomes"]["dlts"]) == (0, 3)
    assert event["reason"] == "Three DLTs were found at source"


def test_the_answer_names_the_decisions_that_were_acted_on_and_would_differ(api):
    api.register("boin")
    api.play("1NNN 2NNN 3NNN 4NNN")
    decision = expect(api.revise(counts(2, 2, 3, 1), "A late DLT"))
    (changed,) = decision["changed_decisions"]
    assert (changed["sequence"], changed["followed_by_cohort"]) == (2, 3)
    assert (changed["was"]["next_dose"]["amount"], changed["now"]["next_dose"]["amount"]) == (40, 20)
    assert "Decision 2, which cohort 3 followed, was to treat at 40 mg" in decision["explanation"]
    assert expect(api.revise(counts(1, 1, 4, 0), "One more patient"))["changed_decisions"] == [changed]


def test_a_signed_decision_counts_as_acted_on(api, new_user):
    new_user()
    api.register("boin")
    api.play("1NNN")
    expect(api.sign(1), 201)
    expect(api.amend(max_sample_size=33), 201)
    (changed,) = expect(api.revise(counts(1, 1, 3, 1), "A late DLT"))["changed_decisions"]
    assert (changed["sequence"], changed["followed_by_cohort"]) == (1, None)


def test_reopening_a_dose_or_the_trial_is_flagged(api):
    api.register()
    assert api.play("1TTT")[0]["status"] == "stopped"
    decision = expect(api.revise(counts(1, 1, 3, 0), "The columns were swapped"))
    assert (decision["status"], decision["excluded_doses"]) == ("enrolling", [])
    assert "160 mg and the trial" in flags(decision)["exclusion_lifted"]["message"]


def test_room_for_a_replacement_is_no_reopening(api):
    api.register(max_sample_size=3)
    api.report(subjects(1, 1, "NNP"))
    assert "exclusion_lifted" not in flags(expect(api.revise(subjects(1, 1, "NNX"))))


def test_a_void_cohort_stays_readable_and_counts_for_nothing(api, database):
    api.register()
    api.play("1NNN")
    original = api.report(subjects(2, 2, "TTT"))
    assert "/reason" in refused(void(api, 2), 422)
    decision = expect(void(api, 2, json={"reason": "Another trial's cohort"}))
    assert (decision["action"], decision["next_dose"], decision["doses"][1]["patients"]) == ("escalate", 2, 0)
    assert "exclusion_lifted" in flags(decision)
    cohort = api.read("/v1/trials/T/cohorts/2")
    assert (cohort["voided"], cohort["dlts"]) == (True, 3)
    assert expect(void(api, 2, params={"reason": "Again"})) == decision
    before = everything_stored(database)
    assert expect(void(api, 2, params={"reason": "Again"})) == decision
    assert expect(api.post("/v1/trials/T/cohorts", json=subjects(2, 2, "TTT"))) == original | {
        "in_force": decision["in_force"]
    }
    assert everything_stored(database) == before
    api.report(subjects(2, 2, "N") | {"number": 3})  # Its subjects are free again.
    assert "/subjects/0/id" in refused(api.revise(subjects(2, 2, "TTT"), "Restore"), 422)


def test_a_void_cohort_can_be_restored(api):
    api.register()
    api.play("1NNN")
    assert expect(void(api, 1, params={"reason": "A slip"}))["action"] == "start"
    refused(api.revise(counts(1, 1, 3, 0)), 422)
    assert expect(api.revise(counts(1, 1, 3, 0), "It was right"))["action"] == "escalate"


def test_refusals(api, client_for):
    api.register()
    api.play("1NNN")
    refused(api.revise(counts(2, 1, 3, 0), "Why"), 404, "cohort_not_found")
    refused(api.revise(counts(1, 6, 3, 0), "Why"), 422)
    refused(api.put("/v1/trials/T/cohorts/1", json=counts(2, 1, 3, 1, reason="Why")), 422)
    refused(client_for("statistician").revise(counts(1, 1, 3, 1), "Why"), 403, "forbidden")
    stale = {"If-Match": '"2"'}
    refused(
        api.put("/v1/trials/T/cohorts/1", json=counts(1, 1, 3, 1, reason="Why"), headers=stale), 412, "trial_changed"
    )
    refused(void(api, 1, json={"reason": "Why"}, headers=stale), 412, "trial_changed")


def test_a_retry_of_a_cohort_since_corrected_points_to_the_decision_in_force(api):
    api.register()
    api.report(counts(1, 1, 3, 0))
    assert "link" not in api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0)).headers
    expect(api.revise(counts(1, 1, 3, 1), "Regraded"))
    retry = api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0))
    assert (expect(retry)["action"], api.read(retry.links["latest-version"]["url"])["action"]) == ("escalate", "stay")
