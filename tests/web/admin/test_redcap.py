import json

import pytest

from tests.support.client import rows_of
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN, redcap_stand_in
from tests.web.admin.support import MARKUP, secret_on, stays_text

LINK = "/admin/redcap/T"


@pytest.fixture
def redcap(api, admin):
    api.register()
    with redcap_stand_in() as stand_in:
        stand_in.hold(rows_of("10NNN"))
        stand_in.connected = admin.fill(f"{LINK}/connection", url=stand_in.url, token=TOKEN)
        yield stand_in


def outcomes(api):
    return [subject["outcome"] for subject in api.read("/v1/trials/T/subjects")["items"]]


def test_a_link_is_connected_pulled_changed_and_disconnected(api, admin, redcap):
    trigger = secret_on(redcap.connected)
    assert "changes are stored" in admin.fill(LINK, action="pull").text
    assert outcomes(api) == ["no_dlt"] * 3
    assert "nothing new" in admin.fill(LINK, action="pull").text

    moved = admin.fill(f"{LINK}/connection", url=f"{redcap.url}other/")
    assert "never sent to another address" in moved.errors["token"]
    unlisted = admin.fill(f"{LINK}/connection", url="https://localhost/api/", token=TOKEN)
    assert "has not listed localhost" in unlisted.errors["url"]
    changed = admin.fill(f"{LINK}/connection", pull_every_seconds="60")
    assert "every 60 seconds" in changed.text
    assert api.post(trigger).status_code == 204
    for page in (redcap.connected, unlisted, changed, admin.open(f"{LINK}/connection"), admin.open("/trials/T/audit")):
        assert TOKEN not in page.response.text

    assert "Not connected" in admin.fill(f"{LINK}/disconnection", action="disconnect").text
    assert api.post(trigger).status_code == 404
    assert {event["actor"] for event in api.events()[2:]} == {"user:admin"}
    api.assert_verifies()


@sqlite_only
def test_held_back_records_are_shown_and_a_reason_covers_only_what_was_previewed(api, admin, redcap):
    redcap.hold(rows_of("10NNT"))
    admin.fill(LINK, action="pull")
    redcap.hold(rows_of("10NNN"))
    failing = admin.fill(LINK, action="pull")
    assert "the dose in force does not rise" in failing.text
    assert "This can let the dose rise" in admin.open(f"{LINK}/disconnection").text
    preview = admin.submit(failing, action="preview")
    assert "It withdraws 1 DLT" in preview.text
    assert "Escalate to 20 mg" in preview.text
    assert "Treat nobody" not in preview.text
    assert list(admin.submit(preview, action="store").errors) == ["reason"]
    redcap.hold(rows_of("10NXN"))
    again = admin.submit(preview, action="store", reason=MARKUP)
    assert "REDCap has changed since the preview" in again.text
    assert outcomes(api) == ["no_dlt", "no_dlt", "dlt"]
    assert "Working" in admin.submit(again, action="store").text
    assert outcomes(api) == ["no_dlt", "not_evaluable", "no_dlt"]
    assert stays_text(admin.open("/trials/T/audit"))


@sqlite_only
def test_redcap_s_own_words_stay_text(admin, redcap):
    redcap.misbehave = lambda: (400, json.dumps({"error": MARKUP}))
    assert stays_text(admin.fill(LINK, action="pull"))
    assert stays_text(admin.open(LINK))


@sqlite_only
def test_fields_are_named_and_the_rest_of_the_mapping_stays(api, admin, redcap):
    kept = {"sheet": "DLTs", "one_row_per": "subject", "values": {"dose": {"low": 10}}, "ignore": ["a", "b"]}
    api.put("/v1/trials/T/mapping", json=kept | {"event": "cycle_1"}).raise_for_status()
    assert admin.open(f"{LINK}/fields").status == 200
    twice = admin.fill(f"{LINK}/fields", {"map.subject": "study_no", "map.site": "study_no"})
    assert list(twice.errors) == ["map.site"]
    admin.submit(twice, {"map.site": "", "map.yes": "Ja"})
    wanted = kept | {"subject": "study_no", "yes": ["Ja"], "events": ["cycle_1"]}
    assert {name: value for name, value in api.read("/v1/trials/T/mapping").items() if value} == wanted
