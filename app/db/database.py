"""Connections and transactions."""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, make_url, select
from sqlalchemy.pool import ConnectionPoolEntry

_LOCK_WAIT_SECONDS = 10.0
_TRUSTED_IDLE_SECONDS = 0.1
# Without these, a host that vanishes holds a request for many minutes.
_NETWORK_LIMITS = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}


class DatabaseProblem(Exception):
    """The database cannot be used. The message is for an operator, and holds no password."""


class DatabaseUnavailable(DatabaseProblem):
    """It is down, locked or full. The same call may work later."""


def _parse_url(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise DatabaseProblem(
            "DOSEWARD_DATABASE_URL is not a URL such as sqlite:///doseward.db or postgresql://user@host/name."
        ) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise DatabaseProblem(f"Doseward runs on SQLite or PostgreSQL, not on {url.get_backend_name()}.")
    if url.database in (None, "", ":memory:"):
        raise DatabaseProblem("DOSEWARD_DATABASE_URL must name a file: a database in memory would lose every trial.")
    return url.set(drivername="sqlite", database=str(Path(str(url.database)).absolute()))


class _SqliteConnection(sqlite3.Connection):
    """A half-read cursor outlives a rollback, and would show the connection's next user an old snapshot."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.cursors: WeakSet[sqlite3.Cursor] = WeakSet()

    def cursor(self, *arguments: Any) -> Any:
        cursor = super().cursor(*arguments)
        self.cursors.add(cursor)
        return cursor

    def rollback(self) -> None:
        while self.cursors:
            self.cursors.pop().close()
        super().rollback()


class Database:
    def __init__(self, url: str, lock_wait: float = _LOCK_WAIT_SECONDS) -> None:
        self.url = _parse_url(url)
        self.sqlite_file = Path(str(self.url.database)) if self.url.drivername == "sqlite" else None
        self.lock_wait = lock_wait
        self._engine = self._sqlite_engine() if self.sqlite_file else self._postgresql_engine()
        # SQLite makes a waiting writer sleep and poll. Queueing this process's writers here is fairer and faster.
        self._writer = threading.Lock()

    def __str__(self) -> str:
        return str(self.sqlite_file or self.url.difference_update_query(["password"]))

    def _sqlite_engine(self) -> Engine:
        engine = create_engine(
            self.url,
            connect_args={"timeout": self.lock_wait, "isolation_level": None, "factory": _SqliteConnection},
            pool_size=10,
            max_overflow=-1,
            hide_parameters=True,
        )
        event.listen(engine, "connect", self._prepare_sqlite)
        return engine

    def _prepare_sqlite(self, connection: sqlite3.Connection, _record: object) -> None:
        deadline = time.monotonic() + self.lock_wait
        while True:
            try:
                connection.execute("PRAGMA journal_mode=WAL")
                break
            except sqlite3.OperationalError as error:
                # Switching a new file to WAL ignores the busy timeout.
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")

    def _postgresql_engine(self) -> Engine:
        engine = create_engine(
            self.url,
            connect_args={name: value for name, value in _NETWORK_LIMITS.items() if name not in self.url.query},
            isolation_level="READ COMMITTED",
            pool_size=10,
            max_overflow=5,
            pool_timeout=self.lock_wait,
            hide_parameters=True,
        )

        @event.listens_for(engine, "connect")
        def bound_lock_waits(connection: Any, _record: object) -> None:
            connection.execute(f"SET lock_timeout = {int(self.lock_wait * 1000)}")
            connection.commit()

        # Like pool_pre_ping, but a busy server does not pay a round trip for a connection that it has just used.
        @event.listens_for(engine, "checkin")
        def note_idle(_connection: object, record: ConnectionPoolEntry) -> None:
            record.info["idle_since"] = time.monotonic()

        @event.listens_for(engine, "checkout")
        def check_if_idle(connection: Any, record: ConnectionPoolEntry, _proxy: object) -> None:
            if time.monotonic() - record.info.get("idle_since", math.inf) > _TRUSTED_IDLE_SECONDS:
                try:
                    engine.dialect.do_ping(connection)
                except engine.dialect.loaded_dbapi.Error as error:
                    raise exc.DisconnectionError from error

        return engine

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailable(f"Every connection to the database {self} is busy.") from error
        except exc.DBAPIError as error:
            unreadable = type(error.orig) is sqlite3.DatabaseError
            if unreadable or error.connection_invalidated or isinstance(error, exc.OperationalError):
                cause = str(error.orig).strip().partition("\n")[0]
                raise DatabaseUnavailable(f"The database {self} cannot be used: {cause}") from error
            raise

    @contextmanager
    def lookup(self) -> Iterator[Connection]:
        """For a single SELECT, which needs no transaction to be consistent."""
        with self._connect() as connection:
            yield connection if self.sqlite_file else connection.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Every query sees the same snapshot."""
        with self._connect() as connection:
            if self.sqlite_file:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, committed unless the block raises. On PostgreSQL, lock the rows you depend on."""
        with self._turn_to_write(), self._connect() as connection:
            if self.sqlite_file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def restructure(self) -> Iterator[Connection]:
        """`write`, for migrations. SQLite alters a table by dropping it, which must not cascade to other tables."""
        if self.sqlite_file is None:
            with self.write() as connection:
                yield connection
            return
        with suppress(OSError):  # It exists, or SQLite will say what is wrong.
            self.sqlite_file.touch(mode=0o600, exist_ok=False)
        with self._turn_to_write(), self._connect() as connection:
            connection.detach()  # So that it does not return to the pool without its foreign keys.
            connection.exec_driver_sql("PRAGMA foreign_keys=OFF")
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        if self.sqlite_file is None:
            yield
            return
        if not self._writer.acquire(timeout=self.lock_wait):
            raise DatabaseUnavailable(f"The database {self} cannot be used: database is locked")
        try:
            yield
        finally:
            self._writer.release()

    def close(self) -> None:
        self._engine.dispose()


def take_turns(connection: Connection, subject: str) -> None:
    """Until the transaction ends, hold up other writers who name the same subject. For rows yet to exist."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"doseward:{subject}", 0))))
