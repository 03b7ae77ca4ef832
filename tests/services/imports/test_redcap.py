import time
from datetime import timedelta

import pytest

from app.db.columns import now
from app.services.imports.redcap_pulls import _claim, run_due_pull
from tests.edc.builders import as_csv
from tests.support.client import Client, everything_stored, expect, refused, rows_of
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.support.servers import WarmCommand, wait_until

PATH = "/v1/trials/T/redcap"


@pytest.fixture
def redcap(api):
    api.register()
    with redcap_stand_in() as stand_in:
        stand_in.hold(rows_of("10NNN"))
        stand_in.trigger = expect(api.put(PATH, json={"url": stand_in.url, "token": TOKEN}))["trigger_path"]
        yield stand_in
    api.assert_verifies()


@pytest.fixture
def work(database, settings, monkeypatch):
    """Does what the worker would, this many seconds from now."""

    def run(seconds=0):
        monkeypatch.setattr("app.services.imports.redcap_pulls.now", lambda: now() + timedelta(seconds=seconds))
        return run_due_pull(database, settings)

    return run


def test_a_pull_ends_in_the_decision_of_the_same_listing(api, redcap, work, database):
    rows = rows_of("10NNN 20NXNN 40TTN 20NTN")
    redcap.hold(rows)
    assert api.read(PATH)["status"] == "not_yet_pulled"
    assert work()
    api.register(id="U")
    expected = expect(api.post("/v1/trials/U/imports", content=as_csv(rows)))["decision"]
    decision = api.read("/v1/trials/T/recommendation")
    assert all(decision[field] == expected[field] for field in ("action", "next_dose", "doses", "explanation"))
    assert (api.read(PATH)["status"], api.events()[-1]["actor"]) == ("ok", "connector:redcap")
    assert "surname" not in redcap.requests[-1].values()
    assert "Confidential" not in repr(everything_stored(database))


def test_pulls_come_on_a_timer_and_by_the_trigger(api, client_for, redcap, work):
    assert (work(), work(200), work(301)) == (True, False, True)
    assert api.read("/v1/trials/T")["decision_sequence"] == 1
    redcap.hold(rows_of("10NNN 20NNN"))
    form = {"project_id": "7", "record": "2-3", "redcap_url": "http://127.0.0.1:1/"}
    refused(client_for(None).post("/hooks/redcap/guess", data=form), 404, "not_found")
    assert not work(3)
    for _ in range(5):
        assert client_for(None).post(redcap.trigger, data=form).status_code == 204
    assert (work(3), work(3)) == (True, False)
    assert api.read("/v1/trials/T")["next_dose"] == 3


def test_a_dead_worker_s_pull_is_taken_over(redcap, work, database):
    assert _claim(database, timedelta(seconds=60))
    assert (work(30), work(61)) == (False, True)


def test_an_unfinished_form_is_pending(api, redcap, work):
    redcap.hold(rows_of("10NNN"), unfinished=["1-3"])
    work()
    assert api.read("/v1/trials/T")["status"] == "waiting"


def test_a_withdrawn_dlt_waits_for_a_reason(api, redcap, work):
    redcap.hold(rows_of("10NTN"))
    work()
    redcap.hold(rows_of("10NNN")[1:])
    work(301)
    assert "DLT of 1-2 at 10 mg in cohort 1, which needs a reason" in api.read(PATH)["last_error"]
    assert expect(api.post(f"{PATH}/pulls?dry_run=true"))["needs_reason"] == [1]
    assert api.read(PATH)["status"] == "failed"
    assert expect(api.post(f"{PATH}/pulls", params={"reason": "Query 3"}))["decision"]["action"] == "escalate"
    assert (api.read(PATH)["status"], api.read(PATH)["warnings"][-1]) == ("ok", "REDCap lacks these subjects: 1-1.")


def test_a_form_set_back_to_unverified_keeps_its_dlt_and_the_recommendation_says_so(api, redcap, work):
    expect(api.put("/v1/trials/T/mapping", json={"reason": "surname"}))
    redcap.hold(rows_of("10NTT"))
    work()
    before = api.read("/v1/trials/T/recommendation")
    assert "sync_error" not in before
    redcap.records[1] |= {"toxicity_complete": "1", "surname": "Grade queried"}
    work(301)
    after = api.read("/v1/trials/T/recommendation")
    assert "withdraws the DLT of 1-2" in after.pop("sync_error")
    assert [each["code"] for each in after["in_force"]["restraints"]] == ["source_failing"]
    assert after | {"in_force": after["in_force"] | {"restraints": []}} == before
    redcap.hold(rows_of("10NTT"))
    work(602)
    assert api.read("/v1/trials/T/recommendation") == before


