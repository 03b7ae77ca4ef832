from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from app.db.columns import now
from app.services.accounts.users import set_disabled
from tests.support.client import OPERATOR, PASSWORD, counts, everything_stored, expect, flags, ladder, refused, subjects
from tests.support.marks import sqlite_only

OVERRIDE = {"meaning": "override", "reason": "Grade 2 events at 10 mg"}


@pytest.fixture(autouse=True)
def _a_trial_that_says_escalate(api, new_user):
    new_user("ada")
    api.register()
    api.play("1NNN")
    yield
    api.assert_verifies()
    assert api.read("/v1/audit/verification")["valid"]


def test_a_signature_holds_name_time_meaning_and_the_decision_s_hash(api, client_for, database):
    signature = expect(client_for("clinician").sign(1), 201)
    decision = api.read("/v1/trials/T/recommendation")
    assert decision["sign_off"] == signature
    assert (signature["full_name"], signature["meaning"], signature["dose"]["amount"]) == ("Dr Ada", "accept", 20)
    decided, signed = api.events()[-2:]
    assert signature["decision_hash"] == decided["hash"] == decision["audit_head"]
    assert signature["signed_at"].rstrip("0Z") == signed["recorded_at"].rstrip("0Z")
    assert signed["actor"].startswith("user:ada via key:")
    assert expect(api.sign(1), 200) == signature
    assert PASSWORD not in repr(everything_stored(database))
    assert "$argon2id$" in repr(everything_stored(database)["users"])
    assert "$argon2" not in api.get("/v1/audit/export").text


def test_a_cohort_that_follows_a_signed_override_is_no_deviation(api):
    expect(api.sign(1, dose_level=1, **OVERRIDE), 201)
    assert {branch["dose_level"] for branch in api.read("/v1/trials/T/pathways")["pathways"]} == {1}
    decision = api.report(counts(2, 1, 3, 0))
    assert (flags(decision), decision["sign_off"]) == ({}, None)
    assert api.read("/v1/trials/T/decisions/1")["sign_off"]["dose_level"] == 1


def test_a_later_decision_warns_of_an_override_that_no_cohort_has_followed(api):
    expect(api.sign(1, dose_level=1, **OVERRIDE), 201)
    decision = expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160)), 201)
    assert decision["sign_off"] is None
    assert "Dr Ada ruled: 10 mg for 3 patients" in flags(decision)["override_superseded"]["message"]
    assert flags(api.report(counts(2, 2, 3, 0, dose_amount=10))) == {}


def test_a_cohort_that_ignores_one_is(api):
    expect(api.sign(1, dose_level=1, **OVERRIDE), 201)
    assert "deviation" in flags(api.report(counts(2, 2, 3, 0)))


def test_a_wait_can_be_overridden(api):
    api.report(subjects(2, 2, "NNP"))
    expect(api.sign(2, dose_level=2, **OVERRIDE), 201)
    assert "deviation" not in flags(api.report(counts(3, 2, 3, 0)))


def test_a_superseded_decision_cannot_be_signed(api):
    refused(api.sign(0), 409, "decision_superseded")
    refused(api.sign(2), 404, "decision_not_found")


def test_what_an_override_may_pick(api):
    api.play("2NNN 3TTT", first=2)
    for level, cause in ((3, "excluded"), (4, "excluded"), (6, "1 to 5"), (None, "1 to 5"), (2, "accept")):
        assert cause in refused(api.sign(3, dose_level=level, **OVERRIDE), 422)["/dose_level"]
    assert "/reason" in refused(api.sign(3, meaning="override", dose_level=1), 422)
    assert "/dose_level" in refused(api.sign(3, dose_level=1), 422)


def test_setting_an_override_aside_needs_a_reason(api, new_user):
    new_user("ben")
    expect(api.sign(1, dose_level=1, **OVERRIDE), 201)
    assert "/reason" in refused(api.sign(1, username="ben"), 422)
    expect(api.sign(1, username="ben", reason="The events were unrelated"), 201)
    decision = api.read("/v1/trials/T/recommendation")
    assert ([each["username"] for each in decision["signatures"]], decision["sign_off"]["dose_level"]) == (
        ["ada", "ben"],
        2,
    )


def test_who_may_sign(api, client_for, new_user, database):
    new_user("sam", "statistician")
    new_user("elsewhere", trials=["U"])
    for username in ("sam", "elsewhere"):
        refused(api.sign(1, username=username), 403, "not_a_signer")
    refused(client_for("edc").sign(1), 403, "forbidden")
    wrong = api.sign(1, password="wrong")
    refused(wrong, 403, "wrong_password")
    assert api.sign(1, username="nobody").text == wrong.text
    set_disabled(database, OPERATOR, "ada", True)
    assert api.sign(1).text == wrong.text
    assert api.read("/v1/trials/T/recommendation")["signatures"] == []


def test_guessing_is_throttled_even_in_parallel(api, monkeypatch):
    with ThreadPoolExecutor(12) as pool:
        statuses = sorted(pool.map(lambda guess: api.sign(1, password=str(guess)).status_code, range(12)))
    assert statuses == [403] * 5 + [429] * 7
    locked = api.sign(1)
    refused(locked, 429, "too_many_attempts")
    assert 0 < int(locked.headers["retry-after"]) <= 60
    assert [event["type"] for event in api.read("/v1/audit")["items"]].count("user.locked_out") == 1
    monkeypatch.setattr("app.services.accounts.passwords.now", lambda: now() + timedelta(seconds=61))
    expect(api.sign(1), 201)


@sqlite_only
@pytest.mark.parametrize(
    ("change", "planned"),
    [
        (lambda api: api.revise(subjects(1, 1, "NPP"), trial="W"), 2),
        (lambda api: api.revise(subjects(1, 1, "TTP"), trial="W"), None),
        (lambda api: api.amend("W", end_trial=True), None),
    ],
    ids=["good news", "new DLTs", "the trial's end"],
)
def test_what_an_override_signed_during_a_wait_outlasts(api, change, planned):
    api.register("boin", "W")
    api.report(subjects(1, 1, "PPP"), "W")
    expect(api.sign(1, "W", meaning="override", dose_level=2, reason="No signal so far"), 201)
    assert change(api).json()["status"] == "waiting"
    assert api.read("/v1/trials/W/pathways")["planned_dose"] == planned
    assert ("deviation" in flags(api.report(counts(2, 2, 3, 0), "W"))) == (planned is None)
    api.assert_verifies("W")
