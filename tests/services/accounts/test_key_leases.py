from contextlib import closing

import pytest

from app.db.database import Database
from app.services.accounts.key_leases import authenticate_and_lease, leased_caller
from app.services.accounts.keys import revoke_key
from app.services.errors import NotAuthenticated
from tests.support.client import OPERATOR
from tests.support.marks import sqlite_only


@sqlite_only
def test_once_a_revocation_has_answered_no_other_process_admits_the_key(database, database_url, new_key, monkeypatch):
    for module in ("keys", "key_leases"):
        monkeypatch.setattr(f"app.services.accounts.{module}.KEY_LEASE_SECONDS", 0.5)
    secret = new_key("edc")
    with closing(Database(database_url)) as elsewhere:
        caller = authenticate_and_lease(elsewhere, secret)
        assert (leased_caller(elsewhere, secret), leased_caller(elsewhere, secret + "0")) == (caller, None)
        revoke_key(database, OPERATOR, "edc")
        assert leased_caller(elsewhere, secret) is None
        with pytest.raises(NotAuthenticated):
            authenticate_and_lease(elsewhere, secret)
