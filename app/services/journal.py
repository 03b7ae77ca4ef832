"""Writes a change: its audit events, its decision and the working tables, all in one transaction."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy import Connection

from app.audit.documents import TrialDecision, decision_of
from app.audit.events import Chain, Event
from app.audit.projection import Projection
from app.audit.store import insert_events
from app.db.columns import now
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.outbox import announce_events
from app.services.trial_store import StoredTrial, trial_row
from app.trial.happenings import Happening

AnswerT = TypeVar("AnswerT")


@dataclass(frozen=True)
class Written(Generic[AnswerT]):
    answer: AnswerT
    revision: int | None
    """The trial's revision that the answer belongs to. None for an answer that is out of date."""
    created: bool = True
    """False if the request repeated what was stored, and nothing was written."""


def write_events(connection: Connection, chain: Chain, actor: str, happenings: Iterable[Happening]) -> list[Event]:
    assert chain.trial_id is not None
    time = now()
    events = [chain.append(*happening, actor, time) for happening in happenings]
    projection = Projection(chain.trial_id)
    for event in events:
        projection.add(event)
    projection.save(connection)
    insert_events(connection, events)
    announce_events(connection, events)
    return events


class TrialChange(StoredTrial):
    """A trial that no other writer can touch until the transaction ends."""

    def __init__(self, connection: Connection, trial_id: str, actor: str) -> None:
        super().__init__(connection, trial_row(connection, trial_id, lock=True))
        self._actor = actor
        self._chain = Chain(trial_id, self.row.revision, self.row.audit_head)

    def log(self, *happenings: Happening, actor: str | None = None) -> Event:
        """Returns the last event."""
        return write_events(self.connection, self._chain, actor or self._actor, happenings)[-1]

    def conclude(self, *happenings: Happening) -> Written[TrialDecision]:
        """Log what the ledger was told, and the one decision that follows from it."""
        event = self.log(*happenings, self.ledger.decide())
        return Written(decision_of(event), event.sequence)

    def unchanged(self) -> Written[TrialDecision]:
        return Written(self.decision, self.row.revision, created=False)


@contextmanager
def changing(database: Database, caller: Caller, permission: Permission, trial_id: str) -> Iterator[TrialChange]:
    caller.require(permission, trial_id)
    with database.write() as connection:
        yield TrialChange(connection, trial_id, caller.actor)
