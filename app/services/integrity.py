"""Decisions are made from the working tables, so nobody should dose or sign while those differ from the log."""

from sqlalchemy import select

from app.audit.failures import Failure
from app.audit.store import read_events
from app.audit.verification import Depth, Verifier
from app.db.database import Database
from app.db.tables import trials
from app.services.access import Caller, Permission
from app.services.errors import Conflict


def damage_to(database: Database, caller: Caller, trial_id: str, depth: Depth = "tables") -> Failure | None:
    """No decision is recomputed, so this is no full verification."""
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        events = list(read_events(connection, trial_id))
        result = Verifier(trial_id, depth=depth).verify(events, connection)
        is_unknown = not events and connection.scalar(select(trials.c.id).filter_by(id=trial_id)) is None
    return None if is_unknown else result.failure


def require_intact(database: Database, caller: Caller, trial_id: str) -> None:
    """Call it before the trial is locked: it reads the whole log."""
    if failure := damage_to(database, caller, trial_id, "hashes"):
        detail = (
            f"The stored trial does not agree with its audit log, so only a hold or a stop can be signed. {failure}"
        )
        raise Conflict("log_invalid", detail)
