"""SQLite backup files: making one, checking one, and noticing one that is being served as it is."""

import hashlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.db.copies import copy_sqlite
from app.db.database import Database, DatabaseProblem

# In the file's `user_version`, which nothing else uses and which stays with it when it is copied.
_BACKUP_MARK = 0x4241434B
_SQLITE_HEADER = b"SQLite format 3\0"


@contextmanager
def scratch_folder(beside: Path, purpose: str) -> Iterator[Path]:
    """On the same disk, so that a file can be moved out of it at once. Only its owner can read it."""
    try:
        with tempfile.TemporaryDirectory(prefix=f"{beside.name}.{purpose}-", dir=beside.parent) as folder:
            yield Path(folder)
    except (OSError, sqlite3.Error) as error:
        raise DatabaseProblem(f"Could not write {beside}: {error}") from error


def _set_mark(file: Path, mark: int) -> None:
    with closing(sqlite3.connect(file)) as connection:
        connection.execute(f"PRAGMA user_version = {mark}")


def make_backup(source: Path, destination: Path) -> None:
    if destination.exists():
        raise DatabaseProblem(f"{destination} already exists. Choose another name.")
    with scratch_folder(destination, "partial") as folder:
        copy_sqlite(source, copy := folder / destination.name)
        _set_mark(copy, _BACKUP_MARK)
        copy.rename(destination)


def is_an_unrestored_backup(database: Database) -> bool:
    if database.sqlite_file is None:
        return False
    with database.lookup() as connection:
        return bool(connection.exec_driver_sql("PRAGMA user_version").scalar() == _BACKUP_MARK)


def sha256_of(file: Path) -> str:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise DatabaseProblem(f"Cannot read {file}: {error.strerror}.") from None


def take_in(backup: Path, copy: Path) -> str:
    """Copies its very bytes, so that the backup is never opened as a database. Gives their SHA-256."""
    if (log := Path(f"{backup}-wal")).exists() and log.stat().st_size:
        raise DatabaseProblem(
            f"{backup} is not whole: its latest changes are in {log}. "
            f"Make one file of the two with: DOSEWARD_DATABASE_URL=sqlite:///{backup} doseward backup FILE"
        )
    try:
        content = backup.open("rb")
    except OSError as error:
        raise DatabaseProblem(f"Cannot read {backup}: {error.strerror}.") from None
    with content, copy.open("xb") as written:
        if (header := content.read(len(_SQLITE_HEADER))) != _SQLITE_HEADER:
            hint = " It is a PostgreSQL dump, and DOSEWARD_DATABASE_URL names SQLite." * header.startswith(b"PGDMP")
            raise DatabaseProblem(f"{backup} is not a SQLite database, so `doseward backup` did not make it.{hint}")
        written.write(header)
        shutil.copyfileobj(content, written)
    copy.chmod(0o600)
    return sha256_of(copy)


def require_sound(copy: Path, name: Path) -> None:
    """And takes the mark of a backup off the copy."""
    try:
        with closing(sqlite3.connect(copy)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    if verdict != "ok":
        raise DatabaseProblem(f"{name} is damaged, or cut short: {verdict}. Nothing was changed.")
    _set_mark(copy, 0)
