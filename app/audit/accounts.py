"""The log of keys, users and webhooks. Each event holds the account as it then stood."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, select

from app.audit.events import Event, timestamp
from app.audit.failures import Failure
from app.audit.store import end_of_chain, insert_events, read_events
from app.db.columns import now
from app.db.database import take_turns
from app.db.tables import api_keys, users
from app.db.webhook_tables import webhooks
from app.trial.happenings import Data

Kind = Literal["key", "user", "webhook"]
_TABLES = {"key": (api_keys, api_keys.c.id), "user": (users, users.c.username), "webhook": (webhooks, webhooks.c.id)}
_COLUMNS = {
    "key": ("id", "name", "role", "trials", "created_at", "revoked_at"),
    "user": ("username", "full_name", "role", "trials", "created_at", "disabled_at"),
    "webhook": ("id", "trials", "enabled", "disabled_reason", "created_by", "created_at"),
}
# Release 1.0.0 logged no webhook. From the first event that has this field, the log answers for all of them.
_COVERS_WEBHOOKS = "covers_webhooks"


def _state(kind: str, row: Mapping[Any, Any]) -> Data:
    state = {name: timestamp(row[name]) if isinstance(row[name], datetime) else row[name] for name in _COLUMNS[kind]}
    state["trials"] = row["trials"] and json.loads(row["trials"])
    if kind == "webhook":
        # A URL's path or query may be its receiver's secret, so they are only hashed, with the signing secret.
        state |= {"receiver": re.split(r"(?<![:/])[/?#]", row["url"])[0], "events": json.loads(row["events"])}
        return state | {"credential": _hash(f"{row['secret']} {row['url']}")}
    # Left out unless it is set, as the events of release 1.0.0 lack it.
    if row.get("must_change_password"):
        state["must_change_password"] = True
    # A hash of the stored hash: it shows a swapped secret, and is of no use for guessing one.
    return state | {"credential": _hash(str(row["secret_hash"]))}


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def account_state(connection: Connection, kind: Kind, name: str) -> Data | None:
    table, key = _TABLES[kind]
    row = connection.execute(select(table).where(key == name)).mappings().first()
    return None if row is None else _state(kind, row)


def take_the_log(connection: Connection) -> None:
    """Holds up its other writers. Call it before a change, and before locking any row."""
    take_turns(connection, "accounts")
    latest = list(read_events(connection, None, after=end_of_chain(connection, None).length - 1))
    if not any(_COVERS_WEBHOOKS in event["data"] for event in latest):
        for name in connection.scalars(select(webhooks.c.id).order_by(webhooks.c.id)).all():
            log_account(connection, "system", "webhook", "found", name, None)


def log_account(
    connection: Connection, actor: str, kind: Kind, verb: str, name: str, before: Data | None, **details: str
) -> None:
    """Call after the change, in its transaction, having taken the log."""
    after = account_state(connection, kind, name)
    data = {"name": name, "before": before, "after": after, **details, _COVERS_WEBHOOKS: True}
    insert_events(connection, [end_of_chain(connection, None).append(f"{kind}.{verb}", data, actor, now())])


def log_service_event(connection: Connection, actor: str, kind: str, details: Data) -> None:
    """One that concerns no single account. Call it having taken the log."""
    data = {"name": "", "before": None, "after": None, **details, _COVERS_WEBHOOKS: True}
    insert_events(connection, [end_of_chain(connection, None).append(kind, data, actor, now())])


class AccountsProjection:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Event] = {}
        self._covers_webhooks = False

    def add(self, event: Event) -> None:
        account = event.type.partition(".")[0], event.data["name"]
        earlier = self._latest.get(account)
        if event.data["before"] != (earlier and earlier.data["after"]):
            raise ValueError(f"The {account[0]} {account[1]} had been changed outside the log.")
        self._latest[account] = event
        self._covers_webhooks |= _COVERS_WEBHOOKS in event.data

    def differences(self, connection: Connection) -> Iterator[Failure]:
        stored = {
            (kind, row[key.name]): _state(kind, row)
            for kind, (table, key) in _TABLES.items()
            if kind != "webhook" or self._covers_webhooks
            for row in connection.execute(select(table)).mappings()
        }
        for kind, name in sorted(stored.keys() - self._latest.keys()):
            yield Failure.in_tables(None, f"The {kind} {name} is in no event.")
        for (kind, name), event in self._latest.items():
            if stored.get((kind, name)) != event.data["after"]:
                yield Failure.in_tables(event.sequence, f"The stored {kind} {name} differs from the log.")
