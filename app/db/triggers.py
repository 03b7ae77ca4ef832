"""Checks the triggers that keep tables append-only, as the first migration made them, and puts them back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, text

from app.db.tables import audit_events, decisions, protocols, signatures

_APPEND_ONLY = {
    table.name: table.primary_key.columns.keys() for table in (audit_events, protocols, decisions, signatures)
}
_REFUSAL = (
    "BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', ERRCODE = 'restrict_violation'; END"
)
# 58 is BEFORE UPDATE OR DELETE OR TRUNCATE, FOR EACH STATEMENT. A trigger can also be narrowed by WHEN or by columns.
_FIRING_ON_POSTGRESQL = text(
    "SELECT prosrc FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid "
    "WHERE tgrelid = to_regclass(:table) AND tgtype = 58 AND tgqual IS NULL AND tgattr::text = '' "
    "AND (tgenabled = 'A' OR tgenabled = 'O' AND current_setting('session_replication_role') <> 'replica')"
)


def _on_sqlite(table: str) -> Iterator[tuple[str, str]]:
    first, second = _APPEND_ONLY[table]
    taken = f"SELECT 1 FROM {table} WHERE rowid = NEW.rowid OR ({first} = NEW.{first} AND {second} = NEW.{second})"
    for name, when in (
        (f"{table}_no_update", f"UPDATE ON {table}"),
        (f"{table}_no_delete", f"DELETE ON {table}"),
        (f"{table}_no_replace", f"INSERT ON {table} WHEN EXISTS ({taken})"),
    ):
        yield name, f"CREATE TRIGGER {name} BEFORE {when} BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"


def unprotected_tables(connection: Connection) -> list[str]:
    """Those whose trigger was dropped, disabled, or replaced by another."""
    if connection.dialect.name == "sqlite":
        present = connection.scalars(text("SELECT sql FROM sqlite_master WHERE type = 'trigger'"))
        found = {" ".join(sql.split()) for sql in present}
        return [table for table in _APPEND_ONLY if not found.issuperset(sql for _, sql in _on_sqlite(table))]
    return [
        table
        for table in _APPEND_ONLY
        if _REFUSAL
        not in [" ".join(body.split()) for body in connection.scalars(_FIRING_ON_POSTGRESQL, {"table": table})]
    ]


@contextmanager
def unprotected(connection: Connection, tables: Sequence[str]) -> Iterator[None]:
    """Within one transaction, so no other connection ever finds them so."""
    for table in tables:
        _drop_triggers(connection, table)
    yield
    for table in tables:
        protect(connection, table)


def _drop_triggers(connection: Connection, table: str) -> None:
    is_sqlite = connection.dialect.name == "sqlite"
    for name in [name for name, _ in _on_sqlite(table)] if is_sqlite else [f"{table}_append_only ON {table}"]:
        connection.exec_driver_sql(f"DROP TRIGGER IF EXISTS {name}")


def protect(connection: Connection, table: str) -> None:
    _drop_triggers(connection, table)
    if connection.dialect.name == "sqlite":
        for _, sql in _on_sqlite(table):
            connection.exec_driver_sql(sql)
        return
    for statement in (
        f"CREATE OR REPLACE FUNCTION doseward_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ {_REFUSAL} $$",
        f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
        "FOR EACH STATEMENT EXECUTE FUNCTION doseward_refuse_change()",
    ):
        connection.exec_driver_sql(statement)
