"""API keys. Only a hash is stored, so a key is shown once."""

import json
import secrets
import time
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from app.audit.accounts import account_state, log_account
from app.audit.store import read_events
from app.core.fields import Model, Name
from app.db.columns import now
from app.db.database import Database
from app.db.tables import api_keys
from app.services.access import Caller, Permission, Role, TrialId
from app.services.account_changes import changing_accounts, read_reason
from app.services.errors import Conflict, NotAuthenticated, NotFound
from app.services.hashing import hash_secret

KEY_LEASE_SECONDS = 0.1
"""See key_leases.py."""

_ACTIVE = select(api_keys).where(api_keys.c.revoked_at.is_(None))
_BY_HASH = _ACTIVE.where(api_keys.c.secret_hash == bindparam("secret_hash"))


class NewKey(Model):
    name: Name
    role: Role
    trials: tuple[TrialId, ...] | None = None
    """The only trials that the key may see. None: all."""


class Key(NewKey):
    id: str
    created_at: datetime
    revoked_at: datetime | None

    @property
    def actor(self) -> str:
        return _actor(self.id, self.name)


def _actor(key_id: str, name: str) -> str:
    return f"key:{key_id} ({name})"


def _key(row: Row[Any]) -> Key:
    return Key(
        id=row.id,
        name=row.name,
        role=row.role,
        trials=row.trials and json.loads(row.trials),
        created_at=row.created_at,
        revoked_at=row.revoked_at,
    )


def _insert(connection: Connection, caller: Caller, new: NewKey, reason: str | None = None) -> tuple[Key, str]:
    key = Key(**dict(new), id=secrets.token_hex(6), created_at=now(), revoked_at=None)
    secret = f"dw_{key.id}_{secrets.token_hex(24)}"
    limits = None if key.trials is None else json.dumps(key.trials)
    connection.execute(api_keys.insert(), {**dict(key), "trials": limits, "secret_hash": hash_secret(secret)})
    log_account(connection, caller.actor, "key", "created", key.id, None, reason=read_reason(reason))
    return key, secret


def create_key(
    database: Database, caller: Caller, new: NewKey, once: str | None = None, reason: str | None = None
) -> tuple[Key, str]:
    """The key's record, and the secret to give to its holder."""
    caller.require(Permission.ADMINISTER)
    with changing_accounts(database, once) as connection:
        return _insert(connection, caller, new, reason)


def create_first_admin_key(database: Database, caller: Caller) -> str | None:
    """A secret if the database has never had a key, else None."""
    caller.require(Permission.ADMINISTER)
    with changing_accounts(database) as connection:
        if connection.scalar(select(api_keys.c.id).limit(1)) is not None:
            return None
        return _insert(connection, caller, NewKey(name="first admin", role="admin"))[1]


def list_keys(database: Database, caller: Caller) -> list[Key]:
    caller.require(Permission.ADMINISTER)
    with database.lookup() as connection:
        return [_key(row) for row in connection.execute(select(api_keys).order_by(api_keys.c.created_at))]


def get_key(database: Database, caller: Caller, key_id: str) -> Key:
    for key in list_keys(database, caller):
        if key.id == key_id:
            return key
    raise NotFound("key_not_found", "No key has that id.")


def keys_made_by(database: Database, caller: Caller, actor: str) -> list[Key]:
    """Revoked or not."""
    keys = list_keys(database, caller)
    with database.lookup() as connection:
        made = {
            each["data"].get("name")
            for each in read_events(connection, None, kind="key.created")
            if each["actor"] == actor
        }
    return [key for key in keys if key.id in made]


def find_revoked_key(database: Database, caller: Caller, id_or_name: str) -> Key | None:
    """None if an active key has that id or name too. Of several with one name, the last to be revoked."""
    keys = list_keys(database, caller)
    matches = [key for key in keys if key.id == id_or_name] or [key for key in keys if key.name == id_or_name]
    if any(key.revoked_at is None for key in matches):
        return None
    return max(matches, key=lambda key: key.revoked_at or key.created_at, default=None)


def revoke_key(database: Database, caller: Caller, id_or_name: str, reason: str | None = None) -> Key:
    caller.require(Permission.ADMINISTER)
    with changing_accounts(database) as connection:
        active = [_key(row) for row in connection.execute(_ACTIVE)]
        matches = [key for key in active if key.id == id_or_name] or [key for key in active if key.name == id_or_name]
        if not matches:
            raise NotFound("key_not_found", "No active key has that id or name.")
        if len(matches) > 1:
            ids = ", ".join(key.id for key in matches)
            raise Conflict("ambiguous_key", f"Several keys have that name. Give one of their ids: {ids}.")
        key = matches[0].model_copy(update={"revoked_at": now()})
        before = account_state(connection, "key", key.id)
        connection.execute(api_keys.update().where(api_keys.c.id == key.id), {"revoked_at": key.revoked_at})
        log_account(connection, caller.actor, "key", "revoked", key.id, before, reason=read_reason(reason))
    time.sleep(KEY_LEASE_SECONDS)
    return key


def authenticate(database: Database, secret: str) -> Caller:
    with database.lookup() as connection:
        row = connection.execute(_BY_HASH, {"secret_hash": hash_secret(secret)}).first()
    if row is None:
        raise NotAuthenticated("invalid_key", "The API key is unknown or revoked.")
    limits = None if row.trials is None else frozenset(json.loads(row.trials))
    return Caller(_actor(row.id, row.name), row.role, limits)
