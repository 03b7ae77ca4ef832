"""The trials that a form can offer."""

from sqlalchemy import select

from app.db.database import Database
from app.db.tables import trials
from app.services.access import Caller, Permission


def trial_ids(database: Database, caller: Caller) -> list[str]:
    caller.require(Permission.READ)
    with database.lookup() as connection:
        return list(filter(caller.sees, connection.scalars(select(trials.c.id).order_by(trials.c.id))))
