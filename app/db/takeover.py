"""Having a database to oneself, and putting another in its place."""

import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection

from app.db.database import DatabaseProblem
from app.db.sqlite import open_to_read

_PATIENCE_SECONDS = 1.0
_UNREADABLE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_SUFFIXES = ("", "-wal", "-shm", "-journal")
# The length and start of the bytes that SQLite keeps locked while a connection is open, by its file format.
_LOCKED_BYTES = {"": (512, 0x40000000), "-shm": (1, 128)}
_OTHER_SESSIONS = (
    "SELECT pid FROM pg_stat_activity"
    " WHERE datname = current_database() AND pid <> pg_backend_pid() AND usesysid IS NOT NULL"
)


def _in_use(name: object, by: str = "") -> DatabaseProblem:
    return DatabaseProblem(
        f"The database {name} is in use{by}. Stop every Doseward server and worker first. Nothing was changed."
    )


def require_no_other_session(connection: Connection) -> None:
    """On PostgreSQL. A session that has just been closed is listed for a moment longer."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
        if not (others := connection.exec_driver_sql(_OTHER_SESSIONS).scalars().all()):
            return
        if time.monotonic() > deadline:
            raise _in_use(connection.engine.url.database, f" by the sessions {', '.join(map(str, others))}")
        time.sleep(0.05)


@dataclass(frozen=True)
class Place:
    """Where a SQLite database is, or was."""

    file: Path
    connection: sqlite3.Connection | None
    """None if it is missing, or too damaged to open."""

    def copy_to(self, copy: Path) -> bool:
        """Whether there was a database to copy."""
        if self.connection is None:
            return False
        copy.touch(mode=0o600)
        with closing(sqlite3.connect(copy)) as written:
            self.connection.backup(written)
        return True

    def replace_with(self, new: Path, aside: Path) -> Path | None:
        """Wherever this is interrupted, the place holds the old database or the new. Gives where the old one went."""
        if self.connection is None:
            return self._replace_the_remains(new, aside)
        self.copy_to(partial := new.with_name("aside"))
        _move(partial, aside)
        with closing(sqlite3.connect(new)) as source:
            if len({each.execute("PRAGMA page_size").fetchone() for each in (source, self.connection)}) > 1:
                self.connection.execute("PRAGMA journal_mode=DELETE")  # With a log, the size of a page is fixed.
            # One transaction in the same file, not a rename: a process that waits for the lock must find the new data.
            source.backup(self.connection)
        return aside

    def _replace_the_remains(self, new: Path, aside: Path) -> Path | None:
        remains = [suffix for suffix in _SUFFIXES if Path(f"{self.file}{suffix}").exists()]
        for suffix in remains:
            shutil.copy2(f"{self.file}{suffix}", partial := new.with_name("aside"))
            _move(partial, Path(f"{aside}{suffix}"))
        # First, because SQLite would apply the old log to the new file.
        for suffix in filter(None, remains):
            Path(f"{self.file}{suffix}").unlink()
        _move(new, self.file)
        return Path(f"{aside}{remains[0]}") if remains else None


def _move(source: Path, destination: Path) -> None:
    """So that it outlasts a power cut."""
    _flush(source, os.O_RDWR)
    source.replace(destination)
    if sys.platform != "win32":
        _flush(destination.parent, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def taking_over(file: Path, *, alone: bool = True) -> Iterator[Place]:
    """With `alone`, it is refused while another process has the file open, and none can use it until the end."""
    with ExitStack() as stack:
        connection = _open(file, alone) if file.exists() and file.stat().st_size else None
        if connection is not None:
            stack.callback(connection.close)
        elif alone:
            _lock_the_remains(file, stack)
        yield Place(file, connection)


def _open(file: Path, alone: bool) -> sqlite3.Connection | None:
    connection = sqlite3.connect(file, timeout=_PATIENCE_SECONDS, isolation_level=None) if alone else open_to_read(file)
    try:
        if alone:
            connection.execute("PRAGMA locking_mode=EXCLUSIVE")
            connection.executescript("PRAGMA synchronous=FULL; BEGIN EXCLUSIVE; COMMIT")
        connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
    except sqlite3.DatabaseError as error:
        connection.close()
        if (code := error.sqlite_errorcode & 0xFF) in _UNREADABLE:
            return None
        raise _in_use(file) if code == sqlite3.SQLITE_BUSY else error from None
    return connection


def _lock_the_remains(file: Path, stack: ExitStack) -> None:
    """A server may still be running on a file that was damaged or deleted under it."""
    if sys.platform == "win32":
        return  # Windows itself refuses to replace a file that is open.
    import fcntl

    for suffix, (length, start) in _LOCKED_BYTES.items():
        if (path := Path(f"{file}{suffix}")).exists():
            opened = stack.enter_context(path.open("r+b"))
            try:
                fcntl.lockf(opened, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
            except (BlockingIOError, PermissionError):
                raise _in_use(file) from None
