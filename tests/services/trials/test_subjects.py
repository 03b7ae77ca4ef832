"""One patient's record: what is stored, what is refused, and what a repeated request does."""

import threading

from app.worker.simulations import run_next_simulation
from tests.support.client import as_first_given, everything_stored, expect, flags, refused
from tests.support.marks import sqlite_only
from tests.support.patients import advice, day

pytestmark = sqlite_only
DLT = {"term": "Neutropenia", "grade": 4, "onset_on": "2026-03-12"}
IN_FULL = {"dosed_on": "2026-03-02", "site": "Leeds", "outcome": "dlt", "assessed_on": "2026-03-13", "dlt": DLT}


def test_a_patient_is_stored_as_given(trial):
    trial.record("101/001", dose_amount=10, worst_grade=4, response=None, **IN_FULL)
    trial.record("B", dose_level=1)
    place = {"cohort": 1, "dose_level": 1, "dose": {"amount": 10, "unit": "mg", "label": None}, "backfill": False}
    first, second = trial.read("subjects")["items"]
    assert first == {"id": "101/001", **IN_FULL, "worst_grade": 4, "follow_up_days": 12, **place}
    assert second == {"id": "B", "outcome": "pending", "follow_up_days": None, **place}
    assert trial.read("subjects/101/001") == first
    refused(trial.api.get(f"{trial.path}/subjects/C"), 404, "subject_not_found")


def test_the_list_keeps_the_order_of_dosing_and_has_pages(trial):
    for name, dosed in (("A", 5), ("B", 1), ("C", 3)):
        trial.record(name, dose_amount=10, dosed_on=day(dosed))
    first = trial.read("subjects", limit=2)
    rest = trial.read("subjects", limit=2, cursor=first["next"])
    assert ([each["id"] for each in first["items"] + rest["items"]], rest["next"]) == (["B", "C", "A"], None)
    assert trial.cohorts == {1: ["B", "C", "A"]}


def test_those_treated_include_the_pending_and_the_not_evaluable(trial):
    dose = trial.enrol(10, "NPX")["doses"][0]
    assert (dose["treated"], dose["patients"], dose["pending"]) == (3, 1, 1)


def test_a_field_that_is_left_out_stays_and_null_clears_it(trial):
    trial.record("A", dose_amount=10, dosed_on=day(1), site="Leeds", response=True)
    trial.record("a", assessed_on=day(8), worst_grade=1)
    trial.record("A", site=None, reason="Not known after all")
    (stored,) = trial.read("subjects")["items"]
    kept = {"id": "A", "dosed_on": day(1), "response": True, "worst_grade": 1, "follow_up_days": 8}
    assert (stored | kept, stored.get("site")) == (stored, None)


def test_a_final_outcome_is_never_undone_by_leaving_it_out(trial):
    trial.record("A", dose_amount=10, **IN_FULL)
    assert "/outcome" in refused(trial.put("A", site="York", reason="Moved"), 422)
    trial.record("A", outcome="dlt", response=False)
    assert trial.read("subjects/A")["dlt"] == DLT


def test_altering_anything_recorded_needs_a_reason(trial):
    changes = [
        {"site": "York"},
        {"site": None},
        {"dosed_on": day(2)},
        {"dlt": DLT | {"term": "Anaemia"}},
        {"dlt": DLT | {"onset_on": day(10)}},
        {"dlt": DLT | {"grade": 3}},
        {"worst_grade": 3},
        {"response": False},
        {"assessed_on": day(11)},
        {"assessed_on": None},
        {"dose_amount": 20},
        {"backfill": True},
        {"outcome": "not_evaluable"},
    ]
    trial.record("A", dose_amount=10, worst_grade=4, response=True, **IN_FULL)
    for change in changes:
        change = {"outcome": "dlt"} | change
        assert list(refused(trial.put("A", **change), 422)) == ["/reason"], change
        assert trial.record("A", reason="Checked at source", **change)["cause"] == "correction"
    assert [
        event["data"]["reason"] for event in trial.read("audit")["items"] if event["type"] == "cohort.corrected"
    ] == ["Checked at source"] * len(changes)


