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
from app.core.faults import invalid, parse
from app.core.fields import Model, Name
from app.db.columns import now
from app.db.database import Database
from app.db.tables import sessions, users
from app.services.access import Caller, Permission, Role, TrialId
from app.services.account_changes import changing_accounts, read_reason
from app.services.accounts.failed_logins import end_lock_out
from app.services.errors import Conflict, NotFound, conflict
from app.services.hashing import hash_password, new_password, password_matches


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
    must_change_password: bool
    """An admin set it, and so knows it. It serves only to choose another."""

    @classmethod
    def of(cls, row: Row[Any]) -> "User":
        fields = {field: getattr(row, field) for field in cls.model_fields}
        return cls(**fields | {"trials": row.trials and json.loads(row.trials)})

    @property
    def caller(self) -> Caller:
        return Caller(f"user:{self.username}", self.role, None if self.trials is None else frozenset(self.trials))

    @property
    def manages_accounts(self) -> bool:
        return self.role == "admin" and self.trials is None and self.disabled_at is None


def _columns(user: NewUser) -> dict[str, Any]:
    limits = None if user.trials is None else json.dumps(user.trials)
    return {"username": user.username, "full_name": user.full_name, "role": user.role, "trials": limits}


def create_user(database: Database, caller: Caller, new: NewUser, password: str, reason: str | None = None) -> None:
    _create(database, caller, new, password, reason, is_temporary=False)


def invite_user(
    database: Database, caller: Caller, new: NewUser, once: str | None = None, reason: str | None = None
) -> str:
    """Adds a user. Returns a temporary password, to be handed to them."""
    password = new_password()
    _create(database, caller, new, password, reason, is_temporary=True, once=once)
    return password


def _create(
    database: Database,
    caller: Caller,
    new: NewUser,
    password: str,
    reason: str | None,
    *,
    is_temporary: bool,
    once: str | None = None,
) -> None:
    caller.require(Permission.ADMINISTER)
    secret = {"secret_hash": hash_password(password, new.username), "must_change_password": is_temporary}
    with changing_accounts(database, once) as connection:
        if account_state(connection, "user", new.username) is not None:
            raise conflict("user_exists", "username", f"There is already a user {new.username}.")
        connection.execute(users.insert(), {**_columns(new), **secret, "created_at": now()})
        log_account(connection, caller.actor, "user", "created", new.username, None, reason=read_reason(reason))


def list_users(database: Database, caller: Caller) -> list[User]:
    caller.require(Permission.ADMINISTER)
    with database.lookup() as connection:
        return [User.of(row) for row in connection.execute(select(users).order_by(users.c.username))]


def _row(connection: Connection, username: str) -> Row[Any]:
    query = select(users).where(users.c.username == username.lower())
    if (row := connection.execute(query).first() if username.isprintable() else None) is None:
        raise NotFound("user_not_found", f"There is no user {username[:64]!r}.")
    return row


def get_user(database: Database, caller: Caller, username: str) -> User:
    caller.require(Permission.ADMINISTER)
    with database.lookup() as connection:
        return User.of(_row(connection, username))


@contextmanager
def _changing(
    database: Database, caller: Caller, username: str, verb: str, reason: str | None, once: str | None = None
) -> Iterator[tuple[Connection, User]]:
    reason = read_reason(reason)
    with changing_accounts(database, once) as connection:
        user = User.of(_row(connection, username))
        before = account_state(connection, "user", user.username)
        yield connection, user
        # Whoever runs commands needs no login, and can always make another admin.
        if user.manages_accounts and not caller.actor.startswith("cli:"):
            _require_an_admin(connection, user)
        if account_state(connection, "user", user.username) != before:
            log_account(connection, caller.actor, "user", verb, user.username, before, reason=reason)


def _require_an_admin(connection: Connection, changed: User) -> None:
    if not any(User.of(row).manages_accounts for row in connection.execute(select(users).filter_by(role="admin"))):
        detail = f"{changed.username} is the last enabled admin who sees every trial. Make another one first."
        raise Conflict("last_admin", detail)


def _set(connection: Connection, user: User, **columns: Any) -> None:
    connection.execute(users.update().where(users.c.username == user.username), columns)


def _end_sessions(connection: Connection, user: User) -> None:
    connection.execute(sessions.delete().filter_by(username=user.username))


def update_user(
    database: Database, caller: Caller, username: str, changes: dict[str, Any], reason: str | None = None
) -> None:
    """`changes` holds any of full_name, role and trials."""
    caller.require(Permission.ADMINISTER)
    with _changing(database, caller, username, "updated", reason) as (connection, user):
        fields = {field: getattr(user, field) for field in NewUser.model_fields}
        _set(connection, user, **_columns(parse(NewUser, fields | changes | {"username": user.username})))


def set_disabled(database: Database, caller: Caller, username: str, disabled: bool, reason: str | None = None) -> None:
    caller.require(Permission.ADMINISTER)
    with _changing(database, caller, username, "disabled" if disabled else "enabled", reason) as (connection, user):
        _set(connection, user, disabled_at=(user.disabled_at or now()) if disabled else None)
        if disabled:
            _end_sessions(connection, user)


def set_password(database: Database, caller: Caller, username: str, password: str, reason: str | None = None) -> None:
    """A command sets anyone's, and a user their own. It also ends a lock-out, and every session."""
    if caller.actor != f"user:{username}":
        caller.require(Permission.ADMINISTER)
    else:
        with database.lookup() as connection:
            present = _row(connection, username).secret_hash
        if password_matches(present, password):
            raise invalid("password", "Must differ from the present password.")
    _store_password(database, caller, username, password, reason, is_temporary=False)


def reset_password(
    database: Database, caller: Caller, username: str, once: str | None = None, reason: str | None = None
) -> str:
    """Returns a temporary password, to be handed to the user."""
    caller.require(Permission.ADMINISTER)
    if caller.actor == f"user:{username.lower()}":
        raise Conflict("own_password", "Change your own password on the page of your account.")
    password = new_password()
    _store_password(database, caller, username, password, reason, is_temporary=True, once=once)
    return password


def _store_password(
    database: Database,
    caller: Caller,
    username: str,
    password: str,
    reason: str | None,
    *,
    is_temporary: bool,
    once: str | None = None,
) -> None:
    secret_hash, verb = hash_password(password, username), "password_reset" if is_temporary else "password_changed"
    with _changing(database, caller, username, verb, reason, once) as (connection, user):
        _set(connection, user, secret_hash=secret_hash, must_change_password=is_temporary)
        _end_sessions(connection, user)
        end_lock_out(connection, user.username)
