"""Logs failed logins without letting a stranger fill the log.

A name's first few are logged one by one. The rest are counted, and the count is logged when it reaches a power of ten,
and when its user next logs in. Only such a login renews the allowance, and at most daily. All the names that are no
user's count as one, which any user's login settles.
"""

from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, select

from app.audit.accounts import LOGIN_FAILED, account_state, log_account, log_occurrence
from app.audit.events import timestamp
from app.db.columns import now
from app.db.tables import failed_logins, password_attempts

UNKNOWN = ""
_LOGGED_SINGLY = 5
_RENEWED_AFTER = timedelta(days=1)
_MAX_COUNT = 2_000_000_000  # What the column holds.


def _tally(connection: Connection, username: str) -> Any:
    own = select(failed_logins).filter_by(username=username)
    if (row := connection.execute(own).first()) is not None:
        return row
    blank = {"username": username, "attempts": 0, "counted_from": now(), "unlogged": 0, "lock_out_logged": False}
    connection.execute(failed_logins.insert(), blank)
    return connection.execute(own).one()


def _set(connection: Connection, username: str, **columns: Any) -> None:
    connection.execute(failed_logins.update().filter_by(username=username), columns)


def note_failed_login(connection: Connection, username: str, cause: str) -> None:
    """Like the rest here, it needs the accounts log to be taken."""
    tally = _tally(connection, username)
    attempts = min(tally.attempts + 1, _MAX_COUNT)
    if attempts <= _LOGGED_SINGLY:
        _set(connection, username, attempts=attempts)
        log_occurrence(connection, "system", LOGIN_FAILED, username, attempts=1, cause=cause)
        return
    unlogged = {"unlogged": min(tally.unlogged + 1, _MAX_COUNT), "unlogged_from": tally.unlogged_from or now()}
    _set(connection, username, attempts=attempts, **unlogged)
    if str(attempts).rstrip("0") == "1":
        _log_the_count(connection, _tally(connection, username))


def _log_the_count(connection: Connection, tally: Any) -> None:
    if tally.unlogged:
        since = timestamp(tally.unlogged_from)
        log_occurrence(connection, "system", LOGIN_FAILED, tally.username, attempts=tally.unlogged, since=since)
        _set(connection, tally.username, unlogged=0, unlogged_from=None)


def settle_failed_logins(connection: Connection, username: str) -> None:
    """For a user who has just logged in."""
    theirs = select(failed_logins).where(failed_logins.c.username.in_((username, UNKNOWN)))
    for tally in connection.execute(theirs.order_by(failed_logins.c.username)).all():
        _log_the_count(connection, tally)
        if now() - tally.counted_from > _RENEWED_AFTER:
            connection.execute(failed_logins.delete().filter_by(username=tally.username))


def note_lock_out(connection: Connection, username: str) -> None:
    """Logged once, however often further guesses prolong it."""
    if not _tally(connection, username).lock_out_logged:
        _set(connection, username, lock_out_logged=True)
        log_account(connection, "system", "user", "locked_out", username, account_state(connection, "user", username))


def end_lock_out(connection: Connection, username: str) -> None:
    connection.execute(password_attempts.delete().filter_by(username=username))
    _set(connection, username, lock_out_logged=False)
