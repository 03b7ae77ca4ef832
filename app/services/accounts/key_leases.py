"""A key that was looked up is trusted for a moment, which saves a busy server a query for each request.

Revoking waits that moment out. So once it has answered, no process admits the key.
"""

import time
from weakref import WeakKeyDictionary

from app.db.database import Database
from app.services.access import Caller
from app.services.accounts.keys import KEY_LEASE_SECONDS, authenticate
from app.services.hashing import hash_secret

_leases: WeakKeyDictionary[Database, dict[str, tuple[Caller, float]]] = WeakKeyDictionary()


def leased_caller(database: Database, secret: str) -> Caller | None:
    caller, ends = _leases.get(database, {}).get(hash_secret(secret), (None, 0.0))
    return caller if time.monotonic() < ends else None


def authenticate_and_lease(database: Database, secret: str) -> Caller:
    ends = time.monotonic() + KEY_LEASE_SECONDS  # From before the query, which may be slow to come back.
    caller = authenticate(database, secret)
    _leases.setdefault(database, {})[hash_secret(secret)] = caller, ends
    return caller
