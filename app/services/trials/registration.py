"""Registering trials, and reading them."""

from datetime import datetime
from typing import Any

from sqlalchemy import select

from app.audit.documents import Answer, Standing, TrialDecision, as_told
from app.audit.events import Chain
from app.audit.restores import restore_that_lost
from app.core.fields import Title, if_given
from app.core.position import Status
from app.core.protocol import Protocol, ProtocolDraft
from app.core.safety.settings import as_if_asked_for_then
from app.db.database import Database, take_turns
from app.db.tables import protocols, trials
from app.services.access import Caller, Permission, TrialId
from app.services.errors import Forbidden, conflict
from app.services.journal import settle
from app.services.paging import Page, Paging
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import Entries
from app.services.trial_store import TRIALS_TO_LIST, ListedTrial, StoredTrial, reading, trial_row
from app.trial.ledger import Ledger
from app.trial.minutes import read_amendment
from app.trial.records import Restore

# The registration and decision 0.
_FIRST_REVISION = 2


class NewTrial(ProtocolDraft):
    id: TrialId
    title: Title | None = None


class Trial(Answer, Standing, Protocol):
    """A trial's protocol, with every default resolved, and where it stands."""

    id: str
    title: str | None
    needs_approval: bool = False
    status: Status
    current_dose: int | None
    next_dose: int | None
    """The design's advice, or null while nobody may be dosed. The dose to give is `in_force`."""
    mtd: int | None
    obd: int | None
    """The optimal biological dose, if the design selects one."""
    enrolled: int
    """Evaluable and pending patients."""
    counted: int
    """Those of them who count toward `max_sample_size`: all but a design's planned backfill."""
    treated: int
    """The enrolled, and the patients who were not evaluable."""
    decision_sequence: int
    """The decision in force."""
    protocol_version: int
    """The number of amendments."""
    revision: int
    """The number of audit events, and more after a restore. The ETag is this number in quotes."""
    audit_head: str
    """The hash of the latest audit event."""
    created_at: datetime
    updated_at: datetime
    restore: Restore | None = if_given()
    """Present from a restore until a clinician releases the trial."""


def _trial(title: str | None, protocol: Protocol, decision: TrialDecision, **stamps: Any) -> Trial:
    decision = as_told(decision.model_copy(update={"in_force": stamps["in_force"]}))
    return Trial(
        **dict(protocol),
        id=decision.trial_id,
        title=title,
        status=decision.status,
        current_dose=decision.current_dose,
        next_dose=decision.next_dose,
        mtd=decision.mtd,
        obd=decision.obd,
        enrolled=decision.enrolled,
        counted=decision.counted,
        treated=decision.treated,
        decision_sequence=decision.sequence,
        protocol_version=decision.protocol_version,
        restore=decision.restore,
        **stamps,
    )


def trial_of(stored: StoredTrial) -> Trial:
    row = stored.row
    stamps = {name: getattr(row, name) for name in ("audit_head", "created_at", "updated_at")} | {
        "revision": stored.revision
    }
    decision = stored.unsigned_decision
    return _trial(row.title, stored.protocol, decision, **stamps, **dict(stored.standing))


def register_trial(database: Database, caller: Caller, new: NewTrial, terms: Terms = PLAINLY) -> Written[Trial]:
    caller.require(Permission.REGISTER)
    if not caller.sees(new.id):
        raise Forbidden("forbidden", f"You are limited to named trials, and {new.id} is not one of them.")
    protocol, request = (
        new.resolve(),
        Request(caller.actor, new.id, "registration", new, Trial, terms, present=trial_of),
    )
    # Before the transaction, which on SQLite holds up every other trial.
    ledger, registration = Ledger.register(new.title, protocol)
    entries = Entries.of(Chain(new.id), caller.actor, [registration, ledger.decide()])
    assert entries.decision is not None
    with database.write() as connection:
        request.wait_for_its_twins(connection)
        take_turns(connection, f"trial {new.id}")
        registered = connection.scalar(select(protocols.c.amendment).filter_by(trial_id=new.id, version=0))
        stored = None if registered is None else StoredTrial(connection, trial_row(connection, new.id))
        if earlier := request.earlier_answer(connection, stored):
            return earlier.as_told_of(stored) if stored else earlier
        if stored is not None:
            written = _repeated(stored, new, protocol, read_amendment(registered).protocol)
        elif restore := restore_that_lost(connection, new.id):
            # It is not new, and must not start again from its first dose.
            ledger, registration = Ledger.register(new.title, protocol)
            happenings = registration, ledger.note_restore(restore), ledger.decide()
            Entries.of(Chain(new.id), caller.actor, happenings).store(connection)
            stored = StoredTrial(connection, trial_row(connection, new.id))
            written = Written(trial_of(stored), stored.row.revision)
        else:
            entries.store(connection)
            written = Written(_as_registered(new.title, protocol, entries.decision), _FIRST_REVISION)
        written = settle(lambda: connection, request, written, None)
        return written.as_told_of(stored) if stored else written


def _as_registered(title: str | None, protocol: Protocol, start: TrialDecision) -> Trial:
    times = dict.fromkeys(("created_at", "updated_at"), start.created_at)
    stamps = {"revision": _FIRST_REVISION, "audit_head": start.audit_head, "in_force": start.in_force}
    return _trial(title, protocol, start, **stamps, **times)


def _repeated(stored: StoredTrial, new: NewTrial, asked: Protocol, first: Protocol) -> Written[Trial]:
    asked = asked.model_copy(update={"safety": as_if_asked_for_then(asked.safety, new.safety, first.safety)})
    if (stored.row.title, first) != (new.title, asked):
        raise conflict("trial_exists", "id", f"Trial {new.id} is already registered, with other content.")
    if stored.is_halted:
        # A client that knows nothing of `in_force` would dose from the original answer.
        return Written(trial_of(stored), stored.row.revision, created=False)
    trial = _as_registered(new.title, first, stored.safe_today(stored.decisions(limit=1)[0]))
    return Written(trial, _FIRST_REVISION if stored.row.revision == _FIRST_REVISION else None, created=False)


def get_trial(database: Database, caller: Caller, trial_id: str) -> Trial:
    with reading(database, caller, trial_id) as trial:
        return trial_of(trial)


def list_trials(database: Database, caller: Caller, paging: Paging, status: Status | None = None) -> Page[Trial]:
    caller.require(Permission.READ)
    query = TRIALS_TO_LIST.order_by(trials.c.id).limit(paging.rows)
    if caller.trials is not None:
        query = query.where(trials.c.id.in_(caller.trials))
    if status is not None:
        # A trial that the design would enrol is waiting while a restraint allows nobody.
        query = query.where(trials.c.status.in_((status, "enrolling") if status == "waiting" else (status,)))
    found: list[Trial] = []
    after = paging.after_text
    with database.lookup() as connection:
        while True:
            rows = connection.execute(query.where(trials.c.id > after)).all()
            listed = (trial_of(ListedTrial(connection, row)) for row in rows)
            found += (trial for trial in listed if status in (None, trial.status))
            if len(found) >= paging.rows or len(rows) < paging.rows:
                return paging.page(found[: paging.rows], lambda trial: trial.id)
            after = rows[-1].id
