"""The transaction of a change to a key, a user or a webhook."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, select

from app.audit.accounts import take_the_log
from app.db.columns import now
from app.db.database import Database
from app.db.tables import requests
from app.services.errors import Conflict
from app.services.hashing import hash_secret

ALREADY_DONE = "already_done"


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
