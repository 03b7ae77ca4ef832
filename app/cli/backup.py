import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, print_json

if TYPE_CHECKING:
    from app.db.database import Database


def backup(file: Annotated[Path, typer.Argument(help="Where to put the copy.")], as_json: AsJson = False) -> None:
    """Make a consistent copy of a live SQLite database."""
    from app.db.backups import make_backup, sha256_of
    from app.db.database import Database

    # Any schema will do: a copy is most wanted just before an upgrade.
    with closing(Database(load_settings().database_url)) as database:
        source = database.sqlite_file
    if source is None:
        fail("This copies SQLite only. For PostgreSQL run: pg_dump --format=custom --file=FILE DATABASE_URL")
    if not source.exists():
        fail(f"There is no database at {source}. Check DOSEWARD_DATABASE_URL.")
    make_backup(source, file)
    if as_json:
        print_json({"file": file, "bytes": file.stat().st_size, "sha256": sha256_of(file)})
    else:
        print(f"Copied {source} to {file}.")


def warn_of_an_unrestored_backup(database: "Database") -> None:
    from app.db.backups import is_an_unrestored_backup

    if is_an_unrestored_backup(database):
        print(
            f"Warning: {database} is a backup that was copied into place. Keys and logins that were ended since it was "
            "made work again, its trials may lack DLTs and rulings, and receivers may ignore their webhooks. "
            "Stop Doseward, and run: doseward restore --in-place",
            file=sys.stderr,
        )
