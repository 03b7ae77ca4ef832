"""Loads a trial. Its log is the truth, and nobody is dosed while a row that is read says otherwise."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from app.audit.documents import (
    DecisionT,
    Signature,
    Standing,
    TrialDecision,
    decision_document,
    signature_document,
    without_a_dose,
)
from app.audit.events import Event
from app.audit.projection import departure
from app.audit.store import columns_of, joined_event, last_event
from app.core.caching import cached_property
from app.core.cohorts import Cohort
from app.core.faults import InvalidInput
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.core.rules import can_run, rules_for
from app.db.database import Database
from app.db.tables import cohorts, decisions, protocols, signatures, trials
from app.services.access import Caller, Permission
from app.services.errors import Conflict, NotFound, no_such_trial
from app.services.trial_memory import Recollection, keep_positions, recall, with_known_positions
from app.trial.happenings import DECISION_MADE, DECISION_SIGNED, MISMATCH_FOUND, Happening
from app.trial.history import Entry, History
from app.trial.ledger import Ledger
from app.trial.minutes import Minutes, read_amendment
from app.trial.openings import Opening
from app.trial.records import Guidance, InForce
from app.trial.review import is_by_newer_rules, versions_of, versions_today

_HEAD_EVENT, _IS_THE_HEAD = last_event(trials.c.id, "head")
_DECISION_EVENT, _IS_THE_DECISION = last_event(trials.c.id, "decided", DECISION_MADE)
_TRIALS = (
    select(trials, protocols.c.amendment, decisions.c.decision, *columns_of(_HEAD_EVENT))
    .select_from(trials)
    .join(protocols, (protocols.c.trial_id == trials.c.id) & (protocols.c.version == trials.c.protocol_version))
    .join(decisions, (decisions.c.trial_id == trials.c.id) & (decisions.c.sequence == trials.c.decision_sequence))
    .outerjoin(_HEAD_EVENT, _IS_THE_HEAD)
)
TRIALS_TO_LIST = _TRIALS.add_columns(*columns_of(_DECISION_EVENT)).outerjoin(_DECISION_EVENT, _IS_THE_DECISION)
_TRIAL = _TRIALS.where(trials.c.id == bindparam("trial_id"))
_LOCK = select(trials.c.id).where(trials.c.id == bindparam("trial_id")).with_for_update(key_share=True)
_LOCKED_TRIAL = _TRIAL.with_for_update(key_share=True, of=trials)
_HEAD = select(trials.c.audit_head).where(trials.c.id == bindparam("trial_id"))
_COHORTS = select(cohorts).where(cohorts.c.trial_id == bindparam("trial_id")).order_by(cohorts.c.number)
_SIGNATURES = (
    select(signatures.c.signature)
    .where(signatures.c.trial_id == bindparam("trial_id"))
    .order_by(signatures.c.event_sequence)
)
_PROTOCOLS = select(protocols).where(protocols.c.trial_id == bindparam("trial_id")).order_by(protocols.c.version)
_DAMAGED = "An event of the log was altered or removed."

Revisions = Collection[int] | None
"""The revisions that a change may apply to. None: any."""


def history_of(protocol_rows: Iterable[Row[Any]], cohort_rows: Iterable[Row[Any]]) -> History:
    def entry(row: Row[Any]) -> Entry:
        opening = Opening.model_validate_json(row.opening) if row.opening else None
        first = Cohort.model_validate_json(row.first_report)
        cohort = first if row.outcomes == row.first_report else Cohort.model_validate_json(row.outcomes)
        return Entry(first, row.protocol_version).revised(cohort, voided=row.voided, opening=opening)

    return History((read_amendment(row.amendment) for row in protocol_rows), map(entry, cohort_rows))


@lru_cache(maxsize=4096)
def _known_standing(audit_head: str, design: DesignClass | None) -> list[Standing]:
    """A place to keep it."""
    return []


def trial_row(connection: Connection, trial_id: str, *, lock: bool = False) -> Row[Any]:
    own = {"trial_id": trial_id}
    if lock and connection.dialect.name == "postgresql":
        if (row := connection.execute(_LOCKED_TRIAL, own).first()) and row.head_hash == row.audit_head:
            return row
        # A join that waited for the lock pairs the new row with the old decision and the old head.
        connection.execute(_LOCK, own)
    row = connection.execute(_TRIAL, own).first()
    if row is None:
        raise no_such_trial(trial_id)
    return row


def head_of(connection: Connection, trial_id: str) -> str:
    return str(connection.scalar(_HEAD, {"trial_id": trial_id}))


class StoredTrial:
    def __init__(self, connection: Connection, row: Row[Any]) -> None:
        self.connection, self.row = connection, row
        self.id: str = row.id

    @cached_property
    def logged(self) -> Recollection | None:
        """None if the log is damaged or cut short. The rows are then all that there is to show."""
        row = self.row
        if joined_event(row, "head") is None or row.head_sequence < row.revision:
            return None
        return recall(self.connection, self.id, row.head_sequence, row.head_hash)

    @cached_property
    def unlogged_mismatch(self) -> Happening | None:
        if self.logged is None:
            return Happening(MISMATCH_FOUND, {"detail": _DAMAGED})
        expected, row = dict(self.logged.row), self.row
        detail = (
            departure("decisions", (self.id, row.decision_sequence), row, {"decision": expected.pop("decision")})
            or departure("protocols", (self.id, row.protocol_version), row, {"amendment": expected.pop("amendment")})
            or departure("trials", (self.id,), row, expected)
        )
        return Happening(MISMATCH_FOUND, {"detail": detail}) if detail and self.logged.minutes.is_verified else None

    @property
    def revision(self) -> int:
        """As callers know it. The log's length alone would come round again after a restore."""
        return int(self.row.revision + self.row.numbered_from)

    @property
    def protocol(self) -> Protocol:
        return self.logged.versions[-1].protocol if self.logged else read_amendment(self.row.amendment).protocol

    @cached_property
    def decision(self) -> TrialDecision:
        """The decision in force, with its signatures and with what holds now."""
        return self._signed(self.unsigned_decision).as_it_stands(self.standing)

    @cached_property
    def unsigned_decision(self) -> TrialDecision:
        """The decision in force, as it was logged."""
        return (self.logged and self.logged.decision) or TrialDecision.model_validate_json(self.row.decision)

    @cached_property
    def signatures(self) -> Sequence[Signature]:
        """All of the trial's, oldest first."""
        if self.logged:
            return self.logged.signatures
        texts = self.connection.scalars(_SIGNATURES, {"trial_id": self.id})
        return [Signature.model_validate_json(text) for text in texts]

    @cached_property
    def cohort_rows(self) -> list[Row[Any]]:
        return list(self.connection.execute(_COHORTS, {"trial_id": self.id}))

    @cached_property
    def protocol_rows(self) -> list[Row[Any]]:
        return list(self.connection.execute(_PROTOCOLS, {"trial_id": self.id}))

    @cached_property
    def history(self) -> History:
        known = self.logged
        history = History(known.versions, known.entries) if known else history_of(self.protocol_rows, self.cohort_rows)
        return with_known_positions(self.id, history)

    def keep_positions(self, *, is_as_stored: bool = True) -> None:
        if "history" in vars(self):
            keep_positions(self.id, self.history, is_as_stored=is_as_stored)

    @cached_property
    def ledger(self) -> Ledger:
        if known := self.logged:
            ledger = Ledger(self.history, list(known.guidance), known.carried, known.minutes)
        else:
            guidance = [row.guidance and Guidance.model_validate_json(row.guidance) for row in self.cohort_rows]
            minutes = Minutes.without_a_log(self.history, self.unsigned_decision)
            ledger = Ledger(self.history, guidance, self.unsigned_decision, minutes, has_a_sound_log=False)
        if self.unlogged_mismatch:
            ledger.note(*self.unlogged_mismatch)
        return ledger

    def require_design(self) -> Ledger:
        """For what cannot be done without it."""
        try:
            for version in self.history.versions:
                rules_for(version.protocol)
        except InvalidInput as error:
            raise Conflict("design_unavailable", f"This server cannot run the trial's design. {error}") from None
        if is_by_newer_rules(self.unsigned_decision):
            detail = (
                "A newer release of Doseward or of the trial's design made its latest decision. Upgrade this server."
            )
            raise Conflict("design_unavailable", detail)
        return self.ledger

    @cached_property
    def standing(self) -> Standing:
        if self.unlogged_mismatch:
            return Standing.of(self.ledger)
        if not (known := _known_standing(self.row.head_hash, registry().get(self.protocol.design.name))):
            known.append(Standing.of(self._as_read()))
        return known[0]

    def _as_read(self) -> Ledger:
        """Even while a change is under way."""
        known = self.logged
        assert known is not None
        history = with_known_positions(self.id, History(known.versions, known.entries))
        return Ledger(history, list(known.guidance), known.carried, known.minutes)

    @property
    def in_force(self) -> InForce:
        assert self.standing.in_force is not None
        return self.standing.in_force

    @property
    def is_halted(self) -> bool:
        """Ended, or kept by a restraint from dosing anybody."""
        is_restrained = self.in_force.is_for_nobody and self.in_force.basis != "advice"
        return is_restrained or self.unsigned_decision.has_ended

    def safe_today(self, earlier: DecisionT) -> DecisionT:
        """An old answer, which a client that knows nothing of `in_force` would dose from."""
        now, advised = self.unsigned_decision, earlier.advice.next_dose
        closed = {now.dose(level).amount for level in (*now.excluded_doses, *now.paused_doses)}
        earlier = earlier.model_copy(update={"in_force": self.in_force})
        return without_a_dose(earlier) if advised and advised.amount in closed else earlier

    def decisions(self, after: int = -1, limit: int | None = None, *, signed: bool = True) -> list[TrialDecision]:
        query = select(decisions.c.sequence, decisions.c.decision).filter_by(trial_id=self.id)
        query = query.where(decisions.c.sequence > after)
        rows = self.connection.execute(query.order_by(decisions.c.sequence).limit(limit))
        latest = self.unsigned_decision
        found = [latest if at == latest.sequence else TrialDecision.model_validate_json(text) for at, text in rows]
        if not signed:
            return found
        return [self.decision if each is latest else self._signed(each) for each in found]

    def earlier_decision(self, sequence: int, *, signed: bool = True) -> TrialDecision:
        if sequence == (latest := self.unsigned_decision.sequence):
            return self.decision if signed else self.unsigned_decision
        if not 0 <= sequence < latest:
            raise NotFound("decision_not_found", f"This trial's decisions run from 0 to {latest}.")
        (found,) = self.decisions(sequence - 1, 1, signed=signed)
        if found.sequence != sequence:
            detail = f"There is no decision {sequence}. If there was one, it was lost when a backup was restored."
            raise NotFound("decision_not_found", f"{detail} Decision {latest} is in force.")
        return found

    def _signed(self, decision: TrialDecision) -> TrialDecision:
        return decision.signed_with([each for each in self.signatures if each.decision_sequence == decision.sequence])


