"""Verifies one log: its chain, its decisions, the tables that follow from it, and a receipt."""

from collections.abc import Callable, Iterable
from typing import Any

from sqlalchemy import Connection

from app.audit.accounts import AccountsProjection
from app.audit.events import Event, hash_of
from app.audit.failures import Failure, Verification
from app.audit.projection import Projection
from app.audit.replay import Mismatch, Replay
from app.core.faults import InvalidInput, parse
from app.trial.ledger import Ledger


class Verifier:
    def __init__(self, trial_id: str | None, witness: Callable[[Event, Ledger], None] | None = None) -> None:
        """`witness` is shown each of a trial's events that passes, with the trial as that event left it."""
        self._trial_id, self._witness = trial_id, witness
        self._replay = Replay()
        self._projection = AccountsProjection() if trial_id is None else Projection(trial_id)
        self.hashes: list[str] = []
        """Of the events that passed."""

    def verify(
        self, documents: Iterable[Any], connection: Connection | None = None, receipt: str | None = None
    ) -> Verification:
        """With a connection, the working tables are checked too. A receipt is a hash that the log must hold."""
        failure = self._first_bad_event(documents) or self._bad_end(receipt)
        if failure is None and connection is not None:
            failure = self._first_bad_row(connection)
        return Verification(
            trial_id=self._trial_id,
            valid=failure is None,
            events=len(self.hashes),
            decisions_replayed=self._replay.decisions,
            head=self.hashes[-1] if self.hashes else None,
            failure=failure,
        )

    def _first_bad_event(self, documents: Iterable[Any]) -> Failure | None:
        for sequence, document in enumerate(documents, start=1):
            try:
                event = self._linked(document, sequence)
            except (InvalidInput, Mismatch, ValueError) as error:
                return Failure(sequence=sequence, check="chain", detail=str(error))
            try:
                if self._trial_id is not None:
                    self._replay.follow(event)
                self._projection.add(event)
            # A forged event can hold anything at all, and whatever it breaks is a failed verification.
            except Exception as error:
                detail = str(error) if isinstance(error, Mismatch) else f"It cannot be replayed: {error!s:.500}"
                return Failure(sequence=sequence, check="replay", detail=detail)
            self.hashes.append(event.hash)
            if self._witness:
                self._witness(event, self._replay.ledger)
        return None

    def _linked(self, document: Any, sequence: int) -> Event:
        if isinstance(document, InvalidInput):
            raise document
        event = parse(Event, document)
        if event.sequence != sequence:
            raise Mismatch(f"Event {event.sequence} stands in its place: events are missing or out of order.")
        if event.hash != hash_of(document):
            raise Mismatch("Its content does not match its hash.")
        if event.previous_hash != (self.hashes[-1] if self.hashes else None):
            raise Mismatch("It does not link to the event before it.")
        if event.trial_id != self._trial_id:
            raise Mismatch("It belongs to another log.")
        return event

    def _bad_end(self, receipt: str | None) -> Failure | None:
        if self._replay.ends_in_mid_change or (self._trial_id is not None and not self.hashes):
            detail = "It is missing: the log ends before a decision that it must hold."
            return Failure(sequence=len(self.hashes) + 1, check="chain", detail=detail)
        return None if receipt is None or receipt in self.hashes else missing_receipt(receipt)

    def _first_bad_row(self, connection: Connection) -> Failure | None:
        try:
            found = list(self._projection.differences(connection))
        except (ValueError, TypeError) as error:
            return Failure.in_tables(None, f"A stored value cannot be read: {error}")
        return min(found, key=lambda failure: failure.sequence or len(self.hashes) + 1, default=None)


def missing_receipt(receipt: str) -> Failure:
    detail = f"No event has the hash {receipt}: the log was cut off or rewritten, or the receipt is another log's."
    return Failure(sequence=None, check="head", detail=detail)
