"""Loads a trial from its working tables."""

import json
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from typing import Any

from sqlalchemy import Connection, Row, bindparam, exists, select, true

from app.audit.documents import Signature, Standing, TrialDecision
from app.core.caching import cached_property
from app.core.cohorts import Cohort
from app.core.faults import InvalidInput
from app.core.protocol import Protocol
from app.core.registry import DesignClass, registry
from app.core.rules import RULES_VERSION, rules_for
from app.db.database import Database
from app.db.tables import cohorts, decisions, protocols, signatures, trials
from app.services.access import Caller, Permission
from app.services.errors import Conflict, NotFound, no_such_trial
from app.services.trial_memory import keep_positions, read_amendment, with_known_positions
from app.trial.committee import Committee
from app.trial.history import Entry, History
from app.trial.ledger import Ledger
from app.trial.openings import Opening
from app.trial.records import Guidance, InForce, LoggedDecision
from app.trial.review import is_newer, versions_of, versions_today, with_lost_warnings
from app.trial.source import Source

_HAS_SIGNATURES = exists().where(signatures.c.trial_id == trials.c.id)
TRIALS_IN_FULL = (
    select(trials, protocols.c.amendment, decisions.c.decision, _HAS_SIGNATURES.label("has_signatures"))
    .join(protocols, (protocols.c.trial_id == trials.c.id) & (protocols.c.version == trials.c.protocol_version))
    .join(decisions, (decisions.c.trial_id == trials.c.id) & (decisions.c.sequence == trials.c.decision_sequence))
)
_TRIAL = TRIALS_IN_FULL.where(trials.c.id == bindparam("trial_id"))
_LOCK = select(trials.c.id).where(trials.c.id == bindparam("trial_id")).with_for_update(key_share=True)
# A subquery is not asked again after a wait for the lock, so this one does not say that there are no signatures.
_LOCKED_TRIAL = _TRIAL.with_only_columns(
    trials, protocols.c.amendment, decisions.c.decision, true().label("has_signatures")
).with_for_update(key_share=True, of=trials)
_HEAD = select(trials.c.audit_head).where(trials.c.id == bindparam("trial_id"))
_COHORTS = select(cohorts).where(cohorts.c.trial_id == bindparam("trial_id")).order_by(cohorts.c.number)
_SIGNATURES = (
    select(signatures.c.signature)
    .where(signatures.c.trial_id == bindparam("trial_id"))
    .order_by(signatures.c.event_sequence)
)
_PROTOCOLS = select(protocols).where(protocols.c.trial_id == bindparam("trial_id")).order_by(protocols.c.version)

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
        if row := connection.execute(_LOCKED_TRIAL, own).first():
            return row
        # A join that waited for the lock pairs the new row with the old decision, and so finds nothing.
        connection.execute(_LOCK, own)
    row = connection.execute(_TRIAL, own).first()
    if row is None:
        raise no_such_trial(trial_id)
    return row


def head_of(connection: Connection, trial_id: str) -> str:
    return str(connection.scalar(_HEAD, {"trial_id": trial_id}))


