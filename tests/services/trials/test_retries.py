"""Late repeats, Idempotency-Keys, dry runs, withdrawals, and amounts in place of levels."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.edc.builders import as_csv
from tests.support.client import (
    PASSWORD,
    as_first_given,
    counts,
    everything_stored,
    expect,
    flags,
    ladder,
    protocol,
    refused,
    rows_of,
)
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN

T = "/v1/trials/T"
WITH_30 = ladder(10, 20, 30, 40, 80, 160)


@pytest.fixture(autouse=True)
def _a_trial_that_advises_40_mg(api, new_user):
    new_user()
    api.register("boin")
    api.play("1NNN 2NNN")
    yield
    api.assert_verifies()


def now(api):
    return api.read(f"{T}/recommendation")


def withdraw(api, version):
    return api.delete(f"{T}/amendments/{version}", params={"reason": "A slip"})


@pytest.mark.parametrize("posted_with", [0, 1])
def test_a_retried_correction_does_not_take_dlts_away(api, posted_with):
    api.report(counts(3, 3, 3, posted_with))
    expect(api.revise(counts(3, 3, 3, 0), "Checked at source"))
    expect(api.revise(counts(3, 3, 3, 0), "Checked at source"))
    expect(api.revise(counts(3, 3, 3, 3), "Late DLTs"))
    refused(api.revise(counts(3, 3, 3, 0), "Checked at source"), 409, "request_superseded")
    assert now(api)["doses"][2]["dlts"] == 3
    assert expect(api.revise(counts(3, 3, 3, 0), "Unrelated after all"))["doses"][2]["dlts"] == 0


@sqlite_only
def test_nor_does_a_retried_voiding_or_import(api):
    void = {"url": f"{T}/cohorts/2", "params": {"reason": "In error"}}
    expect(api.delete(**void))
    expect(api.revise(counts(2, 2, 3, 2), "It was ours"))
    refused(api.delete(**void), 409, "request_superseded")
    old, new = (as_csv(rows_of(f"10NNN 20TTN 10{marks}")) for marks in ("NNN", "TTN"))
    for listing in (old, new):
        expect(api.post(f"{T}/imports", content=listing, params={"reason": "Weekly transfer"}))
    refused(api.post(f"{T}/imports", content=old, params={"reason": "Weekly transfer"}), 409, "request_superseded")


def test_a_retried_closure_closes_nothing_more(api, database):
    expect(api.amend(close_dose=4), 201)
    expect(api.amend(doses=ladder(5, 10, 15, 20, 40, 80, 160)), 201)
    before = everything_stored(database)
    refused(api.amend(close_dose=4), 409, "request_superseded")
    assert (everything_stored(database), now(api)["excluded_doses"]) == (before, [6, 7])


def test_a_mistyped_amendment_is_previewed_and_can_be_withdrawn(api, database):
    slip, before, advice = (
        {"reason": "Stricter", "safety": {"exclusion_threshold": 0.095}},
        everything_stored(database),
        now(api),
    )
    preview = expect(api.post(f"{T}/amendments", json=slip, params={"dry_run": True}))
    assert (preview["status"], preview["dry_run"], preview["audit_head"]) == ("stopped", True, "")
    assert everything_stored(database) == before
    assert expect(api.post(f"{T}/amendments", json=slip), 201)["status"] == "stopped"
    decision = expect(withdraw(api, 1))
    assert (decision["next_dose"], decision["excluded_doses"], decision["in_force"]["dose_level"]) == (None, [], None)
    assert ("exclusion_lifted" in flags(decision), api.read(T)["safety"]["exclusion_threshold"]) == (True, 0.95)
    assert expect(withdraw(api, 1))["sequence"] == decision["sequence"]
    refused(api.post(f"{T}/amendments", json=slip), 409, "request_superseded")
    decision = expect(api.revise(counts(1, 1, 4, 0), "One more"))
    assert decision["in_force"]["basis"] == "reopening"
    assert expect(api.sign(decision["sequence"]), 201)["in_force"]["dose"] == advice["in_force"]["dose"]


@sqlite_only
def test_what_can_be_withdrawn(api):
    refused(withdraw(api, 1), 404, "amendment_not_found")
    for changes in ({"max_sample_size": 33}, {"doses": WITH_30}, {"end_trial": True}):
        expect(api.amend(**changes), 201)
    refused(withdraw(api, 2), 409, "amendment_followed")
    refused(api.delete(f"{T}/amendments/3"), 422)
    assert expect(withdraw(api, 3))["in_force"]["basis"] == "reopening"
    refused(withdraw(api, 4), 409, "amendment_followed")
    assert [dose["amount"] for dose in expect(withdraw(api, 2))["doses"]] == [10, 20, 40, 80, 160]
    assert "waiting for a signature" in flags(api.report(counts(3, 3, 3, 0, dose_amount=40)))["deviation"]["message"]
    refused(withdraw(api, 1), 409, "amendment_followed")
    assert [each.get("withdraws") for each in api.read(f"{T}/amendments")["items"]] == [None, None, None, 3, 2]


@sqlite_only
def test_a_withdrawal_that_reopens_nothing_needs_no_signature_first(api):
    expect(api.amend(max_sample_size=33), 201)
    assert expect(withdraw(api, 1))["in_force"]["dose_level"] == 3


@sqlite_only
@pytest.mark.parametrize("design", ["boin", "3plus3", {"name": "blrm", "reference_dose": {"amount": 80, "unit": "mg"}}])
def test_a_trial_stopped_for_toxicity_can_restart_at_a_new_lowest_dose(api, design):
    api.register(design, "S")
    assert api.play("1TTT" if isinstance(design, str) else "1TNN", "S")[-1]["status"] == "stopped"
    refused(api.amend("S", max_sample_size=33), 409, "trial_ended")
    decision = expect(api.amend("S", doses=ladder(0.5, 10, 20, 40, 80, 160)), 201)
    assert (decision["advice"]["next_dose"]["amount"], decision["in_force"]["dose_level"]) == (0.5, None)
    assert expect(api.sign(decision["sequence"], "S"), 201)["in_force"]["dose"]["amount"] == 0.5
    api.assert_verifies("S")


def test_a_level_that_has_shifted_is_flagged_and_a_repeat_with_another_amount_refused(api):
    expect(api.amend(doses=WITH_30), 201)
    assert "cohort 3 as 30 mg" in flags(api.report(counts(3, 3, 3, 0)))["dose_unconfirmed"]["message"]
    refused(api.post(f"{T}/cohorts", json=counts(3, 3, 3, 0, dose_amount=40)), 409, "cohort_exists")
    expect(api.post(f"{T}/cohorts", json=counts(3, 3, 3, 0, dose_amount=30)), 200)
    assert "cohort 4 as 40 mg" in flags(api.report(counts(4, 4, 3, 0)))["dose_unconfirmed"]["message"]
    expect(api.revise(counts(3, 3, 3, 0, dose_amount=30)))
    assert "dose_unconfirmed" not in flags(expect(api.revise(counts(4, None, 3, 0, dose_amount=80), "It was 80 mg")))
    assert "dose_unconfirmed" not in flags(api.report(counts(5, 6, 3, 0)))


@sqlite_only
def test_an_amount_alone_names_a_dose(api):
    expect(api.amend(doses=WITH_30), 201)
    by_amount = {"number": 3, "dose_amount": 30, "patients": 3, "dlts": 0}
    assert flags(api.report(by_amount)) == {}
    assert expect(api.amend(close_dose_amount=80), 201)["excluded_doses"] == [5, 6]
    expect(api.amend(doses=ladder(5, 10, 20, 30, 40, 80, 160)), 201)
    expect(api.post(f"{T}/cohorts", json=by_amount), 200)
    assert (
        "not on the ladder"
        in refused(api.post(f"{T}/cohorts", json=by_amount | {"number": 4, "dose_amount": 35}), 422)["/dose_amount"]
    )
    assert list(refused(api.post(f"{T}/cohorts", json={"number": 4, "patients": 3, "dlts": 0}), 422)) == ["/dose_level"]
    assert list(refused(api.amend(close_dose_amount=35), 422)) == ["/close_dose_amount"]


CHANGES = {
    "registration": ("POST", "/v1/trials", {"json": {"id": "U", **protocol()}}),
    "cohort": ("POST", f"{T}/cohorts", {"json": counts(3, 3, 3, 0)}),
    "correction": ("PUT", f"{T}/cohorts/2", {"json": counts(2, 2, 4, 0, reason="One more")}),
    "voiding": ("DELETE", f"{T}/cohorts/2", {"json": {"reason": "In error"}}),
    "amendment": ("POST", f"{T}/amendments", {"json": {"reason": "More", "max_sample_size": 36}}),
    "withdrawal": ("DELETE", f"{T}/amendments/1", {"json": {"reason": "A slip"}}),
    "signature": (
        "POST",
        f"{T}/decisions/3/signatures",
        {"json": {"username": "ada", "password": PASSWORD, "meaning": "accept"}},
    ),
    "import": ("POST", f"{T}/imports", {"content": as_csv(rows_of("10NNN 20NNN 40NNN"))}),
    "mapping": ("PUT", f"{T}/mapping", {"json": {"subject": "id"}}),
    "connection": ("PUT", f"{T}/redcap", {"json": {"url": "http://127.0.0.1:9/api/", "token": TOKEN}}),
}


@pytest.mark.parametrize("name", CHANGES)
def test_every_change_takes_a_dry_run_and_a_key(api, database, name):
    method, path, body = CHANGES[name]
    expect(api.post("/v1/webhooks", json={"url": "http://127.0.0.1:9/"}), 201)
    expect(api.amend(max_sample_size=33), 201)
    key, before = {"Idempotency-Key": "one"}, everything_stored(database)
    expect(api.request(method, path, **body, headers=key, params={"dry_run": True}))
    assert everything_stored(database) == before

    first = api.request(method, path, **body, headers=key)
    assert first.is_success, first.text
    expect(api.sign(now(api)["sequence"], meaning="override", dose_level=1, reason="Late toxicity"), 201)
    before = everything_stored(database)
    again = expect(api.request(method, path, **body, headers=key), first.status_code)
    assert as_first_given(again) == as_first_given(first.json())
    if name not in ("registration", "mapping", "connection"):
        assert again["in_force"] == now(api)["in_force"]
    rehearsal = expect(api.request(method, path, **body, headers=key, params={"dry_run": True}))
    assert rehearsal.get("dry_run") or name in ("mapping", "connection")
    other = api.post(f"{T}/amendments", json={"reason": "Other", "cohort_size": 2}, headers=key)
    assert list(refused(other, 422)) == ["/Idempotency-Key"]
    assert everything_stored(database) == before
    assert PASSWORD not in repr(before)
    assert again.get("trigger_path", "/none at all").rpartition("/")[2] not in repr(before)


@sqlite_only
@pytest.mark.parametrize("halt", ["hold", "stop", "end_trial", "toxicity"])
def test_no_repeat_gives_a_dose_once_nobody_may_have_one(api, halt):
    def send(key):
        answers = (
            api.post(path, **body, headers={"Idempotency-Key": path} if key else {}).raise_for_status().json()
            for path, body in (
                ("/v1/trials", {"json": {"id": "U", **protocol("boin")}}),
                ("/v1/trials/U/imports", {"content": as_csv(rows_of("10NNN"))}),
                ("/v1/trials/U/cohorts", {"json": counts(2, 2, 3, 0)}),
            )
        )
        return [answer.get("decision", answer)["next_dose"] for answer in answers]

    assert send(key=True) == [1, 2, 3]
    if halt == "end_trial":
        expect(api.amend("U", end_trial=True), 201)
    elif halt == "toxicity":
        api.report(counts(3, 1, 9, 9), "U")
    else:
        expect(api.sign(2, "U", meaning=halt, reason="A death"), 201)
    assert send(key=True) == send(key=False) == [None] * 3


@sqlite_only
def test_a_level_from_a_withdrawn_ladder_moves_no_patients(api):
    expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    expect(withdraw(api, 1))
    assert "dose_amount" in refused(api.revise(counts(2, 3, 3, 1), "A late DLT"), 422)["/dose_level"]
    assert expect(api.revise(counts(2, 2, 3, 1), "A late DLT"))["doses"][1]["dlts"] == 1
    assert expect(api.revise(counts(2, 3, 3, 1, dose_amount=40), "It was 40 mg"))["doses"][2]["dlts"] == 1


@sqlite_only
@pytest.mark.parametrize(
    ("marks", "is_withdrawn"), [("40TNN", False), ("40NNN", True), ("40XNN", True), ("20TNN", True)]
)
def test_an_import_names_the_dlt_that_it_withdraws(api, marks, is_withdrawn):
    def send(marks):
        listing = as_csv(rows_of(f"10NNN 20NNN {marks}"))
        return api.post(f"{T}/imports", content=listing, params={"reason": marks}).raise_for_status().json()

    send("40TNN")
    assert send(marks)["warnings"] == ["In cohort 3, this withdraws the DLT of 3-1 at 40 mg."] * is_withdrawn


def test_racing_twins_store_once(api):
    def send(_):
        return api.post(
            f"{T}/amendments", json={"reason": "More", "cohort_size": 4}, headers={"Idempotency-Key": "one"}
        )

    with ThreadPoolExecutor(6) as pool:
        assert {(answer.status_code, answer.json()["sequence"]) for answer in pool.map(send, range(6))} == {(201, 3)}


@sqlite_only
def test_a_key_is_its_sender_s_own_and_a_refused_request_does_not_use_it(api, client_for):
    key = {"Idempotency-Key": "one"}
    refused(api.post(f"{T}/cohorts", json=counts(4, 3, 3, 0), headers=key), 409, "cohort_gap")
    expect(api.post(f"{T}/cohorts", json=counts(3, 3, 3, 0), headers=key), 201)
    expect(client_for("edc").post(f"{T}/cohorts", json=counts(4, 4, 3, 0), headers=key), 201)
    for bad in ("", "k" * 256):
        assert list(
            refused(api.post(f"{T}/cohorts", json=counts(5, 5, 3, 0), headers={"Idempotency-Key": bad}), 422)
        ) == ["/Idempotency-Key"]


def test_a_request_that_mends_an_id_can_be_sent_again(new_trial):
    trial = new_trial()
    trial.enrol(10, "P")
    first = trial.record("S1", id="101", reason="A slip")
    assert trial.record("S1", id="101", reason="A slip") == first
    trial.record("101", outcome="dlt")
    refused(trial.put("S1", id="101", reason="A slip"), 409, "request_superseded")


def test_a_dry_run_of_a_late_repeat_does_not_pass_its_answer_off_as_today_s(api):
    api.register(id="U")
    api.play("1NNN 2TTN", "U")
    repeat = api.post("/v1/trials/U/cohorts", json=counts(1, 1, 3, 0), params={"dry_run": True})
    assert (expect(repeat)["sequence"], repeat.headers.get("etag")) == (1, None)
