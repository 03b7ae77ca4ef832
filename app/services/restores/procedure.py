"""A restore from its first check to its last write."""

from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy import URL

from app.db.backups import require_sound, scratch_folder, sha256_of, take_in
from app.db.columns import now
from app.db.database import Database, DatabaseProblem
from app.db.remnants import erase_remnants
from app.db.schema import run_migrations, schema_of
from app.db.takeover import require_no_other_session, taking_over
from app.services.access import Caller, Permission
from app.services.errors import Conflict
from app.services.restores.credentials import Credential
from app.services.restores.marking import Marked, Order, mark
from app.services.restores.survey import Survey, survey


def _opened(file: Path) -> closing[Database]:
    return closing(Database(URL.create("sqlite", database=str(file)).render_as_string()))


@dataclass(frozen=True)
class Restored:
    survey: Survey
    marked: Marked
    backup_sha256: str | None
    aside: Path | None = None
    """Where the replaced database now is."""


@dataclass(frozen=True)
class Restoration:
    caller: Caller
    order: Order
    confirm: Callable[[Survey], Collection[Credential]]
    """Gives what is to go on working. If it raises, nothing is changed."""
    replaced: Database | None = None
    """The database that was in service, if it is not the one that a backup is now put over."""
    dry_run: bool = False

    def from_file(self, database: Database, backup: Path) -> Restored:
        """For SQLite."""
        assert database.sqlite_file is not None
        if backup.exists() and database.sqlite_file.exists() and backup.samefile(database.sqlite_file):
            raise DatabaseProblem(f"{backup} is the database itself. If you copied a backup there, use --in-place.")
        return self._over(database.sqlite_file, backup, None)

    def in_place(self, database: Database, backup: Path | None) -> Restored:
        """For a database that other tools have filled from a backup. That is only hashed."""
        backup_sha256 = sha256_of(backup) if backup else None
        if database.sqlite_file:
            return self._over(database.sqlite_file, None, backup_sha256)
        return self._mark(database, self.replaced, backup_sha256)

    def _over(self, file: Path, backup: Path | None, backup_sha256: str | None) -> Restored:
        """All is done to a copy, which takes the database's place only when it is ready."""
        file = file.resolve()  # SQLite keeps its log beside the real file, not beside a link to it.
        with ExitStack() as stack:
            folder = stack.enter_context(scratch_folder(file, "restoring"))
            place = stack.enter_context(taking_over(file, alone=not self.dry_run))
            new, old, replaced = folder / "new", folder / "old", self.replaced
            if backup:
                backup_sha256 = take_in(backup, new)
                if replaced is None and place.copy_to(old):
                    replaced = stack.enter_context(_opened(old))
            elif not place.copy_to(new):
                raise DatabaseProblem(f"There is no readable database at {file}. Check DOSEWARD_DATABASE_URL.")
            require_sound(new, backup or file)
            with _opened(new) as staged:
                done = self._mark(staged, replaced, backup_sha256)
            if self.dry_run:
                return done
            return replace(done, aside=place.replace_with(new, Path(f"{file}.replaced-{now():%Y%m%dT%H%M%S%f}")))

    def _mark(self, database: Database, replaced: Database | None, backup_sha256: str | None) -> Restored:
        """With its upgrade, in one transaction."""
        self.caller.require(Permission.ADMINISTER)
        with database.restructure() as connection:
            require_no_other_session(connection)
            if schema_of(connection) is None:
                hint = "" if database.sqlite_file else " Fill the database with pg_restore first."
                raise DatabaseProblem(f"There is no Doseward schema to restore.{hint} Nothing was changed.")
            run_migrations(connection)
            found = survey(connection, replaced)
            if found.damage and not self.order.despite_damage:
                advice = "Nothing was changed. Use another backup, or --despite-damage."
                raise Conflict("log_invalid", "\n".join(["The backup does not verify.", *found.damage, advice]))
            confirmed = self.confirm(found)
            require_no_other_session(connection)
            marked = mark(connection, self.caller.actor, self.order, found, confirmed, backup_sha256)
            if self.dry_run:
                connection.rollback()
        if not self.dry_run:
            erase_remnants(database)
        return Restored(found, marked, backup_sha256)
