"""Dashboard logins. A session ends when it is idle or old, or when its user's password or standing changes."""

import hmac
import secrets
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import bindparam, select

from app.audit.accounts import LOGGED_IN, LOGGED_OUT, log_occurrence, login_id
from app.db.columns import now
from app.db.database import Database
from app.db.tables import sessions, users
from app.services.account_changes import changing_accounts
from app.services.accounts.failed_logins import note_failed_login, settle_failed_logins
from app.services.accounts.passwords import check_password
from app.services.accounts.users import User
from app.services.hashing import hash_secret
from app.settings import Settings

LONGEST_SESSION = timedelta(hours=12)
# Noting every request would make each page view a write.
_NOTED_EVERY = timedelta(seconds=30)

_SESSION = (
    select(users, sessions.c.started_at, sessions.c.last_seen_at)
    .join(sessions, sessions.c.username == users.c.username)
    .where(sessions.c.token_hash == bindparam("token_hash"), users.c.disabled_at.is_(None))
)


def csrf_token(secret: str) -> str:
    """Derived from a cookie that scripts cannot read, so another site can neither know nor guess it."""
    return hmac.new(secret.encode(errors="replace"), b"csrf", "sha256").hexdigest()


@dataclass(frozen=True)
class Session:
    user: User
    token: str


def log_in(database: Database, username: str, password: str) -> str:
    """A new session's token."""
    user, token = check_password(database, username, password, note_failed_login), secrets.token_urlsafe(32)
    with changing_accounts(database) as connection:
        settle_failed_logins(connection, user.username)
        log_occurrence(connection, user.caller.actor, LOGGED_IN, user.username, login=login_id(hash_secret(token)))
        time = now()
        connection.execute(sessions.delete().where(sessions.c.started_at < time - LONGEST_SESSION))
        row = {"token_hash": hash_secret(token), "username": user.username, "started_at": time, "last_seen_at": time}
        connection.execute(sessions.insert(), row)
    return token


def resume(database: Database, settings: Settings, token: str, *, is_activity: bool = True) -> Session | None:
    """A page that polls by itself is no activity, and must not keep an unattended session alive."""
    token_hash, time = hash_secret(token), now()
    with database.lookup() as connection:
        row = connection.execute(_SESSION, {"token_hash": token_hash}).first()
    idle_limit = timedelta(minutes=settings.session_idle_minutes)
    if row is None or time - row.last_seen_at > idle_limit or time - row.started_at > LONGEST_SESSION:
        return None
    if is_activity and time - row.last_seen_at > _NOTED_EVERY:
        with database.write() as connection:
            connection.execute(sessions.update().filter_by(token_hash=token_hash), {"last_seen_at": time})
    return Session(User.of(row), token)


def log_out(database: Database, token: str) -> None:
    token_hash = hash_secret(token)
    with changing_accounts(database) as connection:
        ended = sessions.delete().filter_by(token_hash=token_hash).returning(sessions.c.username)
        if username := connection.scalar(ended):
            log_occurrence(connection, f"user:{username}", LOGGED_OUT, username, login=login_id(token_hash))
