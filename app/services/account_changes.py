"""The transaction of whatever the accounts log records."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, select

from app.audit.accounts import take_the_log
from app.core.faults import parse
from app.core.fields import Model, Reason
from app.db.columns import now
from app.db.database import Database
from app.db.tables import requests
from app.services.errors import Conflict
from app.services.hashing import hash_secret

ALREADY_DONE = "already_done"


class _Explained(Model):
    reason: Reason | None


def read_reason(text: str | None) -> str | None:
    """None if it is blank. Raises InvalidInput against the field `reason`."""
    return parse(_Explained, {"reason": (text or "").strip() or None}).reason


@contextmanager
def changing_accounts(database: Database, once: str | None = None) -> Iterator[Connection]:
    """Such changes take turns. `once` names a request that must not be carried out twice, as it makes a secret."""
    with database.write() as connection:
        take_the_log(connection)
        if once is not None:
            _claim(connection, hash_secret(once))
        yield connection


def _claim(connection: Connection, key_hash: str) -> None:
    if connection.scalar(select(requests.c.number).filter_by(key_hash=key_hash)) is not None:
        raise Conflict(ALREADY_DONE, "That was already done, and its secret cannot be shown again.")
    row = {"trial_id": "", "fingerprint": key_hash, "key_hash": key_hash, "created": True, "created_at": now()}
    connection.execute(requests.insert(), row)
