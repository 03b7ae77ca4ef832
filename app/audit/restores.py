"""What the accounts log keeps about each restore of the database."""

from datetime import datetime

from sqlalchemy import Connection

from app.audit.store import read_events
from app.trial.records import Restore

DATABASE_RESTORED = "database.restored"


def last_restored_at(connection: Connection) -> datetime | None:
    times = [event["data"]["restored_at"] for event in read_events(connection, None, kind=DATABASE_RESTORED)]
    return datetime.fromisoformat(times[-1]) if times else None


def restore_that_lost(connection: Connection, trial_id: str) -> Restore | None:
    """The latest in which a trial of this id went missing altogether."""
    found = [
        event["data"]["lost_trials"].get(trial_id) for event in read_events(connection, None, kind=DATABASE_RESTORED)
    ]
    return next((Restore.model_validate(each) for each in reversed(found) if each), None)
