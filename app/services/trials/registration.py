"""Registering trials, and reading them."""

from datetime import datetime
from typing import Any

from sqlalchemy import select

from app.audit.documents import Standing, TrialDecision, decision_of
from app.audit.events import Chain
from app.core.fields import Title
from app.core.position import Status
from app.core.protocol import Protocol, ProtocolDraft
from app.core.safety.settings import as_if_asked_for_then
from app.db.database import Database, take_turns
from app.db.tables import protocols, trials
from app.services.access import Caller, Permission, TrialId
from app.services.errors import Forbidden, conflict
from app.services.journal import Written, write_events
from app.services.paging import Page, Paging
from app.services.trial_store import TRIALS_IN_FULL, StoredTrial, read_amendment, reading, trial_row
from app.trial.ledger import Ledger

# The registration and decision 0.
_FIRST_REVISION = 2


class NewTrial(ProtocolDraft):
    id: TrialId
    title: Title | None = None


class Trial(Standing, Protocol):
    """A trial's protocol, with every default resolved, and where it stands."""

    id: str
    title: str | None
    status: Status
    current_dose: int | None
    next_dose: int | None
    """The recommendation. A signed override, which replaces it, is the decision's `sign_off`."""
    mtd: int | None
    enrolled: int
    """Evaluable and pending patients."""
    decision_sequence: int
    """The decision in force."""
    protocol_version: int
    """The number of amendments."""
    revision: int
    """The number of audit events. The ETag is this number in quotes."""
    audit_head: str
    """The hash of the latest audit event."""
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
        enrolled=decision.enrolled,
        decision_sequence=decision.sequence,
        protocol_version=decision.protocol_version,
        **stamps,
    )


def trial_of(stored: StoredTrial) -> Trial:
    row = stored.row
    stamps = {name: getattr(row, name) for name in ("revision", "audit_head", "created_at", "updated_at")}
    decision = TrialDecision.model_validate_json(row.decision)
    return _trial(row.title, stored.protocol, decision, **stamps, **dict(stored.standing))


def register_trial(database: Database, caller: Caller, new: NewTrial) -> Written[Trial]:
    caller.require(Permission.REGISTER)
    if not caller.sees(new.id):
        raise Forbidden("forbidden", f"You are limited to named trials, and {new.id} is not one of them.")
    protocol = new.resolve()
    with database.write() as connection:
        take_turns(connection, f"trial {new.id}")
        registered = connection.scalar(select(protocols.c.amendment).filter_by(trial_id=new.id, version=0))
        if registered is None:
            ledger, registration = Ledger.register(new.title, protocol)
            events = write_events(connection, Chain(new.id), caller.actor, [registration, ledger.decide()])
            start, is_latest = decision_of(events[-1]), True
        else:
            stored = StoredTrial(connection, trial_row(connection, new.id))
            first = read_amendment(registered).protocol
            protocol = protocol.model_copy(
                update={"safety": as_if_asked_for_then(protocol.safety, new.safety, first.safety)}
            )
            if (stored.row.title, first) != (new.title, protocol):
                raise conflict("trial_exists", "id", f"Trial {new.id} is already registered, with other content.")
            start, is_latest = stored.earlier_decision(0), stored.row.revision == _FIRST_REVISION
    times = dict.fromkeys(("created_at", "updated_at"), start.created_at)
    trial = _trial(new.title, protocol, start, revision=_FIRST_REVISION, audit_head=start.audit_head, **times)
    return Written(trial, _FIRST_REVISION if is_latest else None, created=registered is None)


def get_trial(database: Database, caller: Caller, trial_id: str) -> Trial:
    with reading(database, caller, trial_id) as trial:
        return trial_of(trial)


def list_trials(database: Database, caller: Caller, paging: Paging, status: Status | None = None) -> Page[Trial]:
    caller.require(Permission.READ)
    query = TRIALS_IN_FULL.where(trials.c.id > paging.after_text).order_by(trials.c.id).limit(paging.rows)
    if caller.trials is not None:
        query = query.where(trials.c.id.in_(caller.trials))
    if status is not None:
        query = query.where(trials.c.status == status)
    with database.lookup() as connection:
        found = [trial_of(StoredTrial(connection, row)) for row in connection.execute(query).all()]
    return paging.page(found, lambda trial: trial.id)
