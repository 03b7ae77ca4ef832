"""A key, user, webhook or simulation as the accounts log holds it. It has no secret, and needs no secret key."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, select

from app.audit.events import timestamp
from app.db.tables import api_keys, simulation_results, simulations, users
from app.db.webhook_tables import webhooks
from app.trial.happenings import Data

Kind = Literal["key", "user", "webhook", "simulation"]
_SOURCES: dict[Kind, tuple[Any, Any]] = {
    "key": (select(api_keys), api_keys.c.id),
    "user": (select(users), users.c.username),
    "webhook": (select(webhooks), webhooks.c.id),
    "simulation": (select(simulations, simulation_results.c.results).join(simulation_results), simulations.c.id),
}
_COLUMNS = {
    "key": ("id", "name", "role", "trials", "created_at", "revoked_at"),
    "user": ("username", "full_name", "role", "trials", "created_at", "disabled_at"),
    "webhook": ("id", "trials", "enabled", "disabled_reason", "created_by", "created_at"),
    "simulation": ("id", "title", "trial_id", "status", "created_by", "created_at"),
}


def receiver_of(url: str) -> str:
    """Its scheme, host and port. The path or the query may be the receiver's secret."""
    return re.split(r"(?<![:/])[/?#]", url)[0]


def fingerprint(text: object) -> str:
    return hashlib.sha256(str(text).encode()).hexdigest()


def _state(kind: Kind, row: Mapping[Any, Any]) -> Data:
    state = {name: timestamp(row[name]) if isinstance(row[name], datetime) else row[name] for name in _COLUMNS[kind]}
    if kind == "simulation":
        return state | {"study_sha256": fingerprint(row["study"]), "results_sha256": fingerprint(row["results"])}
    state["trials"] = row["trials"] and json.loads(row["trials"])
    if kind == "webhook":
        state |= {"receiver": receiver_of(row["url"]), "events": json.loads(row["events"])}
        # Of what is stored, encrypted or not. So encrypting it is a change, and is logged as one.
        return state | {"credential": fingerprint(f"{row['secret']} {row['url']}")}
    # Left out unless it is set, as the events of release 1.0.0 lack it.
    if row.get("must_change_password"):
        state["must_change_password"] = True
    # A hash of the stored hash: it shows a swapped secret, and is of no use for guessing one.
    return state | {"credential": fingerprint(row["secret_hash"])}


def account_state(connection: Connection, kind: Kind, name: str) -> Data | None:
    query, key = _SOURCES[kind]
    row = connection.execute(query.where(key == name)).mappings().first()
    return None if row is None else _state(kind, row)


def results_with_state(connection: Connection, simulation_id: str) -> tuple[str, Data | None]:
    """From one row, so that what is checked is what is shown. The state is None if there are no results."""
    query, key = _SOURCES["simulation"]
    row = connection.execute(query.where(key == simulation_id)).mappings().first()
    return ("", None) if row is None else (str(row["results"]), _state("simulation", row))


def account_states(connection: Connection, kind: Kind) -> Iterator[tuple[str, Data]]:
    query, key = _SOURCES[kind]
    # A few rows at a time, because results are large.
    for row in connection.execute(query.order_by(key).execution_options(yield_per=20)).mappings():
        yield row[key.name], _state(kind, row)
