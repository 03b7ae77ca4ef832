"""Erases what a database's files still hold of rows that were changed or deleted."""

import secrets
import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, exc, select

from app.db.database import Database, DatabaseProblem
from app.db.tables import installation

_OWED = "erasure_owed"
_TABLES_THAT_HELD_SECRETS = ("password_attempts", "redcap_connectors", "webhooks")


def owe_erasure(connection: Connection) -> None:
    """Noted in the change's own transaction, so that an erasure which is interrupted is done later."""
    connection.execute(installation.delete().filter_by(name=_OWED))
    connection.execute(installation.insert(), {"name": _OWED, "value": secrets.token_hex(16)})


def erase_remnants(database: Database) -> bool:
    """Whether none is left. It does nothing unless an erasure is owed."""
    with database.lookup() as connection:
        owed = connection.scalar(select(installation.c.value).filter_by(name=_OWED))
    if owed is None:
        return True
    try:
        with database.write() as connection:
            if not (_rewrite_sqlite if database.sqlite_file else _rewrite_postgresql)(connection):
                return False
        with database.write() as connection:
            connection.execute(installation.delete().filter_by(name=_OWED, value=owed))
    # Busy, short of space, or not the tables' owner. None of these may stop the service.
    except (DatabaseProblem, exc.DBAPIError):
        return False
    return True


def _rewrite_sqlite(connection: Connection) -> bool:
    connection.exec_driver_sql("COMMIT")  # VACUUM runs in no transaction. The turn to write is still ours.
    connection.exec_driver_sql("VACUUM")
    is_busy, _, _ = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()
    return not is_busy


def _rewrite_postgresql(connection: Connection) -> bool:
    # A trial's writers would queue behind this one while it waited.
    connection.exec_driver_sql("SET LOCAL lock_timeout = 500")
    for table in _TABLES_THAT_HELD_SECRETS:
        connection.exec_driver_sql(f"CLUSTER {table} USING pk_{table}")
        connection.exec_driver_sql(f"ANALYZE {table}")  # Its statistics hold sample values.
    return True


def forget_typed_names(copy: Path) -> None:
    """Release 1.0.0 kept the name of each failed login as it was typed, and so at times a password."""
    with closing(sqlite3.connect(copy, isolation_level=None)) as connection:
        if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'password_attempts'").fetchone():
            connection.execute("DELETE FROM password_attempts WHERE username NOT IN (SELECT username FROM users)")
            connection.execute("VACUUM")
