import logging

from tests.support.client import Client, everything_stored, expect
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN
from tests.web.admin.support import ALL_TRIALS, MARKUP, logged, secret_on, stays_text


def test_a_key_is_shown_once_and_a_reload_makes_no_second(admin, database, server_url, caplog):
    caplog.set_level(logging.INFO)
    form, values = admin.open("/admin/new-key"), {"name": MARKUP, "role": "viewer", **ALL_TRIALS}
    assert list(admin.submit(form, values, password="not the password").errors) == ["password"]
    made = admin.submit(form, values)
    secret = secret_on(made)
    assert (made.response.history, made.response.headers["cache-control"]) == ([], "no-store")
    reloaded = admin.submit(form, values)
    assert "sent before" in reloaded.text
    assert stays_text(made)
    assert stays_text(reloaded)
    assert logged(database, "key") == [("key.created", "user:admin")]
    assert secret[-48:] not in reloaded.response.text + caplog.text + repr(everything_stored(database))
    with Client(server_url, secret) as client:
        expect(client.get("/v1/trials"))
        admin.fill(f"/admin/keys/{secret.split('_')[1]}", action="revoke")
        assert client.get("/v1/trials").status_code == 401
    assert logged(database)[-1] == ("key.revoked", "user:admin")


@sqlite_only
def test_revoking_names_what_the_key_set_up(api, admin, client_for, doseward):
    edc, link = client_for("edc"), {"url": "http://127.0.0.1/api/", "token": TOKEN}
    for trial in ("KEPT", "RETAKEN"):
        api.register(id=trial)
        expect(edc.put(f"/v1/trials/{trial}/redcap", json=link))
    expect(api.put("/v1/trials/RETAKEN/redcap", json=link))
    admin.fill("/admin/redcap/KEPT/connection", pull_every_seconds="60")
    own, other = (expect(each.post("/v1/webhooks", json={"url": link["url"]}), 201)["id"] for each in (edc, api))
    key_id = edc.headers["Authorization"].split("_")[1]
    before, warnings = admin.open(f"/admin/keys/{key_id}"), doseward("keys", "revoke", key_id).stderr
    for text in (" ".join(before.links), warnings, " ".join(admin.submit(before, action="revoke").links)):
        assert [name in text for name in (own, "KEPT", other, "RETAKEN")] == [True, True, False, False]