def test_bad_input_names_its_cause_and_stores_nothing(trial, database):
    trial.play("1NNN")
    trial.record("KNOWN", dose_amount=20, dosed_on=day(1), assessed_on=day(9))
    dosed = {"dose_amount": 20, "dosed_on": day(5)}
    cases = [
        ({}, "/dose_level", "required"),
        ({"dose_level": 6}, "/dose_level", "6"),
        ({"dose_amount": 25}, "/dose_amount", "25"),
        ({"dose_amount": 20, "dose_level": 1}, "/dose_amount", "10 mg"),
        (dosed | {"dosed_on": "02/03/2026"}, "/dosed_on", "2026-03-02"),
        (dosed | {"dosed_on": "2026-03-02T23:30:00-05:00"}, "/dosed_on", "time of day"),
        (dosed | {"dosed_on": 46083}, "/dosed_on", "date"),
        (dosed | {"dosed_on": "2026-02-29"}, "/dosed_on", "no such date"),
        (dosed | {"dosed_on": "0026-03-02"}, "/dosed_on", "year"),
        (dosed | {"dosed_on": day(202)}, "/dosed_on", "future"),
        (dosed | {"assessed_on": day(202)}, "/assessed_on", "future"),
        (dosed | {"assessed_on": day(4)}, "/assessed_on", "before the dose"),
        (dosed | {"assessed_on": day(6), "follow_up_days": 1}, "/follow_up_days", "day 2"),
        (dosed | {"dosed_on": day(200), "follow_up_days": 27}, "/follow_up_days", "future"),
        ({"dose_amount": 20, "assessed_on": day(4)}, "/dosed_on", "needed"),
        (dosed | {"outcome": "dlt", "dlt": {"onset_on": day(4)}}, "/dlt/onset_on", "before the dose"),
        (dosed | {"outcome": "dlt", "dlt": {"onset_on": day(202)}}, "/dlt/onset_on", "future"),
        (dosed | {"outcome": "dlt", "dlt": {"grade": 6}}, "/dlt/grade", "5"),
        (dosed | {"outcome": "dlt", "dlt": {"grade": 4}, "worst_grade": 2}, "/worst_grade", "grade 4"),
        (dosed | {"dlt": {"term": "Rash"}}, "/dlt", "outcome"),
        (dosed | {"not_evaluable_reason": "Withdrew"}, "/not_evaluable_reason", "not_evaluable"),
        (dosed | {"outcome": "none"}, "/outcome", "no_dlt"),
        (dosed | {"dosed": day(5)}, "/dosed", "field"),
        (dosed | {"cohort": 1}, "/cohort", "counts"),
        (dosed | {"cohort": 2, "dose_amount": 10}, "/cohort", "20 mg"),
    ]
    before = everything_stored(database)
    for body, pointer, cause in cases:
        assert cause in refused(trial.put("NEW", **body), 422).get(pointer, ""), body
    assert "3" in refused(trial.put("NEW", cohort=4, **dosed), 409, "cohort_gap")["/cohort"]
    for name in ("x" * 65, "%20", "%00", ""):
        assert "/id" in refused(trial.put(name, **dosed), 422), name
    assert "/reason" in refused(trial.put("KNOWN", assessed_on=day(8)), 422)
    assert "/reason" in refused(trial.api.delete(f"{trial.path}/subjects/KNOWN"), 422)
    refused(trial.remove("NEW"), 404, "subject_not_found")
    assert "future" in refused(trial.follow_up(day(202)), 422)["/assessed_on"]
    assert "NEW" in refused(trial.follow_up(day(20), subjects=["KNOWN", "NEW"]), 422)["/subjects/1"]
    assert "no open place" in refused(trial.close(1), 422)["/number"]
    refused(trial.close(3), 404, "cohort_not_found")
    assert everything_stored(database) == before


def test_spaces_around_an_id_make_no_second_patient(trial):
    trial.record("%20A%20", dose_amount=10)
    trial.record("A%20", outcome="dlt")
    assert [(each["id"], each["outcome"]) for each in trial.read("subjects")["items"]] == [("A", "dlt")]
    expect(trial.remove("%20A"))
    assert trial.cohorts == {}


def test_an_id_is_mended_with_a_reason_and_changes_no_advice(trial):
    before = trial.enrol(10, "PP", dosed_on=day(1))
    assert "/reason" in refused(trial.put("S1", id="A"), 422)
    assert "cohort 1" in refused(trial.put("S1", id="s2", reason="Mistyped"), 422)["/id"]
    after = trial.record("S1", id="A", reason="Mistyped")
    assert (advice(after), flags(after), trial.cohorts) == (advice(before), flags(before), {1: ["A", "S2"]})
    refused(trial.put("S1", dose_amount=10, outcome="pending", dosed_on=day(1)), 409, "request_superseded")


def test_removing_a_patient_frees_their_place(trial):
    assert advice(trial.enrol(10, "NNN")) == ("escalate", 2, 3)
    assert advice(expect(trial.remove("S2"))) == ("stay", 1, 1)
    expect(trial.remove("S1"))
    assert (advice(expect(trial.remove("S3"))), trial.cohorts) == (("start", 1, 3), {})


