from contextlib import closing
from typing import TYPE_CHECKING

from app.cli.common import AsJson, load_settings, print_json

if TYPE_CHECKING:
    from app.db.schema import Upgrade


def describe(done: "Upgrade") -> str:
    if done.before == done.after:
        return f"The schema is up to date ({done.after})."
    if done.before is None:
        return f"Created the schema ({done.after})."
    copy = f" The database as it was is in {done.copy}." if done.copy else ""
    return f"Upgraded the schema from {done.before} to {done.after}.{copy}"


def migrate(as_json: AsJson = False) -> None:
    """Create or upgrade the database's schema."""
    from app.db.database import Database
    from app.db.schema import upgrade

    with closing(Database(load_settings().database_url)) as database:
        done = upgrade(database)
    if as_json:
        print_json(done)
    else:
        print(describe(done))
