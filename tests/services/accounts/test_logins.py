import hashlib
from datetime import timedelta

import pytest

from app.db.columns import now
from app.services.accounts.sessions import log_in, log_out
from app.services.accounts.users import reset_password, set_disabled
from app.services.audit import export_csv, list_events, verify_log
from app.services.errors import Refusal
from app.services.paging import Paging
from tests.support.client import OPERATOR, PASSWORD, everything_stored, refused
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper


def events(database, kind):
    assert verify_log(database, OPERATOR, None).failure is None
    return [
        each for each in list_events(database, OPERATOR, None, Paging(limit=1000)).items if each.type.startswith(kind)
    ]


def refusal(database, username, password="a wrong password"):
    with pytest.raises(Refusal) as caught:
        log_in(database, username, password)
    return caught.value.code


def test_logins_are_logged_and_a_password_typed_as_a_name_is_kept_nowhere(database, new_user):
    new_user()
    refusal(database, "ada")
    refusal(database, PASSWORD, "ada")
    token = log_in(database, "Ada", PASSWORD)
    log_out(database, token)
    log_out(database, token)
    assert [(e.type, e.actor, e.data["name"], e.data.get("cause")) for e in events(database, "login")] == [
        ("login.failed", "system", "ada", "wrong_password"),
        ("login.failed", "system", "", "unknown_name"),
        ("login.succeeded", "user:ada", "ada", None),
        ("login.ended", "user:ada", "ada", None),
    ]
    stored, words = repr(everything_stored(database)), export_csv(database, OPERATOR, None)
    assert not any(text in stored for text in (PASSWORD, hashlib.sha256(PASSWORD.encode()).hexdigest()[:16], token))
    assert all(
        text in words for text in ("Failed login as an unknown name", "User ada logged in", "User ada logged out")
    )


@sqlite_only
def test_known_unknown_and_disabled_names_are_throttled_alike(database, new_user):
    new_user()
    new_user("gone")
    set_disabled(database, OPERATOR, "gone", True)
    for name in ("ada", "nobody", "gone", "nobody else"):
        answers = [refusal(database, name) for _ in range(5)] + [refusal(database, name.upper(), PASSWORD)]
        assert answers == ["wrong_password"] * 5 + ["too_many_attempts"]


@sqlite_only
def test_a_stranger_cannot_fill_the_log_and_yet_every_attempt_is_counted(database, new_user, monkeypatch):
    new_user()
    for attempt in range(120):
        # Each lock-out is waited out, over twenty days.
        for module in ("passwords", "failed_logins"):
            monkeypatch.setattr(f"app.services.accounts.{module}.now", lambda n=attempt: now() + timedelta(hours=4 * n))
        refusal(database, "ada")
        refusal(database, f"guess{attempt}")
    # For each of the two: five singly, and the counts at 10 and at 100.
    assert (len(events(database, "login")), len(events(database, "user.locked_out"))) == (14, 1)
    log_in(database, "ada", reset_password(database, OPERATOR, "ada"))
    for name in ("ada", ""):
        assert sum(e.data["attempts"] for e in events(database, "login.failed") if e.data["name"] == name) == 120
    assert "20 more failed logins as user ada" in export_csv(database, OPERATOR, None)
    refusal(database, "ada")
    assert events(database, "login")[-1].data["cause"] == "wrong_password"


def test_a_failed_signature_is_logged_and_leaves_the_trial_alone(api, database, new_user):
    new_user()
    new_user("vic", "viewer")
    api.register()
    before = api.read("/v1/trials/T")
    refused(api.sign(0, password="a wrong password"), 403, "wrong_password")
    refused(api.sign(0, username=PASSWORD), 403, "wrong_password")
    refused(api.sign(0, username="vic"), 403, "not_a_signer")
    assert api.read("/v1/trials/T") == before
    failures = events(database, "signature")
    assert [(e.data["name"], e.data["cause"]) for e in failures] == [
        ("ada", "wrong_password"),
        ("", "unknown_name"),
        ("vic", "not_a_signer"),
    ]
    assert {(e.actor[:4], e.data["trial_id"], e.data["decision_sequence"]) for e in failures} == {("key:", "T", 0)}
    assert PASSWORD not in repr(everything_stored(database))


@sqlite_only
def test_verification_notices_a_login_that_was_given_to_another_user(database, new_user):
    new_user()
    new_user("boss", "admin")
    log_in(database, "ada", PASSWORD)
    tamper(database, "UPDATE sessions SET username = 'boss'")
    assert "open login of the user boss" in verify_log(database, OPERATOR, None).failure.detail
