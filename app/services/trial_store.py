"""Loads a trial from its tables, and stores its next decision."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from app.core.cohorts import Cohort
from app.core.decision import Decision
from app.core.faults import InvalidInput
from app.core.position import Position
from app.core.protocol import Protocol
from app.db.tables import cohorts, decisions, protocols, trials
from app.services.errors import Conflict, NotFound, Stale, no_such_trial

TRIALS_IN_FULL = (
    select(trials, protocols.c.protocol, decisions.c.decision)
    .join(protocols, (protocols.c.trial_id == trials.c.id) & (protocols.c.version == trials.c.protocol_version))
    .join(decisions, (decisions.c.trial_id == trials.c.id) & (decisions.c.sequence == trials.c.decision_sequence))
)
_TRIAL = TRIALS_IN_FULL.where(trials.c.id == bindparam("trial_id"))
_LOCK = select(trials.c.id).where(trials.c.id == bindparam("trial_id")).with_for_update()
_COHORTS = select(cohorts).where(cohorts.c.trial_id == bindparam("trial_id")).order_by(cohorts.c.number)
_UPDATE = trials.update().where(trials.c.id == bindparam("trial_id"))

Revisions = Collection[int] | None
"""The revisions that a change may apply to. None: any."""


class TrialDecision(Decision):
    trial_id: str
    sequence: int
    """0 for the registration's decision, then 1, 2, 3."""
    created_at: datetime


@lru_cache(maxsize=256)
def read_protocol(text: str) -> Protocol:
    return Protocol.model_validate_json(text)


@dataclass
class StoredTrial:
    connection: Connection
    row: Row[Any]

    @classmethod
    def load(cls, connection: Connection, trial_id: str, *, lock: bool = False) -> "StoredTrial":
        # Locked on its own: a join that waited for the lock would pair the new row with old ones.
        if lock and connection.dialect.name == "postgresql":
            connection.execute(_LOCK, {"trial_id": trial_id})
        row = connection.execute(_TRIAL, {"trial_id": trial_id}).first()
        if row is None:
            raise no_such_trial(trial_id)
        return cls(connection, row)

    @property
    def protocol(self) -> Protocol:
        return read_protocol(self.row.protocol)

    @cached_property
    def decision(self) -> TrialDecision:
        return TrialDecision.model_validate_json(self.row.decision)

    @cached_property
    def cohort_rows(self) -> list[Row[Any]]:
        return list(self.connection.execute(_COHORTS, {"trial_id": self.row.id}))

    @cached_property
    def cohorts(self) -> dict[int, Cohort]:
        return {row.number: Cohort.model_validate_json(row.outcomes) for row in self.cohort_rows}

    def position(self) -> Position:
        try:
            return Position.of(self.protocol, self.cohorts.values())
        except InvalidInput as error:
            raise Conflict("design_unavailable", f"This server cannot run the trial's design. {error}") from None

    def earlier_decision(self, sequence: int) -> TrialDecision:
        if not 0 <= sequence <= self.row.decision_sequence:
            raise NotFound("decision_not_found", f"This trial's decisions run from 0 to {self.row.decision_sequence}.")
        query = select(decisions.c.decision).filter_by(trial_id=self.row.id, sequence=sequence)
        return TrialDecision.model_validate_json(self.connection.execute(query).scalar_one())

    def require_revision(self, revisions: Revisions) -> None:
        if revisions is not None and self.row.revision not in revisions:
            raise Stale("trial_changed", "The trial has changed since you read it. Read it again.")

    def store(self, decision: TrialDecision) -> None:
        insert_decision(self.connection, decision)
        changed = {
            "status": decision.status,
            "decision_sequence": decision.sequence,
            "revision": self.row.revision + 1,
            "updated_at": decision.created_at,
        }
        self.connection.execute(_UPDATE, {"trial_id": self.row.id, **changed})


def insert_decision(connection: Connection, decision: TrialDecision) -> None:
    row = {"trial_id": decision.trial_id, "sequence": decision.sequence, "decision": decision.model_dump_json()}
    connection.execute(decisions.insert(), row)
