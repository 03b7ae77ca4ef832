"""Connections and transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, exc, func, make_url, select

from app.db.file_lock import lock_of
from app.db.postgresql import bound_each_transaction, is_behind_a_pooler, postgresql_engine
from app.db.sqlite import sqlite_engine, why_not_locked

_LOCK_WAIT_SECONDS = 10.0

stands_aside: ContextVar[bool] = ContextVar("stands_aside", default=False)
"""Work that may be slow sets this, and then leaves alone the connections that changes to trials need."""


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


def _begin(connection: Connection, statement: str) -> None:
    """Straight to SQLite, which is several times quicker."""
    connection.begin()
    try:
        connection.connection.execute(statement)
    except sqlite3.Error as error:
        raise exc.DBAPIError.instance(statement, None, error, sqlite3.Error) from error


class Database:
    def __init__(self, url: str, lock_wait: float = _LOCK_WAIT_SECONDS) -> None:
        self.url = _parse_url(url)
        self.sqlite_file = Path(str(self.url.database)) if self.url.drivername == "sqlite" else None
        self.lock_wait = lock_wait
        if self.sqlite_file:
            self._lock = lock_of(self.sqlite_file)
            self._engine = sqlite_engine(self.url, lock_wait, can_write=True)
            self._side_engine = sqlite_engine(self.url, lock_wait, can_write=False)
        else:
            self._engine = postgresql_engine(self.url, lock_wait, kept=10)
            self._side_engine = postgresql_engine(self.url, lock_wait, kept=5)

    def __str__(self) -> str:
        return str(self.sqlite_file or self.url.difference_update_query(["password"]))

    def _engine_for(self, is_write: bool) -> Engine:
        is_aside = not is_write if self.sqlite_file else stands_aside.get()
        return self._side_engine if is_aside else self._engine

    @contextmanager
    def _connect(self, *, is_write: bool = False) -> Iterator[Connection]:
        try:
            with self._engine_for(is_write).connect() as connection:
                if is_behind_a_pooler(connection):
                    bound_each_transaction(connection)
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
            if not self.sqlite_file and not is_behind_a_pooler(connection):
                connection.execution_options(isolation_level="AUTOCOMMIT")
            yield connection

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Every query sees the same snapshot."""
        with self._connect() as connection:
            if self.sqlite_file:
                _begin(connection, "BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, committed unless the block raises. On PostgreSQL, lock the rows you depend on."""
        with self._turn_to_write(), self._connect(is_write=True) as connection:
            if self.sqlite_file:
                _begin(connection, "BEGIN IMMEDIATE")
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
        with self._turn_to_write(), self._connect(is_write=True) as connection:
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
        with ExitStack() as turn:
            try:
                turn.enter_context(self._lock.held(self.lock_wait))
            except OSError as error:
                raise DatabaseUnavailable(f"The database {self} cannot be used: {why_not_locked(error)}") from error
            yield

    def close(self) -> None:
        self._side_engine.dispose()
        self._engine.dispose()


def take_turns(connection: Connection, subject: str) -> None:
    """Until the transaction ends, hold up other writers who name the same subject. For rows yet to exist."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"doseward:{subject}", 0))))
