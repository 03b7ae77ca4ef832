"""Nobody is dosed while the working tables differ from the log. A mismatch goes on record, until they are rebuilt."""

from contextlib import suppress
from functools import partial

from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from app.audit.failures import Failure
from app.audit.store import has_open_mismatch, read_events
from app.audit.verification import Depth, Verifier
from app.db.database import Database
from app.db.tables import trials
from app.services.access import Caller, Permission
from app.services.errors import Conflict, NotFound
from app.services.journal import changing
from app.services.trial_change import TrialChange
from app.trial.happenings import MISMATCH_FOUND, Happening


def damage_to(database: Database, caller: Caller, trial_id: str, depth: Depth = "tables") -> Failure | None:
    """No decision is recomputed, so this is no full verification. What it finds is logged, so that all views agree."""
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        events = list(read_events(connection, trial_id))
        result = Verifier(trial_id, depth=depth).verify(events, connection)
        is_unknown = not events and connection.scalar(select(trials.c.id).filter_by(id=trial_id)) is None
        is_news = result.failure and not is_unknown and not has_open_mismatch(connection, trial_id)
    if is_news:
        # Rows that cannot even be read give no dose either.
        with suppress(NotFound, ValueError, LookupError, IntegrityError):
            changing(database, trial_id, caller.actor, partial(_record, str(result.failure)))
    return None if is_unknown else result.failure


def _record(detail: str, trial: TrialChange) -> None:
    if not has_open_mismatch(trial.connection, trial.id):
        trial.log(*[] if trial.unlogged_mismatch else [Happening(MISMATCH_FOUND, {"detail": detail})])


def require_intact(database: Database, caller: Caller, trial_id: str) -> None:
    """Call it before the trial is locked: it reads the whole log."""
    if failure := damage_to(database, caller, trial_id, "hashes"):
        detail = "The stored trial does not agree with its audit log, so it takes only outcomes, holds and stops."
        raise Conflict("log_invalid", f"{detail} {failure}")
