"""Every connection to a SQLite file.

Before 3.51.3, SQLite can lose committed pages if one connection checkpoints its write-ahead log while another commits
(https://sqlite.org/wal.html#walresetbug). Its own write lock does not prevent that: a commit releases it and then
checkpoints. So a connection writes and closes only under the file's lock, and those that do not hold it cannot write.
"""

import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Engine, create_engine, event

from app.db.file_lock import lock_of

_CLOSING_WAIT_SECONDS = 1.0


class _Connection(sqlite3.Connection):
    def __init__(self, path: str | Path, *arguments: Any, **options: Any) -> None:
        super().__init__(path, *arguments, **options)
        self.path = Path(path).resolve()
        self.cursors: WeakSet[sqlite3.Cursor] = WeakSet()

    def cursor(self, *arguments: Any) -> Any:
        cursor = super().cursor(*arguments)
        self.cursors.add(cursor)
        return cursor

    def rollback(self) -> None:
        """A half-read cursor outlives a rollback, and would show the connection's next user an old snapshot."""
        while self.cursors:
            self.cursors.pop().close()
        super().rollback()

    def close(self) -> None:
        """The last connection to close checkpoints."""
        if Path(f"{self.path}-wal").exists():
            with suppress(OSError), lock_of(self.path).held(_CLOSING_WAIT_SECONDS):
                super().close()
        # If a writer kept the lock, this is not the last. SQLite checks that too, by locking the whole file.
        super().close()


def open_to_read(path: Path) -> sqlite3.Connection:
    """For what SQLAlchemy cannot do. It leaves the file's journal mode as it is."""
    connection = sqlite3.connect(path, factory=_Connection)
    connection.execute("PRAGMA query_only=ON")
    return connection


def sqlite_engine(url: URL, lock_wait: float, *, can_write: bool) -> Engine:
    """Use one that can write only while holding `lock_of` its file."""
    engine = create_engine(
        url,
        connect_args={"timeout": lock_wait, "isolation_level": None, "factory": _Connection},
        pool_size=0,  # It keeps them all, so that no reader waits for the lock to close one.
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: _Connection, _record: object) -> None:
        if connection.execute("PRAGMA journal_mode").fetchone() != ("wal",):
            _switch_to_wal(connection, lock_wait)
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA query_only={not can_write}")

    return engine


def _switch_to_wal(connection: _Connection, lock_wait: float) -> None:
    deadline = time.monotonic() + lock_wait
    try:
        with lock_of(connection.path).held(lock_wait):
            while True:
                try:
                    connection.execute("PRAGMA journal_mode=WAL")
                    return
                except sqlite3.OperationalError as error:
                    # The switch ignores the busy timeout.
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                        raise
                    time.sleep(0.02)
    except OSError as error:
        raise sqlite3.OperationalError(why_not_locked(error)) from error


def why_not_locked(error: OSError) -> str:
    return "database is locked" if isinstance(error, TimeoutError) else f"{error.strerror}: {error.filename}"
