from contextlib import closing

import pytest

from app.services.accounts.users import get_user, set_password, update_user
from tests.support.client import OPERATOR, PASSWORD, everything_stored, expect, refused
from tests.support.marks import sqlite_only
from tests.support.pages import Reader
from tests.web.admin.support import ALL_TRIALS, MARKUP, logged, secret_on, stays_text

ADA = {"username": "Ada", "full_name": MARKUP, "role": "clinician", "trials": "named", "trial.T": "yes"}
OWN = "a password of her own"


def accounts(database):
    return {name: rows for name, rows in everything_stored(database).items() if name in ("users", "audit_events")}


def test_a_password_that_an_admin_knows_does_nothing_but_choose_another(api, admin, server_url, database):
    api.register()
    form = admin.open("/admin/new-user")
    made = admin.submit(form, ADA, password=PASSWORD)
    temporary = secret_on(made)
    assert stays_text(made)
    assert "sent before" in admin.submit(form, ADA, password=PASSWORD).text
    assert temporary not in repr(everything_stored(database))
    refused(api.sign(0, password=temporary), 403, "temporary_password")
    signing = {"username": "ada", "password": temporary, "meaning": "accept"}
    assert "cannot sign" in admin.fill("/trials/T/decisions/0/sign", signing).text

    with closing(Reader(server_url)) as ada:
        page = ada.fill("/login?next=/trials/T", username="ada", password=temporary)
        assert "Choose your own password" in page.text
        before = accounts(database)
        assert ada.open("/trials/T/audit.csv").response.url.path == "/account"
        cohort = {"csrf": page.fields["csrf"], "mode": "counts", "patients": "3", "dlts": "0"}
        assert ada.post("/trials/T/cohorts/new", data=cohort).url.path == "/account"
        same = ada.submit(page, password=temporary, new_password=temporary, repeated=temporary)
        assert "Must differ" in same.errors["new_password"]
        assert accounts(database) == before
        ada.submit(page, password=temporary, new_password=OWN, repeated=OWN)
        assert ada.fill("/login?next=/trials/T", username="ada", password=OWN).response.url.path == "/trials/T"
        expect(api.sign(0, password=OWN), 201)

        form = admin.open("/admin/users/ada/password")
        again = secret_on(admin.submit(form, password=PASSWORD))
        assert "sent before" in admin.submit(form, password=PASSWORD).text
        assert ada.open("/").response.url.path == "/login"
    refused(api.sign(0, password=OWN), 403, "wrong_password")
    refused(api.sign(0, password=again), 403, "temporary_password")
    set_password(database, OPERATOR, "ada", PASSWORD)
    expect(api.sign(0))
    assert logged(database, "user")[1:] == [
        ("user.created", "user:admin"),
        ("user.password_changed", "user:ada"),
        ("user.password_reset", "user:admin"),
        ("user.password_changed", "cli:tests"),
    ]


@sqlite_only
def test_a_user_is_changed_disabled_and_enabled_under_the_admin_s_name(api, admin, new_user, database):
    api.register()
    new_user("a+b@c.org", trials=["LATER"])
    path = "/admin/users/a%2Bb%40c.org"
    assert path in admin.open("/admin/users").links
    changes = {"full_name": MARKUP, "role": "viewer", "trial.T": "yes", "other_trials": "U, V", "password": PASSWORD}
    assert stays_text(admin.fill(path, changes))
    changed = get_user(database, OPERATOR, "a+b@c.org")
    assert (changed.full_name, changed.role, changed.trials) == (MARKUP, "viewer", ("LATER", "T", "U", "V"))
    form = admin.open(f"{path}/access")
    for _ in range(2):
        assert "Disabled" in admin.submit(form, password=PASSWORD).text
    assert "Disabled" not in admin.fill(f"{path}/access", password=PASSWORD).text
    assert logged(database)[-3:] == [(f"user.{verb}", "user:admin") for verb in ("updated", "disabled", "enabled")]
    assert all(stays_text(admin.open(each)) for each in (path, f"{path}/access", f"{path}/password", "/admin/log"))
    assert "Trials: LATER, T, U, V" in admin.open("/admin/log?kind=users").text


@sqlite_only
def test_a_form_that_was_left_open_gives_no_rights_back(admin, new_user, database):
    new_user("ben", "admin")
    form = admin.open("/admin/users/ben")
    update_user(database, OPERATOR, "ben", {"role": "viewer"})
    mistyped = admin.submit(form, full_name="Ben B", password="not the password")
    assert "Someone changed this user" in admin.submit(mistyped, password=PASSWORD).text
    assert get_user(database, OPERATOR, "ben").role == "viewer"


@sqlite_only
def test_bad_input_and_a_wrong_password_store_nothing(admin, new_user, database):
    new_user()
    before, ben = accounts(database), {"username": "ben", "full_name": "Ben", "role": "viewer", **ALL_TRIALS}
    for change, field in (
        ({"username": "ADA"}, "username"),
        ({"username": "b n"}, "username"),
        ({"role": ""}, "role"),
        ({"trials": ""}, "trials"),
        ({"trials": "named"}, "trials"),
        ({"other_trials": "T"}, "trials"),
        ({"trials": "named", "other_trials": "a/b"}, "trials"),
        ({"password": ""}, "password"),
        ({"password": "not the password"}, "password"),
    ):
        assert list(admin.fill("/admin/new-user", ben | change).errors) == [field], change
    for tail in ("", "/password", "/access"):
        assert list(admin.fill(f"/admin/users/ada{tail}", password="not the password").errors) == ["password"]
    assert admin.open("/admin/users/a%00").status == 404
    assert accounts(database)["users"] == before["users"]
    added = accounts(database)["audit_events"][len(before["audit_events"]) :]
    assert [event.type for event in added] == ["login.recheck_failed"] * 4


@sqlite_only
@pytest.mark.parametrize(
    ("tail", "change"), [("/access", {}), ("", {"role": "edc"}), ("", {"trials": "named", "other_trials": "T"})]
)
def test_the_last_admin_stays(admin, new_user, database, tail, change):
    new_user("limited", "admin", ["T"])
    before = accounts(database)
    page = admin.fill(f"/admin/users/admin{tail}", change, password=PASSWORD)
    assert (page.status, accounts(database)) == (409, before)
    assert "last enabled admin" in page.text
    new_user("second", "admin")
    assert admin.submit(page, password=PASSWORD).status == 200
    assert not get_user(database, OPERATOR, "admin").manages_accounts
