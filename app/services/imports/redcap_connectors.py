"""Connecting a trial to a REDCap project, and what triggers a pull."""

import json
import re
import secrets
from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr
from sqlalchemy import select

from app.core.faults import invalid
from app.core.fields import WHOLE, Model
from app.db.columns import now
from app.db.database import Database
from app.db.tables import redcap_connectors
from app.services.access import Caller, Permission
from app.services.errors import NotFound
from app.services.hashing import hash_secret
from app.services.journal import changing
from app.services.outbound import Url, require_allowed_url
from app.services.trial_store import Revisions, StoredTrial, reading, trial_row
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


def sync_error(last_error: str | None, next_pull_at: datetime | None) -> str | None:
    """With no worker running, no pull fails, and yet the data go stale."""
    is_overdue = next_pull_at is not None and now() - next_pull_at > _OVERDUE
    return last_error or ("A pull from REDCap is overdue. Check that a worker is running." if is_overdue else None)


def connector_status(trial: StoredTrial) -> RedcapConnector | None:
    row = trial.row.redcap and trial.connection.execute(select(redcap_connectors).filter_by(trial_id=trial.id)).first()
    if not row:
        return None
    error = sync_error(row.last_error, row.next_pull_at)
    return RedcapConnector(
        **json.loads(trial.row.redcap),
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


def connect(
    database: Database,
    settings: Settings,
    caller: Caller,
    trial_id: str,
    new: NewRedcapConnector,
    revisions: Revisions = None,
) -> CreatedRedcapConnector:
    """Replaces any earlier connector, and its trigger. The first pull is due at once."""
    caller.require(Permission.CONNECT, trial_id)
    require_allowed_url(new.url, settings)
    if "?" in new.url:
        raise invalid("url", "Must have no query: the address is kept in the audit log.")
    secret = secrets.token_urlsafe(24)
    with changing(database, caller, Permission.CONNECT, trial_id) as trial:
        trial.require_revision(revisions)
        data = {"before": json.loads(trial.row.redcap or "null"), "after": new.model_dump(exclude={"token"})}
        trial.log(Happening(happenings.REDCAP_CONNECTED, data))
        trial.connection.execute(redcap_connectors.delete().filter_by(trial_id=trial_id))
        row = {"trial_id": trial_id, "token": new.token.get_secret_value(), "trigger_hash": hash_secret(secret)}
        trial.connection.execute(redcap_connectors.insert(), {**row, "next_pull_at": now()})
        status = connector_status(StoredTrial(trial.connection, trial_row(trial.connection, trial_id)))
    assert status is not None
    return CreatedRedcapConnector(**dict(status), trigger_path=f"/hooks/redcap/{secret}")


def disconnect(database: Database, caller: Caller, trial_id: str, revisions: Revisions = None) -> None:
    with changing(database, caller, Permission.CONNECT, trial_id) as trial:
        if trial.row.redcap is None:
            raise not_connected()
        trial.require_revision(revisions)
        trial.log(Happening(happenings.REDCAP_DISCONNECTED, {"before": json.loads(trial.row.redcap), "after": None}))
        trial.connection.execute(redcap_connectors.delete().filter_by(trial_id=trial_id))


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
