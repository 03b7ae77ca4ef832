"""Consistent copies of a live SQLite database."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from app.db.database import DatabaseProblem
from app.db.sqlite import open_to_read


def copy_sqlite(source: Path, destination: Path) -> None:
    """Writers may go on meanwhile. The copy appears whole or not at all, and replaces nothing."""
    if destination.exists():
        raise DatabaseProblem(f"{destination} already exists. Choose another name.")
    partial = destination.with_name(f"{destination.name}.{os.getpid()}.partial")
    try:
        partial.touch(mode=0o600, exist_ok=False)
        with closing(open_to_read(source)) as live, closing(sqlite3.connect(partial)) as copy:
            live.backup(copy)
            # One file that stands alone, with no write-ahead log beside it.
            copy.execute("PRAGMA journal_mode=DELETE")
            (verdict,) = copy.execute("PRAGMA integrity_check").fetchone()
        if verdict != "ok":
            raise DatabaseProblem(f"The copy of {source} is damaged: {verdict}")
        partial.rename(destination)
    except (OSError, sqlite3.Error) as error:
        raise DatabaseProblem(f"Could not copy {source} to {destination}: {error}") from error
    finally:
        partial.unlink(missing_ok=True)
