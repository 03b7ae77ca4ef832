"""Named users. One is disabled and never deleted, so that a name in the log always means one person."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator
from sqlalchemy import Connection, Row, select

from app.audit.accounts import account_state, log_account
from app.core.faults import parse
from app.core.fields import Model, Name
from app.db.columns import now
from app.db.database import Database, take_turns
from app.db.tables import password_attempts, sessions, users
from app.services.access import Caller, Permission, Role, TrialId
from app.services.errors import NotFound, conflict
from app.services.hashing import hash_password


def _check_username(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._@+-]*", text.lower()):
        raise ValueError("Must be letters, digits and . _ @ + -, and start with a letter or digit.")
    return text.lower()


class NewUser(Model):
    username: Annotated[Name, AfterValidator(_check_username)]
    full_name: Name
    """As it appears in signatures."""
    role: Role
    trials: tuple[TrialId, ...] | None = None
    """The only trials that the user may see. None: all."""


class User(NewUser):
    created_at: datetime
    disabled_at: datetime | None

    @classmethod
    def of(cls, row: Row[Any]) -> "User":
        fields = {field: getattr(row, field) for field in cls.model_fields}
        return cls(**fields | {"trials": row.trials and json.loads(row.trials)})

    @property
    def caller(self) -> Caller:
        return Caller(f"user:{self.username}", self.role, None if self.trials is None else frozenset(self.trials))


def _columns(user: NewUser) -> dict[str, Any]:
    limits = None if user.trials is None else json.dumps(user.trials)
    return {"username": user.username, "full_name": user.full_name, "role": user.role, "trials": limits}


def create_user(database: Database, caller: Caller, new: NewUser, password: str) -> None:
    caller.require(Permission.ADMINISTER)
    secret_hash = hash_password(password, new.username)
    with database.write() as connection:
        take_turns(connection, "accounts")
        if account_state(connection, "user", new.username) is not None:
            raise conflict("user_exists", "username", f"There is already a user {new.username}.")
        connection.execute(users.insert(), {**_columns(new), "secret_hash": secret_hash, "created_at": now()})
        log_account(connection, caller.actor, "user", "created", new.username, None)


def list_users(database: Database, caller: Caller) -> list[User]:
    caller.require(Permission.ADMINISTER)
    with database.lookup() as connection:
        return [User.of(row) for row in connection.execute(select(users).order_by(users.c.username))]


@contextmanager
def _changing(database: Database, caller: Caller, username: str, verb: str) -> Iterator[tuple[Connection, User]]:
    with database.write() as connection:
        take_turns(connection, "accounts")
        row = connection.execute(select(users).where(users.c.username == username.lower())).first()
        if row is None:
            raise NotFound("user_not_found", f"There is no user {username!r}.")
        before = account_state(connection, "user", row.username)
        yield connection, User.of(row)
        if account_state(connection, "user", row.username) != before:
            log_account(connection, caller.actor, "user", verb, row.username, before)


def _set(connection: Connection, user: User, **columns: Any) -> None:
    connection.execute(users.update().where(users.c.username == user.username), columns)


def _end_sessions(connection: Connection, user: User) -> None:
    connection.execute(sessions.delete().filter_by(username=user.username))


def update_user(database: Database, caller: Caller, username: str, changes: dict[str, Any]) -> None:
    """`changes` holds any of full_name, role and trials."""
    caller.require(Permission.ADMINISTER)
    with _changing(database, caller, username, "updated") as (connection, user):
        fields = {field: getattr(user, field) for field in NewUser.model_fields}
        _set(connection, user, **_columns(parse(NewUser, fields | changes | {"username": user.username})))


def set_disabled(database: Database, caller: Caller, username: str, disabled: bool) -> None:
    caller.require(Permission.ADMINISTER)
    with _changing(database, caller, username, "disabled" if disabled else "enabled") as (connection, user):
        _set(connection, user, disabled_at=(user.disabled_at or now()) if disabled else None)
        if disabled:
            _end_sessions(connection, user)


def set_password(database: Database, caller: Caller, username: str, password: str) -> None:
    """An admin sets anyone's, and a user their own. It also ends a lock-out, and every session."""
    if caller.actor != f"user:{username}":
        caller.require(Permission.ADMINISTER)
    secret_hash = hash_password(password, username)
    with _changing(database, caller, username, "password_changed") as (connection, user):
        _set(connection, user, secret_hash=secret_hash)
        _end_sessions(connection, user)
        connection.execute(password_attempts.delete().where(password_attempts.c.username == user.username))