def test_a_wrong_dose_is_corrected_by_moving_the_patient(trial):
    trial.play("1NNN")
    trial.enrol(20, "N")
    assert "deviation" in flags(trial.enrol(40, "N"))
    decision = trial.record("S2", dose_amount=20, outcome="no_dlt", reason="Mistyped")
    assert (advice(decision), trial.cohorts) == (("stay", 2, 1), {1: [], 2: ["S1", "S2"]})
    assert "deviation" not in flags(decision)


def test_a_dry_run_answers_as_the_change_would_and_stores_nothing(trial, database):
    trial.enrol(10, "PP", dosed_on=day(1))
    dry, before = {"dry_run": True}, everything_stored(database)
    answers = [
        trial.put("S3", dose_amount=10, params=dry),
        trial.api.delete(f"{trial.path}/subjects/S2", params=dry | {"reason": "A slip"}),
        trial.api.post(f"{trial.path}/follow-up", json={"assessed_on": day(28)}, params=dry),
        trial.close(1, params=dry),
    ]
    expected = [("wait", None, None), ("stay", 1, 2), ("stay", 1, 1), ("wait", None, None)]
    assert [advice(expect(answer)) for answer in answers] == expected
    assert all(answer.json()["dry_run"] for answer in answers)
    assert everything_stored(database) == before


def test_a_key_answers_as_at_first_and_takes_no_other_content(trial, database):
    key = {"Idempotency-Key": "enrol A"}
    first = trial.record("A", dose_amount=10, headers=key)
    trial.record("A", outcome="dlt")
    before = everything_stored(database)
    again = trial.record("A", dose_amount=10, headers=key)
    assert (as_first_given(again), again["in_force"]) == (as_first_given(first), trial.now["in_force"])
    assert "/Idempotency-Key" in refused(trial.put("B", dose_amount=10, headers=key), 422)
    assert "/Idempotency-Key" in refused(trial.put("A", dose_amount=10, site=None, headers=key), 422)
    refused(trial.put("B", dose_amount=10, headers={"If-Match": '"1"'}), 412, "trial_changed")
    assert everything_stored(database) == before


def test_a_late_retry_undoes_nothing(trial, database):
    enrolment = {"dose_amount": 10, "dosed_on": day(1)}
    cleared = {"outcome": "no_dlt", "assessed_on": day(28), "reason": "Reviewed"}
    first = trial.record("A", **enrolment)
    assert trial.record("A", **enrolment) == first
    trial.record("A", **cleared)
    trial.record("A", outcome="dlt", reason="Late report")
    trial.record("B", **enrolment)
    assert expect(trial.remove("B")) == expect(trial.remove("B"))
    trial.record("C", **enrolment)
    expect(trial.remove("C"))
    trial.record("C", site="Leeds", **enrolment)
    expect(trial.follow_up(day(28)))
    trial.record("C", outcome="pending", assessed_on=day(20), reason="The visit was missed")
    before = everything_stored(database)
    retries = [trial.put("A", **enrolment), trial.put("A", **cleared), trial.put("B", **enrolment)]
    for retry in (*retries, trial.remove("C"), trial.follow_up(day(28))):
        refused(retry, 409, "request_superseded")
    assert everything_stored(database) == before


def test_no_date_site_or_term_leaves_in_a_decision_a_webhook_or_a_simulation(new_trial, api, database, settings):
    expect(api.post("/v1/webhooks", json={"url": str(api.base_url.join("/healthz"))}), 201)
    trial = new_trial(safety={"sentinel_days": 7}, max_sample_size=6)
    trial.record("A", dose_amount=10, **IN_FULL | {"dlt": DLT | {"onset_on": day(30)}, "assessed_on": day(30)})
    trial.record("B", dose_amount=10, dosed_on=day(2), outcome="not_evaluable", not_evaluable_reason="Pregnancy")
    trial.record("C", dose_amount=10, dosed_on=day(9), site="Leeds")
    assert {"late_dlt", "deviation"} <= trial.flags
    job = api.simulate({"trial_id": trial.id, "from_current_data": True, "scenarios": [{"toxicity": [0.2] * 5}]})
    assert run_next_simulation(database, settings, threading.Event())
    stored = everything_stored(database)
    assert len(stored["webhook_deliveries"]) == 5
    text = str(
        [trial.read("decisions"), api.read(f"{job}/results"), stored["webhook_deliveries"], stored["simulations"]]
    )
    assert [word for word in ("2026-03", "March", "Leeds", "Neutropenia", "Pregnancy") if word in text] == []
