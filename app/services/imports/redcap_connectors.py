"""Connecting a trial to a REDCap project, and what triggers a pull."""

import base64
import hmac
import json
import re
import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, SecretStr
from sqlalchemy import Connection, Row, select

from app.audit.store import read_events
from app.core.faults import invalid
from app.core.fields import WHOLE, Model
from app.db.columns import now
from app.db.database import Database
from app.db.tables import redcap_connectors, trials
from app.services.access import Caller, Permission
from app.services.encryption import Keyring
from app.services.errors import NotFound, no_such_trial
from app.services.hashing import hash_secret
from app.services.imports.failing_sources import note_recovery
from app.services.imports.redcap_tokens import ERASED, token_place
from app.services.journal import change_trial
from app.services.outbound import Url, require_allowed_url
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading, trial_row
from app.settings import Settings
from app.trial import happenings
from app.trial.happenings import Happening

# A burst of saves makes one pull, which keeps far below the request rate at which REDCap bans an address.
TRIGGER_DELAY = timedelta(seconds=2)

_OVERDUE = timedelta(minutes=10)


def _check_token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]{16,256}", token.get_secret_value()):
        raise ValueError("Must be the project's API token, which is usually 32 hexadecimal digits.")
    return token


class RedcapSettings(Model):
    url: Url
    """The API's address, such as `https://redcap.example.org/api/`."""
    pull_every_seconds: Annotated[int, Field(strict=True, ge=10, le=86_400), WHOLE] = 300
    """REDCap never repeats a trigger, and sends none for imported data."""


class NewRedcapConnector(RedcapSettings):
    token: Annotated[SecretStr, AfterValidator(_check_token)]


class RedcapConnector(RedcapSettings):
    status: Literal["not_yet_pulled", "ok", "failed"]
    last_attempt_at: datetime | None
    last_success_at: datetime | None
    last_error: str | None
    warnings: tuple[str, ...]
    """From the last pull that succeeded, such as subjects that REDCap lacks."""
    next_pull_at: datetime


class CreatedRedcapConnector(RedcapConnector):
    trigger_path: str
    """Put this server's address and this path in REDCap's Data Entry Trigger. It is a secret, shown only now."""


@dataclass(frozen=True)
class Link:
    trial_id: str
    title: str | None
    connector: RedcapConnector | None
    connected_by: str | None
    """Who gave its token, and was shown its trigger."""
    holds_the_dose: bool
    """A pull has failed, so the dose in force may not rise."""
    is_stopped: bool = False
    """Its token was erased."""


class _Connection(Model):
    status: RedcapConnector
    seed: str


def sync_error(last_error: str | None, next_pull_at: datetime | None) -> str | None:
    """With no worker running, no pull fails, and yet the data go stale."""
    is_overdue = next_pull_at is not None and now() - next_pull_at > _OVERDUE
    return last_error or ("A pull from REDCap is overdue. Check that a worker is running." if is_overdue else None)


def connector_status(trial: StoredTrial) -> RedcapConnector | None:
    row = trial.row.redcap and trial.connection.execute(select(redcap_connectors).filter_by(trial_id=trial.id)).first()
    return _status(trial.row.redcap, row) if row else None


def _status(stored_settings: str, row: Row[Any]) -> RedcapConnector:
    error = sync_error(row.last_error, row.next_pull_at)
    return RedcapConnector(
        **json.loads(stored_settings),
        last_error=error,
        status="failed" if error else "ok" if row.last_success_at else "not_yet_pulled",
        **{name: getattr(row, name) for name in ("last_attempt_at", "last_success_at", "next_pull_at")},
        warnings=json.loads(row.warnings or "[]"),
    )


def not_connected() -> NotFound:
    return NotFound("redcap_not_connected", "This trial has no REDCap connector.")


def get_connector(database: Database, caller: Caller, trial_id: str) -> RedcapConnector:
    with reading(database, caller, trial_id) as trial:
        if (status := connector_status(trial)) is None:
            raise not_connected()
        return status


def list_links(database: Database, caller: Caller, trial_id: str | None = None) -> list[Link]:
    """One for each trial that the caller sees, connected or not; or for this one alone."""
    caller.require(Permission.CONNECT, trial_id)
    query = select(trials.c.id, trials.c.title, trials.c.redcap, trials.c.source_ceiling, redcap_connectors)
    query = query.outerjoin_from(trials, redcap_connectors).order_by(trials.c.id)
    with database.read() as connection:
        rows = connection.execute(query if trial_id is None else query.where(trials.c.id == trial_id)).all()
        return [_link(connection, row) for row in rows if caller.sees(row.id)]


def _link(connection: Connection, row: Row[Any]) -> Link:
    if not row.redcap or row.trial_id is None:
        return Link(row.id, row.title, None, None, holds_the_dose=False)
    events = read_events(connection, row.id, kind=happenings.REDCAP_CONNECTED)
    actors = [None, *(event["actor"] for event in events if "keeps_secrets" not in event["data"])]
    return Link(
        row.id, row.title, _status(row.redcap, row), actors[-1], row.source_ceiling is not None, row.token == ERASED
    )