class ListedTrial(StoredTrial):
    """From a row of TRIALS_TO_LIST. A log that ends in today's decision or signature has the dose in force there."""

    @cached_property
    def _at_the_head(self) -> tuple[TrialDecision, InForce | None] | None:
        row = self.row
        head = joined_event(row, "head")
        decided = head if row.head_hash == row.decided_hash else joined_event(row, "decided")
        if not (head and decided and (row.audit_head, row.revision) == (row.head_hash, row.head_sequence)):
            return None
        try:
            document, signed = json.loads(row.decision), json.loads(row.sign_off or "null")
            decision = TrialDecision.model_validate(document)
            is_todays = versions_of(decision) == versions_today(decision)
            is_todays &= decision.in_force is not None and not decision.in_force.is_under("unverified")
            if document != decision_document(Event(**decided)) or decision.status != row.status:
                return None
            if not (is_todays and can_run(read_amendment(row.amendment).protocol)):
                return None
            if head["type"] == DECISION_SIGNED and signed == signature_document(Event(**head)):
                return decision, InForce.model_validate(signed["in_force"])
            is_unsigned = signed is None or signed["decision_sequence"] < decision.sequence
        except (ValueError, LookupError, TypeError):
            return None
        return (decision, decision.in_force) if head is decided and is_unsigned else None

    @property
    def protocol(self) -> Protocol:
        return read_amendment(self.row.amendment).protocol if self._at_the_head else super().protocol

    @cached_property
    def unsigned_decision(self) -> TrialDecision:
        return self._at_the_head[0] if self._at_the_head else super().unsigned_decision

    @cached_property
    def standing(self) -> Standing:
        return Standing(in_force=self._at_the_head[1]) if self._at_the_head else super().standing


@contextmanager
def reading(database: Database, caller: Caller, trial_id: str) -> Iterator[StoredTrial]:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        trial = StoredTrial(connection, trial_row(connection, trial_id))
        _ = trial.logged  # Callers go on using the trial once the connection is closed.
        yield trial
    trial.keep_positions()
