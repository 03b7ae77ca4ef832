"""Checks a user's password, and slows down guessing."""

import math
from datetime import timedelta

from sqlalchemy import select

from app.audit.accounts import account_state, log_account
from app.db.columns import now
from app.db.database import Database, take_turns
from app.db.tables import password_attempts, users
from app.services.account_changes import changing_accounts
from app.services.accounts.users import User
from app.services.errors import Forbidden, TooManyRequests
from app.services.hashing import password_matches

FREE_ATTEMPTS = 5
_FIRST_LOCK, _LONGEST_LOCK = timedelta(minutes=1), timedelta(hours=1)
_FORGOTTEN_AFTER = timedelta(days=1)


def check_password(database: Database, username: str, password: str) -> User:
    """`username` must be free of control characters. Unknown names are treated exactly like known ones."""
    username = username.lower()[:64]
    attempts = _count_attempt(database, username)
    with database.lookup() as connection:
        row = connection.execute(select(users).filter_by(username=username, disabled_at=None)).first()
    if password_matches(row.secret_hash if row else None, password) and row is not None:
        with database.write() as connection:
            connection.execute(password_attempts.delete().filter_by(username=username))
        return User.of(row)
    if row is not None and attempts >= FREE_ATTEMPTS:
        with changing_accounts(database) as connection:
            log_account(
                connection, "system", "user", "locked_out", username, account_state(connection, "user", username)
            )
    raise Forbidden("wrong_password", "The name or the password is wrong.")


def _count_attempt(database: Database, username: str) -> int:
    """Counted before the password is checked, so that guesses sent in parallel are counted too."""
    with database.write() as connection:
        take_turns(connection, "password attempts")
        time = now()
        connection.execute(password_attempts.delete().where(password_attempts.c.last_at < time - _FORGOTTEN_AFTER))
        earlier = connection.execute(select(password_attempts).filter_by(username=username)).first()
        count: int = earlier.attempts if earlier else 0
        if earlier and count >= FREE_ATTEMPTS:
            lock = min(_FIRST_LOCK * 2 ** min(count - FREE_ATTEMPTS, 10), _LONGEST_LOCK)
            if (seconds := math.ceil((earlier.last_at + lock - time).total_seconds())) > 0:
                raise TooManyRequests(
                    "too_many_attempts", f"Too many wrong passwords. Try again in {seconds} s.", seconds
                )
        connection.execute(password_attempts.delete().filter_by(username=username))
        connection.execute(password_attempts.insert(), {"username": username, "attempts": count + 1, "last_at": time})
        return count + 1
