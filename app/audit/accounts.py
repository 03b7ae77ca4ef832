"""The log of keys, users, logins, webhooks and simulations' results. Each event holds its subject as it then stood."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, get_args

from sqlalchemy import Connection, select

from app.audit import discrepancies
from app.audit.account_states import Kind, account_state, account_states, fingerprint
from app.audit.events import Event
from app.audit.failures import Failure
from app.audit.replay import Mismatch
from app.audit.store import end_of_chain, insert_events, read_events
from app.db.columns import now
from app.db.database import take_turns
from app.db.tables import sessions
from app.trial.happenings import Data

__all__ = ["AccountsProjection", "account_state", "log_account", "log_occurrence", "take_the_log"]

LOGGED_IN, LOGGED_OUT, LOGIN_FAILED = "login.succeeded", "login.ended", "login.failed"
RECHECK_FAILED, SIGNATURE_FAILED = "login.recheck_failed", "signature.failed"
TRIGGERS_RESTORED, TOKEN_ENCRYPTED = "triggers.restored", "secrets.token_encrypted"

# Release 1.0.0 logged neither. From the first event that has its field, the log answers for all of that kind.
_COVERS: dict[Kind, str] = {"webhook": "covers_webhooks", "simulation": "covers_results"}


def take_the_log(connection: Connection) -> None:
    """Holds up its other writers. Call it before a change, and before locking any row."""
    take_turns(connection, "accounts")
    for kind in _not_yet_covered(connection):
        for name, state in list(account_states(connection, kind)):
            _append(connection, "system", f"{kind}.found", name, after=state)


def _not_yet_covered(connection: Connection) -> list[Kind]:
    latest = list(read_events(connection, None, after=end_of_chain(connection, None).length - 1))
    return [kind for kind, field in _COVERS.items() if not any(field in event["data"] for event in latest)]


def is_covered(connection: Connection, kind: Kind) -> bool:
    """Whether the log answers for every record of this kind."""
    return kind not in _not_yet_covered(connection)


def log_account(
    connection: Connection, actor: str, kind: Kind, verb: str, name: str, before: Data | None, **details: str | None
) -> None:
    """Call after the change, in its transaction, having taken the log. A detail that is None is left out."""
    given = {field: value for field, value in details.items() if value is not None}
    _append(connection, actor, f"{kind}.{verb}", name, before, account_state(connection, kind, name), given)


def log_occurrence(connection: Connection, actor: str, kind: str, name: str, **details: Any) -> None:
    """For what changes no account, such as a login. Call it having taken the log."""
    _append(connection, actor, kind, name, details=details)


def _append(
    connection: Connection,
    actor: str,
    kind: str,
    name: str,
    before: Data | None = None,
    after: Data | None = None,
    details: Data | None = None,
) -> None:
    # Programs written for release 1.0.0 expect these three in every event.
    data = {"name": name, "before": before, "after": after, **(details or {}), **dict.fromkeys(_COVERS.values(), True)}
    insert_events(connection, [end_of_chain(connection, None).append(kind, data, actor, now())])


def login_id(token_hash: str) -> str:
    return fingerprint(token_hash)[:16]


class AccountsProjection:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Event] = {}
        self._covered = set(get_args(Kind)) - set(_COVERS)
        self._logins: set[tuple[str, str]] = set()
        self._logs_logins_from: datetime | None = None

    def add(self, event: Event) -> None:
        kind, data = event.type.partition(".")[0], event.data
        self._covered |= {each for each, field in _COVERS.items() if field in data}
        # The release that first covered results was the first to log logins.
        if self._logs_logins_from is None and "simulation" in self._covered:
            self._logs_logins_from = event.time
        if event.type == LOGGED_IN:
            self._logins.add((data["name"], data["login"]))
        elif event.type == LOGGED_OUT:
            self._logins.discard((data["name"], data["login"]))
        elif kind in get_args(Kind):
            earlier = self._latest.get((kind, data["name"]))
            # Even if it fails, so that what follows is not blamed for the same change.
            self._latest[kind, data["name"]] = event
            if data["before"] != (logged := earlier.data["after"] if earlier else None):
                raise Mismatch(discrepancies.changed_between_events(kind, data["name"], logged, data["before"]))

    def differences(self, connection: Connection) -> Iterator[Failure]:
        stored = {(kind, name): state for kind in self._covered for name, state in account_states(connection, kind)}
        for kind, name in sorted(stored.keys() - self._latest.keys()):
            yield Failure.in_tables(None, discrepancies.account_differs(kind, name, None, stored[kind, name]))
        for (kind, name), event in self._latest.items():
            if (found := stored.get((kind, name))) != event.data["after"]:
                detail = discrepancies.account_differs(kind, name, event.data["after"], found)
                yield Failure.in_tables(event.sequence, detail)
        if self._logs_logins_from is not None:
            for row in connection.execute(select(sessions).where(sessions.c.started_at >= self._logs_logins_from)):
                if (row.username, login_id(row.token_hash)) not in self._logins:
                    yield Failure.in_tables(None, discrepancies.unlogged_login(row.username))
