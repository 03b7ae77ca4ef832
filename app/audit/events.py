"""An audit event, and its hash. This format is fixed: logs already written must always verify."""

import hashlib
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from app.audit.canonical import canonical_json
from app.core.fields import Model
from app.trial.happenings import Data


class Event(Model):
    trial_id: str | None
    """Null in the log of keys and users."""
    sequence: int
    """1, 2, 3 within its log."""
    type: str
    actor: str
    recorded_at: str
    """UTC, RFC 3339. Kept as text, because the hash covers these very characters."""
    data: Data
    previous_hash: str | None
    hash: str
    """The hex SHA-256 of the RFC 8785 form of the event without `hash`."""

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.recorded_at)


def timestamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}Z"


def hash_of(event: Mapping[str, Any]) -> str:
    return hashlib.sha256(canonical_json({key: value for key, value in event.items() if key != "hash"})).hexdigest()


class Chain:
    """The end of one log, to which events are added."""

    def __init__(self, trial_id: str | None, length: int = 0, head: str | None = None) -> None:
        self.trial_id, self.length, self.head = trial_id, length, head

    def append(self, kind: str, data: Data, actor: str, time: datetime) -> Event:
        fields: Data = {
            "trial_id": self.trial_id,
            "sequence": self.length + 1,
            "type": kind,
            "actor": actor,
            "recorded_at": timestamp(time),
            "data": data,
            "previous_hash": self.head,
        }
        event = Event(**fields, hash=hash_of(fields))
        self.length, self.head = event.sequence, event.hash
        return event
