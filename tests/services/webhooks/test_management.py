import pytest

from tests.support.client import everything_stored, expect, refused
from tests.support.marks import sqlite_only

URL = "http://127.0.0.1/hook"  # Never called: these tests run no worker.


def test_a_webhook_is_created_read_and_deleted(api, database, subscribe, deliver):
    endpoint, other = subscribe(), subscribe(events=["trial.stopped", "trial.stopped"])
    shown = {name: value for name, value in endpoint.created.items() if name != "secret"}
    assert endpoint.secret.startswith("whsec_")
    assert endpoint.secret != other.secret
    assert (len(shown["events"]), shown["trials"], other.created["events"]) == (5, None, ["trial.stopped"])
    assert api.read(endpoint.path) == shown
    first = api.read("/v1/webhooks", limit=1)
    assert first["items"] == [shown]
    assert [each["id"] for each in api.read("/v1/webhooks", cursor=first["next"])["items"]] == [other.created["id"]]
    api.register()
    deliver()
    api.play("1NNN")
    assert api.delete(endpoint.path).status_code == 204
    deliver()
    assert len(endpoint.messages) == 1
    for path in (endpoint.path, f"{endpoint.path}/deliveries", "/v1/webhooks/%00", "/v1/webhooks/%00/deliveries"):
        refused(api.get(path), 404, "webhook_not_found")
    stored = everything_stored(database)
    assert stored["webhook_deliveries"] == stored["webhook_attempts"] == []


def test_the_history_is_paged_and_filtered(api, subscribe, deliver):
    endpoint, other = subscribe(), subscribe()
    api.register()
    api.play("1NNN")
    deliver()
    api.play("2NNN", first=2)
    first = api.read(f"{endpoint.path}/deliveries", limit=2)
    history = first["items"] + endpoint.deliveries(cursor=first["next"])
    assert [each["status"] for each in history] == ["pending", "delivered", "delivered"]
    assert [each["id"] for each in history[1:]] == endpoint.ids[::-1]
    assert endpoint.deliveries(status="pending") == history[:1]
    for unknown in (other.ids[0], "%00"):
        refused(endpoint.redeliver(unknown), 404, "delivery_not_found")


@sqlite_only
def test_bad_input_is_refused_without_quoting_the_url(api):
    for pointer, fields in [
        ("/url", {"url": "https://unlisted.invalid/hush?key=hush"}),
        ("/url", {"url": "http://me:hush@127.0.0.1/"}),
        ("/url", {"url": "http://127.0.0.1/hush\0"}),
        ("/url", {"url": "http://127.0.0.1/" + "hush" * 500}),
        ("/events", {"events": []}),
        ("/events/0", {"events": ["decision.maid"]}),
        ("/trials", {"trials": []}),
        ("/secret", {"secret": "hush"}),
    ]:
        response = api.post("/v1/webhooks", json={"url": URL, **fields})
        assert pointer in refused(response, 422)
        assert "hush" not in response.text
    refused(api.post("/v1/webhooks", json={"url": URL, "trials": ["misspelt"]}), 404, "trial_not_found")
    assert api.read("/v1/webhooks")["items"] == []


@sqlite_only
@pytest.mark.parametrize("role", ["statistician", "clinician", "viewer"])
def test_other_roles_may_not_even_read_webhooks(client_for, role):
    client = client_for(role)
    refused(client.post("/v1/webhooks", json={"url": URL}), 403, "forbidden")
    refused(client.get("/v1/webhooks"), 403, "forbidden")


@sqlite_only
def test_a_limited_key_has_only_the_webhooks_within_its_trials(api, client_for, subscribe):
    limited = client_for("edc", ["T"])
    api.register(id="T")
    api.register(id="U")
    own, hidden = subscribe(limited), [subscribe(), subscribe(trials=["T", "U"])]
    api.play("1NNN", "U")
    assert own.created["trials"] == ["T"]
    assert [each["id"] for each in limited.read("/v1/webhooks")["items"]] == [own.created["id"]]
    refused(limited.post("/v1/webhooks", json={"url": URL, "trials": ["T", "U"]}), 404, "trial_not_found")
    for endpoint in hidden:
        for response in (
            limited.get(endpoint.path),
            limited.patch(endpoint.path, json={"enabled": False}),
            limited.delete(endpoint.path),
            limited.get(f"{endpoint.path}/deliveries"),
            limited.post(f"{endpoint.path}/deliveries/{endpoint.deliveries()[0]['id']}/redeliveries"),
        ):
            refused(response, 404, "webhook_not_found")


@sqlite_only
def test_the_number_of_webhooks_is_bounded(api, monkeypatch):
    monkeypatch.setattr("app.services.webhooks.endpoints.MAX_WEBHOOKS", 1)
    expect(api.post("/v1/webhooks", json={"url": URL}), 201)
    refused(api.post("/v1/webhooks", json={"url": URL}), 409, "too_many_webhooks")


@sqlite_only
def test_the_answer_that_holds_the_secret_is_not_cached(api):
    assert api.post("/v1/webhooks", json={"url": URL}).headers["cache-control"] == "no-store"


@sqlite_only
def test_revoking_a_key_names_the_webhooks_that_it_made(client_for, doseward):
    made = expect(client_for("edc").post("/v1/webhooks", json={"url": "http://127.0.0.1/never-sent-to"}), 201)
    assert made["id"] in doseward("keys", "revoke", "edc").stderr
