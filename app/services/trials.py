"""Registering trials, and reading them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from sqlalchemy import Row, select

from app.core.decision import decide
from app.core.fields import Title
from app.core.position import Position, Status
from app.core.protocol import Protocol, ProtocolDraft
from app.db.columns import now
from app.db.database import Database, take_turns
from app.db.tables import protocols, trials
from app.services.access import Caller, Permission, TrialId
from app.services.errors import Forbidden, conflict
from app.services.pages import Page, Paging
from app.services.trial_store import TRIALS_IN_FULL, StoredTrial, TrialDecision, insert_decision, read_protocol

AnswerT = TypeVar("AnswerT")


@dataclass(frozen=True)
class Written(Generic[AnswerT]):
    answer: AnswerT
    revision: int
    """The trial's revision that the answer belongs to."""
    created: bool = True
    """False if this was a retry, and the answer is the original one."""


class NewTrial(ProtocolDraft):
    id: TrialId
    title: Title | None = None


class Trial(Protocol):
    """A trial's protocol, with every default resolved, and where it stands."""

    id: str
    title: str | None
    status: Status
    current_dose: int | None
    next_dose: int | None
    mtd: int | None
    patients: int
    """Evaluable and pending patients."""
    decision_sequence: int
    """The decision in force."""
    revision: int
    """Rises with every change. The ETag is this number in quotes."""
    created_at: datetime
    updated_at: datetime


def _trial(title: str | None, protocol: Protocol, decision: TrialDecision, **stamps: Any) -> Trial:
    return Trial(
        **dict(protocol),
        id=decision.trial_id,
        title=title,
        status=decision.status,
        current_dose=decision.current_dose,
        next_dose=decision.next_dose,
        mtd=decision.mtd,
        patients=sum(dose.patients + dose.pending for dose in decision.doses),
        decision_sequence=decision.sequence,
        **stamps,
    )


def _trial_now(row: Row[Any]) -> Trial:
    decision = TrialDecision.model_validate_json(row.decision)
    stamps = {"revision": row.revision, "created_at": row.created_at, "updated_at": row.updated_at}
    return _trial(row.title, read_protocol(row.protocol), decision, **stamps)


def register_trial(database: Database, caller: Caller, new: NewTrial) -> Written[Trial]:
    caller.require(Permission.REGISTER)
    if not caller.sees(new.id):
        raise Forbidden("forbidden", f"You are limited to named trials, and {new.id} is not one of them.")
    protocol = new.resolve()
    with database.write() as connection:
        take_turns(connection, f"trial {new.id}")
        registered = connection.scalar(select(protocols.c.protocol).filter_by(trial_id=new.id, version=0))
        if registered is None:
            start = decide(Position.start(protocol))
            decision = TrialDecision(**dict(start), trial_id=new.id, sequence=0, created_at=now())
            row = {"id": new.id, "title": new.title, "status": start.status, "protocol_version": 0, "revision": 0}
            times = dict.fromkeys(("created_at", "updated_at"), decision.created_at)
            connection.execute(trials.insert(), {**row, **times, "decision_sequence": 0})
            connection.execute(
                protocols.insert(), {"trial_id": new.id, "version": 0, "protocol": protocol.model_dump_json()}
            )
            insert_decision(connection, decision)
        else:
            stored = StoredTrial.load(connection, new.id)
            if (stored.row.title, read_protocol(registered)) != (new.title, protocol):
                raise conflict("trial_exists", "id", f"Trial {new.id} is already registered, with other content.")
            decision = stored.earlier_decision(0)
    times = dict.fromkeys(("created_at", "updated_at"), decision.created_at)
    return Written(_trial(new.title, protocol, decision, revision=0, **times), 0, created=registered is None)


def get_trial(database: Database, caller: Caller, trial_id: str) -> Trial:
    caller.require(Permission.READ, trial_id)
    with database.lookup() as connection:
        return _trial_now(StoredTrial.load(connection, trial_id).row)


def list_trials(database: Database, caller: Caller, paging: Paging, status: Status | None = None) -> Page[Trial]:
    caller.require(Permission.READ)
    query = TRIALS_IN_FULL.where(trials.c.id > paging.after_text).order_by(trials.c.id).limit(paging.rows)
    if caller.trials is not None:
        query = query.where(trials.c.id.in_(caller.trials))
    if status is not None:
        query = query.where(trials.c.status == status)
    with database.lookup() as connection:
        return paging.page([_trial_now(row) for row in connection.execute(query)], lambda trial: trial.id)
