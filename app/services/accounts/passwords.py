"""Checks a user's password, and slows down guessing."""

import math
import secrets
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import Connection, select

from app.audit.accounts import RECHECK_FAILED, log_occurrence
from app.db.columns import now
from app.db.database import Database
from app.db.tables import installation, password_attempts, users
from app.services.account_changes import changing_accounts
from app.services.accounts.failed_logins import UNKNOWN, end_lock_out, note_lock_out
from app.services.accounts.users import User
from app.services.errors import Forbidden, TooManyRequests
from app.services.hashing import hash_name, password_matches

FREE_ATTEMPTS = 5
_FIRST_LOCK, _LONGEST_LOCK = timedelta(minutes=1), timedelta(hours=1)
_FORGOTTEN_AFTER = timedelta(days=1)
_SALT = select(installation.c.value).filter_by(name="name_salt")

NoteFailure = Callable[[Connection, str, str], None]
"""Is given the accounts log's transaction, the user's name or an empty one, and the cause."""


def _note_failed_recheck(connection: Connection, username: str, cause: str) -> None:
    log_occurrence(connection, f"user:{username}" if username else "system", RECHECK_FAILED, username, cause=cause)


def check_password(
    database: Database, username: str, password: str, note_failure: NoteFailure = _note_failed_recheck
) -> User:
    """`username` must be free of control characters. Neither the answer nor its time tells whether it is a user's."""
    username = username.lower()[:64]
    with database.lookup() as connection:
        row = connection.execute(select(users).filter_by(username=username)).first()
        salt = connection.scalar(_SALT)
    # One slow hash either way, even during a lock-out.
    if row is None:
        known_as, counted_as, cause = UNKNOWN, hash_name(username, salt or _new_salt(database)), "unknown_name"
    else:
        matches, known_as, counted_as = password_matches(row.secret_hash, password), username, username
        cause = "disabled" if row.disabled_at else "" if matches else "wrong_password"
    # Guesses that were sent in parallel take turns here, before any of them learns its result.
    with changing_accounts(database) as connection:
        attempts, seconds = _standing(connection, counted_as)
        if row is not None and not cause and not seconds:
            end_lock_out(connection, username)
            return User.of(row)
        note_failure(connection, known_as, "locked_out" if seconds and known_as else cause)
        if not seconds:
            connection.execute(password_attempts.delete().filter_by(username=counted_as))
            counted = {"username": counted_as, "attempts": attempts + 1, "last_at": now()}
            connection.execute(password_attempts.insert(), counted)
            if known_as and cause != "disabled" and attempts + 1 >= FREE_ATTEMPTS:
                note_lock_out(connection, username)
    if seconds:
        raise TooManyRequests("too_many_attempts", f"Too many wrong passwords. Try again in {seconds} s.", seconds)
    raise Forbidden("wrong_password", "The name or the password is wrong.")


def _new_salt(database: Database) -> str:
    with changing_accounts(database) as connection:
        if connection.scalar(_SALT) is None:
            connection.execute(installation.insert(), {"name": "name_salt", "value": secrets.token_hex(16)})
        return str(connection.scalar(_SALT))


def _standing(connection: Connection, counted_as: str) -> tuple[int, int]:
    """The wrong attempts so far, and the seconds for which they still lock the name out."""
    time = now()
    connection.execute(password_attempts.delete().where(password_attempts.c.last_at < time - _FORGOTTEN_AFTER))
    earlier = connection.execute(select(password_attempts).filter_by(username=counted_as)).first()
    if earlier is None or earlier.attempts < FREE_ATTEMPTS:
        return earlier.attempts if earlier else 0, 0
    lock = min(_FIRST_LOCK * 2 ** min(earlier.attempts - FREE_ATTEMPTS, 10), _LONGEST_LOCK)
    return earlier.attempts, max(0, math.ceil((earlier.last_at + lock - time).total_seconds()))
