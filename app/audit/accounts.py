"""The log of keys, users and roles. Each event holds the account as it then stood."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, select

from app.audit.events import Event, timestamp
from app.audit.failures import Failure
from app.audit.store import end_of_chain, insert_events
from app.db.columns import now
from app.db.tables import api_keys, users
from app.trial.happenings import Data

Kind = Literal["key", "user"]
_TABLES = {"key": (api_keys, api_keys.c.id), "user": (users, users.c.username)}
_COLUMNS = {
    "key": ("id", "name", "role", "trials", "created_at", "revoked_at"),
    "user": ("username", "full_name", "role", "trials", "created_at", "disabled_at"),
}


def _state(kind: str, row: Mapping[Any, Any]) -> Data:
    state = {name: timestamp(row[name]) if isinstance(row[name], datetime) else row[name] for name in _COLUMNS[kind]}
    state["trials"] = row["trials"] and json.loads(row["trials"])
    # A hash of the stored hash: it shows a swapped secret, and is of no use for guessing one.
    return state | {"credential": hashlib.sha256(str(row["secret_hash"]).encode()).hexdigest()}


def account_state(connection: Connection, kind: Kind, name: str) -> Data | None:
    table, key = _TABLES[kind]
    row = connection.execute(select(table).where(key == name)).mappings().first()
    return None if row is None else _state(kind, row)


def log_account(connection: Connection, actor: str, kind: Kind, verb: str, name: str, before: Data | None) -> None:
    """Call after the change, in its transaction, having taken turns on "accounts"."""
    data = {"name": name, "before": before, "after": account_state(connection, kind, name)}
    insert_events(connection, [end_of_chain(connection, None).append(f"{kind}.{verb}", data, actor, now())])


class AccountsProjection:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Event] = {}

    def add(self, event: Event) -> None:
        account = event.type.partition(".")[0], event.data["name"]
        earlier = self._latest.get(account)
        if event.data["before"] != (earlier and earlier.data["after"]):
            raise ValueError(f"The {account[0]} {account[1]} had been changed outside the log.")
        self._latest[account] = event

    def differences(self, connection: Connection) -> Iterator[Failure]:
        stored = {
            (kind, row[key.name]): _state(kind, row)
            for kind, (table, key) in _TABLES.items()
            for row in connection.execute(select(table)).mappings()
        }
        for kind, name in sorted(stored.keys() - self._latest.keys()):
            yield Failure.in_tables(None, f"The {kind} {name} is in no event.")
        for (kind, name), event in self._latest.items():
            if stored.get((kind, name)) != event.data["after"]:
                yield Failure.in_tables(event.sequence, f"The stored {kind} {name} differs from the log.")
