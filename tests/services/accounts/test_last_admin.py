import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from app.services.accounts import users
from app.services.errors import Conflict
from tests.support.client import OPERATOR
from tests.support.marks import postgresql_only, sqlite_only


@postgresql_only
def test_two_admins_cannot_remove_each_other_at_once(database, new_user, monkeypatch):
    for name in ("ann", "ben"):
        new_user(name, "admin")
    ann, ben = (user.caller for user in users.list_users(database, OPERATOR))
    both_have_checked, check = threading.Barrier(2), users._require_an_admin

    def check_and_linger(*arguments):
        """Unless they take turns, each commits having seen the other as an admin still."""
        check(*arguments)
        with suppress(threading.BrokenBarrierError):
            both_have_checked.wait(0.3)

    monkeypatch.setattr(users, "_require_an_admin", check_and_linger)
    with ThreadPoolExecutor(2) as pool:
        tries = [
            pool.submit(users.set_disabled, database, ann, "ben", True),
            pool.submit(users.update_user, database, ben, "ann", {"trials": ["T"]}),
        ]
    (refusal,) = filter(None, (each.exception() for each in tries))
    assert isinstance(refusal, Conflict)
    assert refusal.code == "last_admin"
    assert sum(user.manages_accounts for user in users.list_users(database, OPERATOR)) == 1


@sqlite_only
def test_a_command_may_remove_the_last_admin_and_says_so(database, new_user, doseward):
    for name in ("ann", "ben"):
        new_user(name, "admin")
    assert doseward("users", "update", "ann", "--role", "viewer").stderr == ""
    assert "no enabled admin" in doseward("users", "disable", "ben").stderr
    assert not any(user.manages_accounts for user in users.list_users(database, OPERATOR))
