from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import AsJson, fail, load_settings, print_json


def backup(file: Annotated[Path, typer.Argument(help="Where to put the copy.")], as_json: AsJson = False) -> None:
    """Make a consistent copy of a live SQLite database."""
    from app.db.copies import copy_sqlite
    from app.db.database import Database

    # Any schema will do: a copy is most wanted just before an upgrade.
    with closing(Database(load_settings().database_url)) as database:
        source = database.sqlite_file
    if source is None:
        fail("This copies SQLite only. For PostgreSQL run: pg_dump --format=custom --file=FILE DATABASE_URL")
    if not source.exists():
        fail(f"There is no database at {source}. Check DOSEWARD_DATABASE_URL.")
    copy_sqlite(source, file)
    if as_json:
        print_json({"file": file, "bytes": file.stat().st_size})
    else:
        print(f"Copied {source} to {file}.")
