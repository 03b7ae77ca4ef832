from datetime import timedelta

import pytest

from app.db.columns import now
from app.services.accounts.users import set_disabled, update_user
from tests.support.client import OPERATOR, PASSWORD, everything_stored
from tests.support.marks import sqlite_only


def is_logged_in(reader):
    return reader.open("/").response.url.path == "/"


def test_a_login_leads_back_to_the_page_that_was_wanted_but_never_elsewhere(reader_for, new_user, database):
    new_user()
    stranger = reader_for(None)
    wrong = stranger.fill("/simulations", username="ada", password="wrong password")
    assert (wrong.status, wrong.fields["username"], list(wrong.errors)) == (403, "ada", ["password"])
    assert "wrong password" not in wrong.response.text
    page = stranger.submit(wrong, password=PASSWORD)
    assert page.response.url.path == "/simulations"
    assert {"httponly", "samesite=lax"} <= set(page.response.history[0].headers["set-cookie"].lower().split("; "))
    assert stranger.cookies["doseward_session"] not in repr(everything_stored(database))
    stranger.follow_redirects = False
    for target in ("//127.0.0.1:1/", "/%5C127.0.0.1:1", "http://127.0.0.1:1/"):
        assert (
            stranger.fill(f"/login?next={target}", username="ada", password=PASSWORD).response.headers["location"]
            == "/"
        )


@sqlite_only
@pytest.mark.parametrize(
    ("visits", "alive"), [([29], True), ([31], False), ([20, 40, 60], True), (range(25, 750, 25), False)]
)
def test_a_session_ends_when_idle_or_old(admin, monkeypatch, visits, alive):
    for minutes in visits:
        monkeypatch.setattr(
            "app.services.accounts.sessions.now", lambda minutes=minutes: now() + timedelta(minutes=minutes)
        )
        outcome = is_logged_in(admin)
    assert outcome == alive


def test_logging_out_changing_the_password_and_being_disabled_end_sessions(admin, database):
    cookie = admin.cookies["doseward_session"]
    assert "logged out" in admin.post("/logout", data=admin.open("/account").fields).text
    assert admin.get("/", headers={"Cookie": f"doseward_session={cookie}"}, follow_redirects=False).status_code == 303
    admin.fill("/login", username="admin", password=PASSWORD)
    assert list(admin.fill("/account", password=PASSWORD, new_password="short", repeated="short").errors) == [
        "new_password"
    ]
    admin.fill("/account", password=PASSWORD, new_password=PASSWORD * 2, repeated=PASSWORD * 2)
    assert not is_logged_in(admin)
    admin.fill("/login", username="admin", password=PASSWORD * 2)
    update_user(database, OPERATOR, "admin", {"role": "viewer"})
    assert admin.open("/register").status == 403
    set_disabled(database, OPERATOR, "admin", True)
    set_disabled(database, OPERATOR, "admin", False)
    assert not is_logged_in(admin)


@sqlite_only
def test_a_form_needs_this_session_s_token_and_this_site(api, admin, reader_for, database):
    api.register()
    cohort = admin.open("/trials/T/cohorts/new").fields | {"mode": "counts", "patients": "3", "dlts": "0"}
    theirs, before = reader_for("edc").open("/account").fields["csrf"], everything_stored(database)
    for token, headers in (("", {}), (theirs, {}), (cohort["csrf"], {"Sec-Fetch-Site": "cross-site"})):
        assert admin.post("/trials/T/cohorts/new", data=cohort | {"csrf": token}, headers=headers).status_code == 403
    assert reader_for(None).post("/login", data={"username": "admin", "password": PASSWORD}).status_code == 403
    assert everything_stored(database) == before


@sqlite_only
def test_pages_are_locked_down_and_a_session_is_no_api_key(admin):
    for path in ("/", "/nowhere", "/trials/nothing"):
        headers = admin.open(path).response.headers
        assert headers["content-type"].startswith("text/html")
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "unsafe" not in headers["content-security-policy"]
    assert admin.get("/v1/trials").status_code == 401
