"""Writes a change: its audit events, its decision and the working tables, all in one transaction."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from app.audit.documents import Signature, TrialDecision, decision_of
from app.audit.events import Chain, Event
from app.audit.projection import Projection
from app.audit.store import event_writes
from app.core.caching import cached_property
from app.db.batches import Write, write_and_ask
from app.db.columns import now
from app.services.errors import Stale
from app.services.outbox import ENDPOINTS, announce_events
from app.services.retries import Written
from app.services.trial_memory import recall, remember, with_known_positions
from app.services.trial_store import Revisions, StoredTrial, trial_row
from app.trial.committee import Committee
from app.trial.happenings import DECISION_MADE, Happening
from app.trial.history import History
from app.trial.records import Guidance


class Entries(NamedTuple):
    """Events that are hashed and ready to store."""

    events: list[Event]
    writes: Sequence[Write]
    decision: TrialDecision | None
    """The last among them."""

    @classmethod
    def of(cls, chain: Chain, actor: str, happenings: Iterable[Happening]) -> "Entries":
        assert chain.trial_id is not None
        time, projection = now(), Projection(chain.trial_id)
        events = [chain.append(*happening, actor, time) for happening in happenings]
        for event in events:
            projection.add(event)
        decided = [event for event in events if event.type == DECISION_MADE]
        return cls(events, [*projection.writes(), *event_writes(events)], decision_of(decided[-1]) if decided else None)

    def store(self, connection: Connection) -> None:
        announce_events(connection, self.events, write_and_ask(connection, self.writes, ENDPOINTS))


class TrialChange(StoredTrial):
    """A trial that no other writer can change first. It is read from its log, unless that is damaged."""

    def __init__(
        self,
        connection: Connection,
        trial_id: str,
        actor: str,
        revisions: Revisions,
        start_writing: Callable[["TrialChange"], Connection] | None = None,
    ) -> None:
        """With `start_writing`, the connection is one that only reads."""
        super().__init__(connection, trial_row(connection, trial_id, lock=True))
        self._actor, self._revisions, self._start_writing = actor, revisions, start_writing
        self._chain = Chain(trial_id, self.row.revision, self.row.audit_head)
        self._as_read = self._as_written = recall(connection, trial_id, self.row.revision, self.row.audit_head)
        self._logged_decision: TrialDecision | None = None

    @cached_property
    def history(self) -> History:
        known = self._as_read
        return with_known_positions(self.id, History(known.versions, known.entries)) if known else super().history

    @property
    def guidance(self) -> list[Guidance | None]:
        return list(self._as_read.guidance) if self._as_read else super().guidance

    @property
    def committee(self) -> Committee:
        return self._as_read.committee if self._as_read else super().committee

    @cached_property
    def signatures(self) -> list[Signature]:
        return list(self._as_read.signatures) if self._as_read else super().signatures

    @cached_property
    def unsigned_decision(self) -> TrialDecision:
        return (self._as_read and self._as_read.decision) or super().unsigned_decision

    @property
    def ever_named(self) -> frozenset[str] | None:
        """Subjects' keys. None if that is not known."""
        return self._as_written.ever_named if self._as_written else None

    def require_unchanged(self) -> None:
        """Since the caller read it. Call this once it is clear that something would be written."""
        if self._revisions is not None and self.revision not in self._revisions:
            raise Stale("trial_changed", "The trial has changed since you read it. Read it again.")

    def for_writing(self) -> Connection:
        """From here on, other trials may have to wait. So work everything out first."""
        if self._start_writing:
            self.connection, self._start_writing = self._start_writing(self), None
        return self.connection

    def log(self, *happenings: Happening, actor: str | None = None) -> list[Event]:
        entries = Entries.of(self._chain, actor or self._actor, happenings)
        self._as_written = self._as_written and self._as_written.after(entries.events, entries.decision)
        self._logged_decision = entries.decision
        entries.store(self.for_writing())
        return entries.events

    def conclude(self, *happenings: Happening) -> Written[TrialDecision]:
        """Log what the ledger was told, and the one decision that follows from it."""
        events = self.log(*happenings, self.ledger.decide())
        assert self._logged_decision is not None
        return Written(self._logged_decision, events[-1].sequence)

    def unchanged(self) -> Written[TrialDecision]:
        return Written(self.decision, self.row.revision, created=False)

    def memorise(self, *, was_stored: bool) -> None:
        """Once the transaction has ended."""
        self.keep_positions(is_as_stored=was_stored)
        if was_stored and self._as_written:
            remember(self.id, self._as_written)
