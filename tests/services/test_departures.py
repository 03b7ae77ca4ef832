import json

import pytest

from app.services.access import Caller
from app.services.accounts.keys import NewKey, create_key
from app.services.departures import leftovers_of
from tests.support.client import OPERATOR, PASSWORD, Client, expect, rows_of, study
from tests.support.marks import sqlite_only
from tests.support.pages import Reader
from tests.support.redcap import TOKEN, redcap_stand_in


@pytest.fixture
def redcap():
    with redcap_stand_in() as redcap:
        yield redcap


@pytest.fixture
def theirs(api, database, server_url, new_user, redcap):
    """What a key set up, which the user leaver made."""
    new_user("leaver", "admin")
    key, secret = create_key(database, Caller("user:leaver", "admin"), NewKey(name="theirs", role="admin"))
    api.register()
    expect(api.put("/v1/trials/T/mapping", json={"subject": "study_no"}))
    with Client(server_url, secret) as client:
        trigger = expect(client.put("/v1/trials/T/redcap", json={"url": redcap.url, "token": TOKEN}))["trigger_path"]
        webhook = expect(client.post("/v1/webhooks", json={"url": redcap.url}), 201)["id"]
        return {"key": key, "trigger": trigger, "webhook": webhook, "job": client.simulate(study())}


def test_a_command_lists_them_then_stops_them_and_the_trial_does_not_look_current(api, doseward, theirs, redcap):
    listed = json.loads(doseward("keys", "revoke", "theirs", "--json", "--reason", "It leaked").stdout)
    assert [each["kind"] for each in listed["still_working"]] == ["webhook", "redcap", "simulation"]
    assert api.read("/v1/audit")["items"][-1]["data"]["reason"] == "It leaked"
    assert api.read(f"/v1/webhooks/{theirs['webhook']}")["enabled"]
    assert doseward("keys", "revoke", "theirs", "--stop").stderr.count("Stopped") == 3
    assert not api.read(f"/v1/webhooks/{theirs['webhook']}")["enabled"]
    assert api.read(theirs["job"])["status"] == "cancelled"
    assert api.post(theirs["trigger"]).status_code == 404
    assert "was stopped" in expect(api.post("/v1/trials/T/redcap/pulls"), 502)["detail"]
    assert redcap.requests == []
    api.play("1NNN")
    held = api.read("/v1/trials/T/recommendation")
    assert (held["in_force"]["basis"], held["in_force"]["dose"]) == ("source_failing", None)
    assert "was stopped" in held["sync_error"]
    expect(api.put("/v1/trials/T/redcap", json={"url": redcap.url, "token": TOKEN}))
    redcap.hold(rows_of("10NNN"))
    api.post("/v1/trials/T/redcap/pulls", json={"reason": "Named now"}).raise_for_status()
    assert api.read("/v1/trials/T/recommendation")["in_force"]["dose_level"] == 2
    api.assert_verifies()


@sqlite_only
def test_disabling_a_user_stops_only_what_is_ticked(api, database, theirs, new_user, server_url):
    new_user("boss", "admin")
    admin = Reader(server_url, "boss")

    def left():
        return [each.kind for each in leftovers_of(database, OPERATOR, "user:leaver")]

    assert left() == ["key", "webhook", "redcap", "simulation"]
    ticks = {f"stop.key.{theirs['key'].id}": "yes", f"stop.webhook.{theirs['webhook']}": "yes"}
    form = admin.open("/admin/users/leaver/access")
    assert list(admin.submit(form, ticks, password=PASSWORD, reason="x" * 2001).errors) == ["reason"]
    assert len(left()) == 4
    admin.submit(form, ticks, password=PASSWORD, reason="Left the unit")
    assert left() == ["redcap", "simulation"]
    assert admin.open("/admin/log").text.count("Left the unit") == 3
    admin.fill("/admin/users/leaver/access?stop=yes", {"stop.redcap.T": "yes"}, password=PASSWORD)
    assert left() == ["simulation"]
    assert "REDCap sync is failing" in admin.open("/trials/T").text
    admin.close()


@sqlite_only
def test_a_limit_to_a_trial_that_does_not_exist_is_warned_of(api, doseward, new_user, server_url):
    api.register()
    made = doseward("keys", "create", "--name", "k", "--role", "edc", "--trial", "T", "--trial", "t")
    assert (made.stdout[:3], "registered as t." in made.stderr) == ("dw_", True)
    new_user("boss", "admin")
    new_user("ada", trials=["T", "TYPO"])
    admin = Reader(server_url, "boss")
    assert "Not registered TYPO" in admin.open("/admin/users").text
    assert "registered as TYPO." in admin.open("/admin/users/ada").text
    admin.close()
