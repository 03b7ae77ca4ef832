from typing import Annotated

import typer

from app.cli.common import open_database, operator


def protect(reason: Annotated[str, typer.Option(help="Why they were missing, for the accounts log.")]) -> None:
    """Put back the append-only triggers that verification found missing, and log that."""
    from app.services.audit import restore_triggers

    with open_database() as database:
        tables = restore_triggers(database, operator(), reason)
    print(f"Put back the triggers of {', '.join(tables)}." if tables else "Every trigger is in place.")
