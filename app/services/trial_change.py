"""Writes a change: its audit events, its decision and the working tables, all in one transaction."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from app.audit.documents import TrialDecision, decision_of
from app.audit.events import Chain, Event
from app.audit.projection import Projection, departure
from app.audit.store import event_writes, has_open_mismatch
from app.db.batches import Write, write_and_ask
from app.db.columns import now
from app.db.tables import cohorts
from app.services.errors import Stale
from app.services.outbox import ENDPOINTS, announce_events
from app.services.retries import Written
from app.services.trial_memory import Recollection, remember
from app.services.trial_store import Revisions, StoredTrial, trial_row
from app.trial.happenings import DECISION_MADE, MISMATCH_FOUND, Happening
from app.trial.minutes import Minutes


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
    """A trial that no other writer can change first."""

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
        self._as_written = self.logged
        end = self.logged or Recollection(self.row.revision, self.row.audit_head)
        self._chain = Chain(trial_id, end.revision, end.head)
        self._logged_decision: TrialDecision | None = None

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

    def log(self, *happenings: Happening, actor: str | None = None, folded: Minutes | None = None) -> list[Event]:
        """A mismatch goes on record first, since this write may cover it up."""
        mismatch = self.unlogged_mismatch
        found = [mismatch] if mismatch and not has_open_mismatch(self.connection, self.id) else []
        entries = Entries.of(self._chain, actor or self._actor, [*found, *happenings])
        self._as_written = self._as_written and self._as_written.after(entries.events, entries.writes, folded)
        self._logged_decision = entries.decision
        entries.store(self.for_writing())
        return entries.events[len(found) :]

    def conclude(self, *happenings: Happening) -> Written[TrialDecision]:
        """Log what the ledger was told, and the one decision that follows from it."""
        told = *happenings, *self._mismatch_in_cohorts(happenings), self.ledger.decide()
        events = self.log(*told, folded=self.ledger.minutes)
        assert self._logged_decision is not None
        return Written(self._logged_decision, events[-1].sequence)

    def _mismatch_in_cohorts(self, happenings: Iterable[Happening]) -> list[Happening]:
        """Among the rows that are about to be overwritten."""
        expected = self.logged.cohort_rows if self.logged and self.ledger.minutes.is_verified else {}
        changed = {each.data["number"] for each in happenings if each.type.startswith("cohort.")}
        if not (numbers := sorted(number for number in changed if number in expected)):
            return []
        own = select(cohorts).where(cohorts.c.trial_id == self.id, cohorts.c.number.in_(numbers))
        rows = {row.number: row for row in self.connection.execute(own)}
        for number in numbers:
            if detail := departure("cohorts", (self.id, number), rows.get(number), expected[number]):
                return [self.ledger.note(MISMATCH_FOUND, {"detail": detail})]
        return []

    def unchanged(self) -> Written[TrialDecision]:
        return Written(self.decision, self.row.revision, created=False)

    def memorise(self, *, was_stored: bool) -> None:
        """Once the transaction has ended."""
        self.keep_positions(is_as_stored=was_stored)
        if was_stored and self._as_written:
            remember(self.id, self._as_written)