def test_half_entered_records_hold_up_no_dlt(api, redcap):
    redcap.hold(rows_of("10NNN 20TTPP 40P"))
    redcap.records[5]["dose"] = redcap.records[6]["cohort"] = redcap.records[7]["dose"] = ""
    result = expect(api.post(f"{PATH}/pulls"))
    assert [(dose["dlts"], dose["pending"]) for dose in result["decision"]["doses"][:3]] == [(0, 0), (2, 1), (0, 0)]
    assert result["warnings"] == [
        "2-3 has no dose in REDCap, and is pending at the 20 mg of cohort 2.",
        "Skipped until it has a cohort and a dose in REDCap: 2-4.",
        "Skipped until it has a cohort and a dose in REDCap: 3-1.",
    ]
    assert expect(api.post(f"{PATH}/pulls"))["changes"] == []


@sqlite_only
@pytest.mark.parametrize(
    ("misbehave", "cause"),
    [
        (lambda: (200, "<html>Allowed memory size exhausted</html>"), "a web page"),
        (lambda: (200, '[{"study_no": "1-1"'), "not a JSON list"),
        (lambda: (500, '{"error": "The database is down"}'), "500: The database is down"),
        (lambda: (302, ""), "Redirects are not followed"),
        (lambda: time.sleep(2.5), "did not answer within 2 s"),
    ],
)
def test_a_failure_is_shown_retried_and_stores_nothing(api, redcap, work, misbehave, cause):
    redcap.misbehave = misbehave
    work()
    assert cause in api.read(PATH)["last_error"]
    assert (len(redcap.requests), api.read("/v1/trials/T")["enrolled"]) == (4, 0)
    redcap.misbehave = None
    assert (work(30), work(61)) == (False, True)
    assert (api.read(PATH)["last_error"], api.read("/v1/trials/T")["enrolled"]) == (None, 3)


def test_a_column_that_the_token_may_not_see_is_an_error(api, redcap, work):
    redcap.hidden = {"dlt"}
    work()
    assert "dlt" in api.read(PATH)["last_error"]
    assert api.read("/v1/trials/T")["enrolled"] == 0


def test_a_slow_pull_does_not_undo_newer_data(api, redcap):
    redcap.misbehave = lambda: api.post("/v1/trials/T/imports", content=as_csv(rows_of("10NNT"))) and None
    refused(api.post(f"{PATH}/pulls?reason=Any"), 409, "import_outdated")


def test_connecting_and_disconnecting(api, client_for, redcap, database):
    assert (
        "DOSEWARD_OUTBOUND_HOSTS"
        in refused(api.put(PATH, json={"url": redcap.url.replace("127.0.0.1", "localhost"), "token": TOKEN}), 422)[
            "/url"
        ]
    )
    refused(client_for("statistician").put(PATH, json={"url": redcap.url, "token": TOKEN}), 403, "forbidden")
    expect(api.put(PATH, json={"url": redcap.url, "token": "F" * 32}))
    assert api.post(redcap.trigger).status_code == 404
    failed = api.post(f"{PATH}/pulls")
    refused(failed, 502, "redcap_failed")
    assert "The token [token] gives no permission" in failed.text
    assert api.delete(PATH).status_code == 204
    refused(api.get(PATH), 404, "redcap_not_connected")
    assert "F" * 32 not in repr(everything_stored(database))


@sqlite_only
def test_a_real_server_pulls_on_its_trigger_and_logs_no_secret(redcap, new_key, tmp_path, database_url):
    with (
        WarmCommand(tmp_path, database_url, outbound_hosts="127.0.0.1").serving() as server,
        Client(server.url, new_key()) as api,
    ):
        wait_until(lambda: api.read(PATH)["status"] == "ok")
        redcap.hold(rows_of("10NNN 20NNN"))
        api.post(redcap.trigger)
        wait_until(lambda: api.read("/v1/trials/T")["enrolled"] == 6)
        answers = api.get(PATH).text + api.get("/v1/trials/T/audit/export").text
    assert "/hooks/redcap/{secret}" in server.output()
    for secret in (TOKEN, redcap.trigger.rpartition("/")[2]):
        assert secret not in server.output() + answers


@sqlite_only
def test_with_no_worker_the_sync_counts_as_failed(api, redcap, work, monkeypatch):
    assert work()
    assert "sync_error" not in api.read("/v1/trials/T/recommendation")
    monkeypatch.setattr("app.services.imports.redcap_connectors.now", lambda: now() + timedelta(minutes=16))
    assert api.read(PATH)["status"] == "failed"
    assert "overdue" in api.read("/v1/trials/T/recommendation")["sync_error"]


@sqlite_only
def test_a_dry_run_shows_the_dose_that_ending_the_failure_would_give(api, redcap, work):
    redcap.hold(rows_of("10NNT"))
    work()
    redcap.hold(rows_of("10NNN"))
    refused(api.post(f"{PATH}/pulls"), 422)
    rehearsal = expect(api.post(f"{PATH}/pulls?dry_run=true"))
    assert api.read(PATH)["status"] == "failed"
    stored = expect(api.post(f"{PATH}/pulls?reason=Re-assessed"))
    assert rehearsal["in_force"] == stored["in_force"]
    assert stored["in_force"]["dose_level"] == 2
