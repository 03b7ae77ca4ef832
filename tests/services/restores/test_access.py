"""Keys, users, logins, webhooks and REDCap links across a restore."""

from contextlib import closing
from datetime import timedelta

import pytest

from app.db.columns import now
from app.services.accounts.keys import revoke_key
from app.services.accounts.passwords import check_password
from app.services.accounts.users import set_disabled, set_password, update_user
from app.services.errors import Forbidden
from tests.support.client import OPERATOR, PASSWORD, expect, refused
from tests.support.marks import sqlite_only
from tests.support.pages import Reader


@sqlite_only
def test_what_had_been_ended_stays_ended(api, database, client_for, new_user, subscribe, back_up, restore, server_url):
    leaver, removed = client_for("edc"), subscribe()
    for name in ("ada", "bo", "cy", "di"):
        new_user(name)
    with closing(Reader(server_url, "ada")) as ada:
        backup = back_up()
        revoke_key(database, OPERATOR, "edc")
        set_password(database, OPERATOR, "bo", "another long password")
        set_disabled(database, OPERATOR, "cy", True)
        update_user(database, OPERATOR, "di", {"role": "viewer"})
        api.delete(removed.path)
        new_user("ed")
        done = restore(backup)
        assert ada.get("/", follow_redirects=False).headers["location"] == "/login"
    assert [each.objection for each in done.marked.ended] == [
        "revoked since the backup",
        "disabled since the backup",
        "changed since the backup, to viewer; all trials",
        "removed since the backup",
    ]
    assert list(map(str, done.survey.made_since)) == ["user ed"]
    refused(leaver.get("/v1/trials"), 401, "invalid_key")
    assert not api.read(removed.path)["enabled"]
    assert check_password(database, "ada", PASSWORD)
    set_disabled(database, OPERATOR, "cy", False)
    for name in ("bo", "cy", "di"):
        with pytest.raises(Forbidden):
            check_password(database, name, PASSWORD)
    (logged,) = (each for each in api.read("/v1/audit")["items"] if each["type"] == "database.restored")
    assert (logged["data"]["restored_by"], logged["data"]["backup_sha256"]) == ("Olga", done.backup_sha256)
    assert api.read("/v1/audit/verification")["valid"]


@sqlite_only
def test_a_webhook_whose_secret_was_replaced_is_not_kept(api, subscribe, back_up, restore):
    endpoint, backup = subscribe(), back_up()
    assert api.post(f"{endpoint.path}/secret", json={"url": endpoint.created["url"]}).is_success
    assert [each.objection for each in restore(backup).marked.ended] == ["given another secret since the backup"]


def test_an_unconfirmed_redcap_link_is_cut_and_an_unconfirmed_webhook_later_hears_of_the_hold(
    api, restore, subscribe, deliver
):
    api.register()
    endpoint = subscribe()
    link = {"url": "http://127.0.0.1:1/api/", "token": "A" * 32}
    expect(api.put("/v1/trials/T/mapping", json={"subject": "id", "dose": "d", "dlt": "t"}))
    assert api.put("/v1/trials/T/redcap", json=link).is_success
    restore(keeps=lambda credential: credential.kind == "key")
    assert api.get("/v1/trials/T/redcap").status_code == 404
    deliver()
    assert endpoint.messages == []
    expect(api.patch(endpoint.path, json={"enabled": True}))
    deliver()
    assert [message["data"]["in_force"]["basis"] for message in endpoint.messages] == ["restore"]
    api.assert_verifies()


@sqlite_only
def test_receivers_take_the_hold_as_news_even_after_two_restores_with_nothing_to_compare(
    api, subscribe, deliver, back_up, restore, lose_the_database, monkeypatch
):
    endpoint = subscribe()
    api.register("boin")
    api.play("1NNN")
    backup = back_up()  # It owes "start" and "escalate".
    for hours in (1, 2):
        api.play("2TNN 2TNN 2TNN", first=2)
        api.register(id="Later")
        deliver()
        earlier = len(endpoint.messages)
        lose_the_database()
        with monkeypatch.context() as later:
            later.setattr("app.services.restores.marking.now", lambda hours=hours: now() + timedelta(hours=hours))
            assert restore(backup).marked.withdrawn_messages == 2
        deliver()
        assert [message["data"]["action"] for message in endpoint.messages[earlier:]] == ["wait"]
    for trial, field in [("T", "order"), ("T", "sequence"), ("Later", "order")]:
        numbers = [message["data"][field] for message in endpoint.messages if message["data"]["trial_id"] == trial]
        assert numbers == sorted(set(numbers))
    assert len(set(endpoint.ids)) == len(endpoint.ids)
    refused(endpoint.redeliver(endpoint.deliveries(status="failed")[0]["id"]), 409, "delivery_outdated")