class StoredTrial:
    def __init__(self, connection: Connection, row: Row[Any]) -> None:
        """`row` is one of TRIALS_IN_FULL."""
        self.connection, self.row = connection, row
        self.id: str = row.id

    @property
    def revision(self) -> int:
        """As callers know it. The log's length alone would come round again after a restore."""
        return int(self.row.revision + self.row.numbered_from)

    @property
    def protocol(self) -> Protocol:
        return read_amendment(self.row.amendment).protocol

    @cached_property
    def decision(self) -> TrialDecision:
        """The decision in force, with its signatures and with what holds now."""
        return self._signed(self.unsigned_decision).as_it_stands(self.standing)

    @cached_property
    def unsigned_decision(self) -> TrialDecision:
        """The decision in force, as it was logged."""
        return TrialDecision.model_validate_json(self.row.decision)

    @cached_property
    def signatures(self) -> list[Signature]:
        """All of the trial's, oldest first."""
        texts = self.connection.scalars(_SIGNATURES, {"trial_id": self.id}) if self.row.has_signatures else ()
        return [Signature.model_validate_json(text) for text in texts]

    @cached_property
    def cohort_rows(self) -> list[Row[Any]]:
        return list(self.connection.execute(_COHORTS, {"trial_id": self.id}))

    @cached_property
    def protocol_rows(self) -> list[Row[Any]]:
        return list(self.connection.execute(_PROTOCOLS, {"trial_id": self.id}))

    @cached_property
    def history(self) -> History:
        rows = self.protocol_rows if self.row.protocol_version else [self.row]
        return with_known_positions(self.id, history_of(rows, self.cohort_rows))

    def keep_positions(self, *, is_as_stored: bool = True) -> None:
        if "history" in vars(self):
            keep_positions(self.id, self.history, is_as_stored=is_as_stored)

    @property
    def guidance(self) -> list[Guidance | None]:
        return [row.guidance and Guidance.model_validate_json(row.guidance) for row in self.cohort_rows]

    @property
    def committee(self) -> Committee:
        committee, decided_with = Committee(), [row.decision_sequence for row in self.cohort_rows]
        for signature in self.signatures:
            cohorts_before = bisect_right(decided_with, signature.decision_sequence)
            committee = committee.after(signature, cohorts_before=cohorts_before)
        return committee

    @cached_property
    def records(self) -> Ledger:
        """The ledger, for what can be read from it even if the trial's design is not installed."""
        decision: LoggedDecision = self.unsigned_decision
        if decision.rules_version == 1:
            last_signed = max((each.decision_sequence for each in self.signatures), default=-1)
            unsigned: Sequence[LoggedDecision] = self.decisions(last_signed, signed=False)
            decision = reduce(with_lost_warnings, unsigned or [decision])
        return Ledger(self.history, self.guidance, decision, self.committee, Source(self.row.source_ceiling))

    @cached_property
    def ledger(self) -> Ledger:
        """Unlike the rest, this needs the trial's design to be installed."""
        try:
            for version in self.history.versions:
                rules_for(version.protocol)
        except InvalidInput as error:
            raise Conflict("design_unavailable", f"This server cannot run the trial's design. {error}") from None
        if is_newer(versions_of(self.unsigned_decision), versions_today(self.unsigned_decision) or (0, 0)):
            # Versions never go down along a log, so a decision made here would invalidate it.
            detail = (
                "A newer release of Doseward or of the trial's design made its latest decision. Upgrade this server."
            )
            raise Conflict("design_unavailable", detail)
        return self.records

    @cached_property
    def standing(self) -> Standing:
        """From the trial's own row, but for a decision that older rules made. That costs queries, once."""
        made, signed = json.loads(self.row.decision), json.loads(self.row.sign_off or "null")
        design = registry().get(made["design"]["name"])
        if design and (made.get("rules_version"), made["design"]["version"]) == (RULES_VERSION, design.version):
            is_signed = signed is not None and signed["decision_sequence"] == made["sequence"]
            return Standing(in_force=(signed if is_signed else made)["in_force"])
        if not (known := _known_standing(self.row.audit_head, design)):
            known.append(Standing.of(self.records))
        return known[0]

    @property
    def in_force(self) -> InForce:
        assert self.standing.in_force is not None
        return self.standing.in_force

    @property
    def is_halted(self) -> bool:
        """Held, stopped or ended."""
        return self.in_force.basis in ("hold", "stop", "restore") or self.unsigned_decision.has_ended

    def decisions(self, after: int = -1, limit: int | None = None, *, signed: bool = True) -> list[TrialDecision]:
        query = select(decisions.c.decision).where(decisions.c.trial_id == self.id, decisions.c.sequence > after)
        texts = self.connection.scalars(query.order_by(decisions.c.sequence).limit(limit))
        found = [TrialDecision.model_validate_json(text) for text in texts]
        if not signed:
            return found
        return [self.decision if each.sequence == self.row.decision_sequence else self._signed(each) for each in found]

    def earlier_decision(self, sequence: int, *, signed: bool = True) -> TrialDecision:
        if not 0 <= sequence <= self.row.decision_sequence:
            raise NotFound("decision_not_found", f"This trial's decisions run from 0 to {self.row.decision_sequence}.")
        (found,) = self.decisions(sequence - 1, 1, signed=signed)
        if found.sequence != sequence:
            detail = f"There is no decision {sequence}. If there was one, it was lost when a backup was restored."
            raise NotFound("decision_not_found", f"{detail} Decision {self.row.decision_sequence} is in force.")
        return found

    def _signed(self, decision: TrialDecision) -> TrialDecision:
        return decision.signed_with([each for each in self.signatures if each.decision_sequence == decision.sequence])


@contextmanager
def reading(database: Database, caller: Caller, trial_id: str) -> Iterator[StoredTrial]:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        trial = StoredTrial(connection, trial_row(connection, trial_id))
        yield trial
    trial.keep_positions()
