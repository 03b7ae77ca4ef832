"""Verifies one log: its chain, its decisions, the tables that follow from it, and a receipt."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

from sqlalchemy import Connection

from app.audit import discrepancies
from app.audit.accounts import AccountsProjection
from app.audit.events import Event, hash_of
from app.audit.failures import Failure, Verification
from app.audit.projection import Projection
from app.audit.replay import Mismatch, Replay
from app.core.faults import InvalidInput, parse
from app.db.triggers import unprotected_tables
from app.trial.happenings import MISMATCH_FOUND, ROWS_REBUILT
from app.trial.ledger import Ledger

Depth = Literal["tables", "hashes", "replay", "log"]
"""Each includes those before it, and is several times slower. `log` is a replay that a mismatch on record passes."""
MOST_NAMED = 50


class Verifier:
    def __init__(
        self, trial_id: str | None, witness: Callable[[Event, Ledger], None] | None = None, depth: Depth = "replay"
    ) -> None:
        """`witness` is shown each of a trial's events that passes, with the trial as that event left it."""
        self._trial_id, self._witness, self._depth = trial_id, witness, depth
        self._replay = Replay()
        self._projection = AccountsProjection() if trial_id is None else Projection(trial_id)
        self.hashes: list[str] = []
        """Of the events that form an unbroken chain."""
        self._failures: list[Failure] = []
        self._can_project = True
        self.mismatch: Event | None = None
        """The one on record, until the rows have been rebuilt."""

    def verify(
        self, documents: Iterable[Any], connection: Connection | None = None, receipt: str | None = None
    ) -> Verification:
        """With a connection, the working tables are checked too. A receipt is a hash that the log must hold."""
        self._note(self._first_break(documents) or self._bad_end())
        passed = min((each.sequence - 1 for each in self._failures if each.sequence), default=len(self.hashes))
        if not any(each.check == "chain" for each in self._failures):
            self._note(None if receipt is None or receipt in self.hashes else missing_receipt(receipt))
            if connection is not None and self._can_project:
                self._failures += self._bad_rows(connection)
        if self.mismatch and self._depth != "log":
            detail = f"Event {self.mismatch.sequence} records a mismatch: {self.mismatch.data.get('detail')}"
            self._note(Failure.in_tables(None, f"{detail} The trial has not been rebuilt from its log since."))
        failures = self._failures[:MOST_NAMED]
        if more := len(self._failures) - len(failures):
            failures.append(Failure.in_tables(None, discrepancies.more_failures(more)))
        return Verification(
            trial_id=self._trial_id,
            valid=not failures,
            events=passed,
            decisions_replayed=self._replay.decisions,
            head=self.hashes[passed - 1] if passed else None,
            failure=failures[0] if failures else None,
            other_failures=failures[1:],
            not_reproduced=self._replay.not_reproduced,
        )

    def _note(self, failure: Failure | None) -> None:
        if failure is not None:
            self._failures.append(failure)

    def _first_break(self, documents: Iterable[Any]) -> Failure | None:
        """A decision that fails to replay does not end the walk: it could hide an alteration further on."""
        for sequence, document in enumerate(documents, start=1):
            try:
                event = self._linked(document, sequence)
            except (InvalidInput, Mismatch, ValueError) as error:
                return Failure(sequence=sequence, check="chain", detail=str(error))
            self.hashes.append(event.hash)
            if event.type in (MISMATCH_FOUND, ROWS_REBUILT):
                self.mismatch = event if event.type == MISMATCH_FOUND else None
            if self._trial_id is not None and self._depth in ("replay", "log") and not self._failures:
                self._attempt("replay", self._replay.follow, event)
            if self._can_project:
                self._attempt("tables" if self._failures else "replay", self._projection.add, event)
                # A trial's rows build on each other, but each account stands alone.
                self._can_project = self._trial_id is None or all(each.check != "tables" for each in self._failures)
            if self._witness and not self._failures:
                self._witness(event, self._replay.ledger)
        return None

    def _attempt(self, check: Literal["replay", "tables"], step: Callable[[Event], None], event: Event) -> None:
        try:
            step(event)
        except Mismatch as error:
            self._note(Failure(sequence=error.sequence or event.sequence, check=check, detail=str(error)))
        # A forged event can hold anything at all, and whatever it breaks is a failed verification.
        except Exception as error:
            self._note(Failure(sequence=event.sequence, check=check, detail=f"It cannot be replayed: {error!s:.500}"))

    def _linked(self, document: Any, sequence: int) -> Event:
        if isinstance(document, InvalidInput):
            raise document
        event = parse(Event, document)
        if event.sequence != sequence:
            raise Mismatch(f"Event {event.sequence} stands in its place: events are missing or out of order.")
        if self._depth != "tables" and event.hash != hash_of(document):
            raise Mismatch("Its content does not match its hash.")
        if event.previous_hash != (self.hashes[-1] if self.hashes else None):
            raise Mismatch("It does not link to the event before it.")
        if event.trial_id != self._trial_id:
            raise Mismatch("It belongs to another log.")
        return event

    def _bad_end(self) -> Failure | None:
        is_cut_short = self._replay.ends_in_mid_change and not self._failures
        if is_cut_short or (self._trial_id is not None and not self.hashes):
            detail = "It is missing: the log ends before a decision that it must hold."
            return Failure(sequence=len(self.hashes) + 1, check="chain", detail=detail)
        return None

    def _bad_rows(self, connection: Connection) -> list[Failure]:
        """In the order of their events."""
        found: list[Failure] = []
        try:
            found.extend(self._projection.differences(connection))  # It keeps what came before an exception.
        except (ValueError, TypeError, KeyError):
            found.append(Failure.in_tables(None, discrepancies.UNREADABLE_RECORD))
        return sorted(dict.fromkeys(found), key=lambda failure: failure.sequence or len(self.hashes) + 1)


def with_triggers_checked(result: Verification, connection: Connection) -> Verification:
    """Apart from the other checks, which guard dosing: a missing trigger is no sign that the data are wrong."""
    if not (tables := unprotected_tables(connection)):
        return result
    failure = Failure.in_tables(None, discrepancies.unprotected(tables))
    if result.failure is None:
        return result.model_copy(update={"valid": False, "failure": failure})
    return result.model_copy(update={"other_failures": (*result.other_failures, failure)})


def missing_receipt(receipt: str) -> Failure:
    detail = f"No event has the hash {receipt}: the log was cut off or rewritten, or the receipt is another log's."
    return Failure(sequence=None, check="head", detail=detail)
