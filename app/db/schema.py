"""Checks the schema's version, and runs the migrations."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from app import __version__
from app.db.columns import now
from app.db.copies import copy_sqlite
from app.db.database import Database, DatabaseProblem, take_turns
from app.db.remnants import erase_remnants, forget_typed_names
from app.db.tables import metadata


@dataclass(frozen=True)
class Upgrade:
    before: str | None
    """None if the database was empty."""
    after: str
    copy: Path | None = None


def alembic_config(connection: Connection | None = None) -> Config:
    package = Path(__file__).parent.parent
    # The wheel carries the migrations inside the package; a checkout has them beside it.
    folder = package / "_migrations" if (package / "_migrations").is_dir() else package.parent / "migrations"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@cache
def known_revisions() -> tuple[str, ...]:
    """Newest first."""
    return tuple(script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions())


def schema_of(connection: Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in known_revisions():
        raise DatabaseProblem(
            f"The database has schema {revision}, which is newer than this program: Doseward {__version__} "
            f"knows schemas up to {known_revisions()[0]}. Upgrade Doseward. Nothing was changed."
        )
    if revision is None and (taken := set(inspect(connection).get_table_names()) & set(metadata.tables)):
        raise DatabaseProblem(f"The database has a table {min(taken)} that Doseward did not make. Use an empty one.")
    return revision


def _outdated(revision: str | None) -> DatabaseProblem:
    found = "no schema" if revision is None else f"schema {revision}"
    return DatabaseProblem(
        f"The database has {found}, and this program needs {known_revisions()[0]}. "
        "Back it up, then run: doseward migrate"
    )


def require_current(database: Database) -> None:
    if database.sqlite_file and not database.sqlite_file.exists():
        raise DatabaseProblem(f"There is no database at {database}. Check DOSEWARD_DATABASE_URL.")
    with database.read() as connection:
        revision = schema_of(connection)
    if revision != known_revisions()[0]:
        raise _outdated(revision)


def upgrade(database: Database, *, only_if_empty: bool = False) -> Upgrade:
    """Bring the schema up to date in one transaction. A SQLite database is copied first."""
    head, copy = known_revisions()[0], None
    with database.restructure() as connection:
        take_turns(connection, "schema")
        before = schema_of(connection)
        if before == head:
            return Upgrade(before, head)
        if before is not None and only_if_empty:
            raise _outdated(before)
        if before is not None and database.sqlite_file:
            copy = Path(f"{database.sqlite_file}.schema-{before}-{now():%Y%m%dT%H%M%S}.bak")
            copy_sqlite(database.sqlite_file, copy)
            forget_typed_names(copy)
        run_migrations(connection)
    erase_remnants(database)
    return Upgrade(before, head, copy)


def run_migrations(connection: Connection) -> None:
    """In a transaction of `Database.restructure`."""
    command.upgrade(alembic_config(connection), "head")
    if connection.dialect.name == "sqlite" and (
        orphan := connection.exec_driver_sql("PRAGMA foreign_key_check").first()
    ):
        raise DatabaseProblem(f"A row of {orphan[0]} would lack its row in {orphan[2]}. Nothing was changed.")
