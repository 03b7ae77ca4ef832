"""Writes a change: its audit events, its decision and the working tables, all in one transaction."""

from collections.abc import Callable, Iterable

from sqlalchemy import Connection

from app.audit.documents import TrialDecision, decision_of
from app.audit.events import Chain, Event
from app.audit.projection import Projection
from app.audit.store import insert_events
from app.core.faults import InvalidInput
from app.db.columns import now
from app.db.database import Database
from app.services.errors import Stale
from app.services.outbox import announce_events
from app.services.retries import AnswerT, Request, Written, as_dry_run, superseded
from app.services.trial_store import Revisions, StoredTrial, trial_row
from app.trial.happenings import Happening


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

    def __init__(self, connection: Connection, trial_id: str, actor: str, revisions: Revisions) -> None:
        super().__init__(connection, trial_row(connection, trial_id, lock=True))
        self._actor, self._revisions = actor, revisions
        self._chain = Chain(trial_id, self.row.revision, self.row.audit_head)

    def require_unchanged(self) -> None:
        """Since the caller read it. Call this once it is clear that something would be written."""
        if self._revisions is not None and self.revision not in self._revisions:
            raise Stale("trial_changed", "The trial has changed since you read it. Read it again.")

    def log(self, *happenings: Happening, actor: str | None = None) -> list[Event]:
        return write_events(self.connection, self._chain, actor or self._actor, happenings)

    def conclude(self, *happenings: Happening) -> Written[TrialDecision]:
        """Log what the ledger was told, and the one decision that follows from it."""
        event = self.log(*happenings, self.ledger.decide())[-1]
        return Written(decision_of(event), event.sequence)

    def unchanged(self) -> Written[TrialDecision]:
        return Written(self.decision, self.row.revision, created=False)


def change_trial(
    database: Database, request: Request[AnswerT], apply: Callable[[TrialChange], Written[AnswerT]]
) -> Written[AnswerT]:
    """Runs `apply` at most once for each key, and not at all for a late repeat. The caller has checked the rights."""
    with database.write() as connection:
        request.wait_for_its_twins(connection)
        trial = TrialChange(connection, request.trial_id, request.actor, request.terms.revisions)
        if earlier := request.earlier_answer(connection, trial):
            return earlier.as_told_of(trial)
        is_repeat = request.was_sent_before(connection)
        if is_repeat and not request.is_meant_anew(trial):
            return _harmless_repeat(trial, request, apply).as_told_of(trial)
        return settle(connection, request, apply(trial), trial.row.revision, is_known=is_repeat).as_told_of(trial)


def _harmless_repeat(
    trial: TrialChange, request: Request[AnswerT], apply: Callable[[TrialChange], Written[AnswerT]]
) -> Written[AnswerT]:
    try:
        written = apply(trial)
    except InvalidInput:
        raise superseded() from None
    if written.created:
        raise superseded()
    return as_dry_run(written, trial.row.revision) if request.terms.dry_run else written


def settle(
    connection: Connection,
    request: Request[AnswerT],
    written: Written[AnswerT],
    revision: int | None,
    *,
    is_known: bool = False,
) -> Written[AnswerT]:
    """A dry run takes the very path of the change, and is then rolled back."""
    if request.terms.dry_run:
        connection.rollback()
        return as_dry_run(written, revision)
    # Even one that changed nothing: sent again later, it might.
    if request.terms.key is not None or (request.can_undo and not is_known):
        request.remember(connection, written)
    return written