def get_link(database: Database, caller: Caller, trial_id: str) -> Link:
    for link in list_links(database, caller, trial_id):
        return link
    raise no_such_trial(trial_id)


def connect(
    database: Database,
    settings: Settings,
    caller: Caller,
    trial_id: str,
    new: NewRedcapConnector,
    terms: Terms = PLAINLY,
) -> CreatedRedcapConnector:
    """Replaces any earlier connector, and its trigger. The first pull is due at once."""
    caller.require(Permission.CONNECT, trial_id)
    require_allowed_url(new.url, settings)
    if "?" in new.url:
        raise invalid("url", "Must have no query: the address is kept in the audit log.")
    token = new.token.get_secret_value()

    def trigger_secret(seed: str) -> str:
        """Derived from the token, so that the answer which is kept for an Idempotency-Key need not hold it."""
        return base64.urlsafe_b64encode(hmac.digest(token.encode(), seed.encode(), "sha256")[:24]).decode()

    def apply(trial: TrialChange) -> Written[_Connection]:
        trial.require_unchanged()
        seed = secrets.token_urlsafe(24)
        data = {"before": json.loads(trial.row.redcap or "null"), "after": new.model_dump(exclude={"token"})}
        (event,) = trial.log(Happening(happenings.REDCAP_CONNECTED, data))
        trial.connection.execute(redcap_connectors.delete().filter_by(trial_id=trial_id))
        stored = Keyring.of(settings).encrypt(token, token_place(trial_id))
        row = {"trial_id": trial_id, "token": stored, "trigger_hash": hash_secret(trigger_secret(seed))}
        trial.connection.execute(redcap_connectors.insert(), {**row, "next_pull_at": now()})
        status = connector_status(StoredTrial(trial.connection, trial_row(trial.connection, trial_id)))
        return Written(_Connection(status=status, seed=seed), event.sequence)

    content = new.model_dump(exclude={"token"}), hash_secret(token)
    made = change_trial(
        database, Request(caller.actor, trial_id, "connection", content, _Connection, terms), apply
    ).answer
    path = "" if terms.dry_run else f"/hooks/redcap/{trigger_secret(made.seed)}"
    return CreatedRedcapConnector(**dict(made.status), trigger_path=path)


def reschedule(database: Database, caller: Caller, trial_id: str, new: RedcapSettings, terms: Terms = PLAINLY) -> None:
    """Changes how often it pulls. The token and the trigger stay."""
    caller.require(Permission.CONNECT, trial_id)

    def apply(trial: TrialChange) -> Written[Model]:
        if trial.row.redcap is None:
            raise not_connected()
        before = json.loads(trial.row.redcap)
        if new.url != before["url"]:
            # Or anyone who may connect could have the stored token sent to a server of theirs.
            raise invalid("token", "Enter the token again: the stored one is never sent to another address.")
        if new.model_dump() == before:
            return Written(Model(), trial.row.revision, created=False)
        trial.require_unchanged()
        data = {"before": before, "after": new.model_dump(), "keeps_secrets": True}
        (event,) = trial.log(Happening(happenings.REDCAP_CONNECTED, data))
        due = now() + timedelta(seconds=new.pull_every_seconds)
        later = redcap_connectors.update().filter_by(trial_id=trial_id).where(redcap_connectors.c.next_pull_at > due)
        trial.connection.execute(later, {"next_pull_at": due})
        return Written(Model(), event.sequence)

    change_trial(database, Request(caller.actor, trial_id, "rescheduling", new, Model, terms), apply)


def disconnect(database: Database, caller: Caller, trial_id: str, terms: Terms = PLAINLY) -> None:
    caller.require(Permission.CONNECT, trial_id)

    def apply(trial: TrialChange) -> Written[Model]:
        if trial.row.redcap is None:
            raise not_connected()
        trial.require_unchanged()
        note_recovery(trial)
        (event,) = trial.log(
            Happening(happenings.REDCAP_DISCONNECTED, {"before": json.loads(trial.row.redcap), "after": None})
        )
        trial.connection.execute(redcap_connectors.delete().filter_by(trial_id=trial_id))
        return Written(Model(), event.sequence)

    change_trial(database, Request(caller.actor, trial_id, "disconnection", None, Model, terms), apply)


def trigger(database: Database, secret: str) -> None:
    """Brings the next pull forward. Nothing that REDCap posted is used: anyone could have written it."""
    own = redcap_connectors.c.trigger_hash == hash_secret(secret)
    # Looked up first, so that a stranger's guesses take no write lock.
    with database.lookup() as connection:
        if connection.execute(select(redcap_connectors.c.trial_id).where(own)).first() is None:
            raise NotFound("not_found", "There is no such trigger.")
    soon = now() + TRIGGER_DELAY
    with database.write() as connection:
        connection.execute(
            redcap_connectors.update().where(own, redcap_connectors.c.next_pull_at > soon), {"next_pull_at": soon}
        )
