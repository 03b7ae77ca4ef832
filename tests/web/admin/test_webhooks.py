import threading

import pytest
from standardwebhooks import Webhook

from app.services.audit import export_json_lines, verify_export, verify_log
from app.worker.webhooks import deliver_next_webhook
from tests.services.webhooks.support import Endpoint, listening
from tests.support.client import OPERATOR, everything_stored, expect
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper
from tests.web.admin.support import MARKUP, logged, secret_on, stays_text

HOOK = "http://127.0.0.1/hook"


def test_a_webhook_s_whole_life_is_shown_and_logged_without_its_secrets(api, admin, database, settings):
    receiver = Endpoint()
    with listening(receiver.answer) as url:
        form, values = admin.open("/admin/new-webhook"), {"url": f"{url}/s3cret?q={MARKUP}", "trials": "all"}
        made = admin.submit(form, values)
        secret, (path,) = secret_on(made), (link for link in made.links if "/wh_" in link)
        assert "sent before" in admin.submit(form, values).text
        api.register()
        receiver.status = 410
        deliver_next_webhook(database, settings, threading.Event())
        page = admin.open(path)
        assert "Answered 410" in page.text
        assert "The receiver answered 410 Gone." in page.text
        assert "Enable the webhook first" in admin.submit(page, again=receiver.ids[0]).text
        admin.submit(page, enabled="yes")
        admin.submit(page, again=receiver.ids[0])
        receiver.status = 204
        deliver_next_webhook(database, settings, threading.Event())
    last = receiver.requests[-1]
    assert Webhook(secret).verify(last.body, dict(last.headers))["type"] == "decision.made"
    assert "Answered 204" in admin.open(f"{path}?status=delivered").text
    assert "Answered" not in admin.open(f"{path}?status=failed").text
    for page in (made, admin.fill(path, enabled="no"), admin.open("/admin/webhooks"), admin.open(f"{path}/removal")):
        assert stays_text(page)
        assert page is made or secret not in page.response.text
    assert "No webhooks" in admin.fill(f"{path}/removal", action="remove").text

    verbs = ("created", "disabled", "enabled", "redelivery_asked", "disabled", "deleted")
    actors = ["user:admin", "system", *["user:admin"] * 4]
    assert logged(database, "webhook") == [(f"webhook.{verb}", who) for verb, who in zip(verbs, actors, strict=True)]
    log = export_json_lines(database, OPERATOR, None)
    assert verify_export(log.encode()).valid
    assert [text in log for text in (f'"{url}"', "s3cret", secret)] == [True, False, False]


@sqlite_only
def test_an_unlisted_host_is_refused_and_explained(api, admin, database, settings, monkeypatch):
    before = everything_stored(database)["webhooks"]
    page = admin.fill("/admin/new-webhook", url="https://localhost/hook", trials="all")
    assert "has not listed localhost" in page.errors["url"]
    assert "Hosts that Doseward may reach 127.0.0.1" in page.text
    assert everything_stored(database)["webhooks"] == before
    webhook = expect(api.post("/v1/webhooks", json={"url": HOOK}), 201)["id"]
    monkeypatch.setattr("app.web.visit.Visit.settings", settings.model_copy(update={"outbound_hosts": frozenset()}))
    assert "Nothing can be sent. The operator has not listed" in admin.open(f"/admin/webhooks/{webhook}").text


@sqlite_only
def test_a_limited_admin_sees_and_makes_nothing_beyond_their_trials(api, reader_for):
    for trial in ("MINE", "THEIRS"):
        api.register(id=trial)
    for scope in (None, ["MINE", "THEIRS"]):
        expect(api.post("/v1/webhooks", json={"url": f"{HOOK}/THEIRS", "trials": scope}), 201)
    limited = reader_for("admin", ["MINE"])
    assert (
        "trials" in limited.fill("/admin/new-webhook", {"url": HOOK, "trials": "named", "trial.THEIRS": "yes"}).errors
    )
    limited.fill("/admin/new-webhook", url=HOOK, trials="all")
    assert api.read("/v1/webhooks")["items"][-1]["trials"] == ["MINE"]
    for path in ("/admin/webhooks", "/admin/new-webhook", "/admin/redcap"):
        page = limited.open(path)
        assert [text in page.response.text for text in ("MINE", "THEIRS", "/admin/users")] == [True, False, False]


@sqlite_only
@pytest.mark.parametrize(
    ("statement", "finding"),
    [
        (f"UPDATE webhooks SET url = '{HOOK}/elsewhere'", "differs from the log"),
        ("DELETE FROM webhooks", "no longer holds"),
        (
            "INSERT INTO webhooks SELECT 'wh_planted', url, events, trials, secret, enabled, disabled_reason, lease, "
            "free_at, created_by, created_at FROM webhooks",
            "wh_planted, of which the log has no record",
        ),
        ("UPDATE users SET must_change_password = true", "differs from the log"),
    ],
)
def test_a_change_outside_the_log_is_found(api, new_user, database, statement, finding):
    new_user()
    expect(api.post("/v1/webhooks", json={"url": HOOK}), 201)
    tamper(database, statement)
    assert finding in verify_log(database, OPERATOR, None).failure.detail
