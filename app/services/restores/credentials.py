"""The ways in and out that a backup would revive: keys, users, webhooks and REDCap links."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlsplit

from sqlalchemy import Connection, select

from app.audit.store import read_events
from app.db.tables import api_keys, redcap_connectors, users
from app.db.webhook_tables import webhooks

Kind = Literal["key", "user", "webhook", "redcap"]
Rows = dict[tuple[Kind, str], Mapping[Any, Any]]

# Only columns that every release has had, since the replaced database may be of any. The first is the name.
_COLUMNS: dict[Kind, tuple[Any, ...]] = {
    "key": tuple(api_keys.c["id", "name", "role", "trials", "revoked_at"]),
    "user": tuple(users.c["username", "full_name", "role", "trials", "secret_hash", "disabled_at"]),
    "webhook": tuple(webhooks.c["id", "url", "trials", "enabled"]),
    "redcap": tuple(redcap_connectors.c["trial_id", "trigger_hash"]),
}
_ENDED = {"key": "revoked", "user": "disabled", "webhook": "disabled"}


@dataclass(frozen=True)
class Credential:
    """One that works in the backup."""

    kind: Kind
    name: str
    about: str
    objection: str | None = None
    """What had become of it in the replaced database, if that speaks against keeping it."""
    alias: str | None = None
    """A key's own name."""

    def __str__(self) -> str:
        return f"{'REDCap link of' if self.kind == 'redcap' else self.kind} {self.name}"


def read_rows(connection: Connection) -> Rows:
    # Counted in the log, since a webhook's stored secret also changes whenever it is encrypted.
    new_secrets = Counter(
        each["data"]["name"] for each in read_events(connection, None, kind="webhook.secret_replaced")
    )
    return {
        (kind, row[columns[0].name]): {**row, "new_secrets": new_secrets[row.get("id")]}
        for kind, columns in _COLUMNS.items()
        for row in connection.execute(select(*columns).order_by(columns[0])).mappings()
    }


def _works(row: Mapping[Any, Any]) -> bool:
    return bool(row.get("enabled", True)) and not (row.get("revoked_at") or row.get("disabled_at"))


def _scope(row: Mapping[Any, Any]) -> str:
    return "all trials" if row["trials"] is None else ", ".join(json.loads(row["trials"]))


def _about(kind: Kind, row: Mapping[Any, Any]) -> str:
    if kind == "redcap":
        return "its token and its trigger"
    if kind == "webhook":
        return f"{urlsplit(row['url']).netloc}; {_scope(row)}"  # The rest of the URL may be a secret.
    return f"{row.get('name') or row['full_name']}; {row['role']}; {_scope(row)}"


def _objection(kind: Kind, then: Mapping[Any, Any], later: Mapping[Any, Any] | None) -> str | None:
    if later is None:
        return "removed since the backup"
    if not _works(later):
        return f"{_ENDED[kind]} since the backup"
    if then["new_secrets"] != later["new_secrets"]:
        return "given another secret since the backup"
    if kind == "user" and (then["role"], then["trials"]) != (later["role"], later["trials"]):
        return f"changed since the backup, to {later['role']}; {_scope(later)}"
    return (
        "stopped or connected anew since the backup" if then.get("trigger_hash") != later.get("trigger_hash") else None
    )


def credentials_in(backup: Rows, replaced: Rows | None) -> Iterator[Credential]:
    for (kind, name), row in backup.items():
        if _works(row):
            objection = None if replaced is None else _objection(kind, row, replaced.get((kind, name)))
            yield Credential(kind, name, _about(kind, row), objection, row.get("name"))


def made_since(backup: Rows, replaced: Rows) -> Iterator[Credential]:
    for (kind, name), row in replaced.items():
        if (kind, name) not in backup and _works(row):
            yield Credential(kind, name, _about(kind, row))


def changed_passwords(backup: Rows, replaced: Rows) -> Iterator[str]:
    for (kind, name), row in backup.items():
        if kind == "user" and replaced.get((kind, name), row)["secret_hash"] != row["secret_hash"]:
            yield name
