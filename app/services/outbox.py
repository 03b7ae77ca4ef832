"""Notes the webhooks that a change owes, in that change's transaction."""

import json
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal, get_args

from pydantic_core import to_json
from sqlalchemy import Connection, Row, select

from app.audit.documents import TrialDecision, as_told, decision_of, signature_of
from app.audit.events import Event
from app.audit.restores import last_restored_at
from app.db.columns import now
from app.db.tables import decisions, simulations, trials
from app.db.webhook_tables import webhook_attempts, webhook_deliveries, webhooks
from app.services.trial_store import StoredTrial, trial_row
from app.trial.happenings import DECISION_MADE, DECISION_SIGNED, MISMATCH_FOUND, SYNC_FAILED

EventType = Literal[
    "decision.made", "trial.stopped", "trial.completed", "decision.signed", "simulation.finished", "sync.failed"
]

EVERY_EVENT_OF_1_0 = tuple(kind for kind in get_args(EventType) if kind != "sync.failed")
"""The default. A webhook that takes them all is taken to want every event."""

WITHDRAWN = "Withdrawn when a backup was restored."

_ENDINGS: dict[str, EventType] = {"stopped": "trial.stopped", "completed": "trial.completed"}
_SIMULATION_FIELDS = ("id", "title", "trial_id", "status", "error", "finished_at")

# FOR KEY SHARE holds up only a deletion, which would otherwise fail the change on its foreign key.
ENDPOINTS = (
    select(webhooks.c.id, webhooks.c.events, webhooks.c.trials)
    .where(webhooks.c.enabled)
    .with_for_update(read=True, key_share=True)
)
_INSERT = webhook_deliveries.insert()


@dataclass(frozen=True)
class _Message:
    type: EventType
    trial_id: str | None
    time: datetime
    data: dict[str, Any]


def announce_events(connection: Connection, events: Sequence[Event], endpoints: Sequence[Row[Any, Any, Any]]) -> None:
    """Call once the events are in the working tables, with the answer to ENDPOINTS."""
    if endpoints:
        _owe(connection, endpoints, [message for event in events for message in _messages(connection, event)])


def announce_simulation(connection: Connection, simulation_id: str) -> None:
    if endpoints := connection.execute(ENDPOINTS).all():
        query = select(*(simulations.c[name] for name in _SIMULATION_FIELDS)).filter_by(id=simulation_id)
        job = connection.execute(query).one()
        data = job._asdict()
        if job.trial_id is not None:
            # Locked, so that the dose in force belongs with the message's place in the order.
            data["in_force"] = StoredTrial(connection, trial_row(connection, job.trial_id, lock=True)).in_force
        _owe(connection, endpoints, [_Message("simulation.finished", job.trial_id, job.finished_at, data)])


def withdraw_pending(connection: Connection) -> int:
    """After a restore: a message that a backup still owes about a trial may name a dose that has since been left."""
    stale = webhook_deliveries.c.status == "pending", webhook_deliveries.c.trial_id.is_not(None)
    numbers = connection.scalars(select(webhook_deliveries.c.number).where(*stale)).all()
    if notes := [{"delivery_number": number, "attempted_at": now(), "error": WITHDRAWN} for number in numbers]:
        connection.execute(webhook_attempts.insert(), notes)
    connection.execute(webhook_deliveries.update().where(*stale), {"status": "failed", "next_attempt_at": None})
    connection.execute(webhooks.update(), {"lease": None, "free_at": now()})
    return len(numbers)


def _messages(connection: Connection, event: Event) -> Iterator[_Message]:
    if event.type == DECISION_MADE:
        decision = as_told(decision_of(event))
        yield _Message("decision.made", event.trial_id, event.time, decision.model_dump())
        if decision.status in _ENDINGS and _status_before(connection, decision) != decision.status:
            yield _Message(_ENDINGS[decision.status], event.trial_id, event.time, decision.model_dump())
    elif event.type == MISMATCH_FOUND:
        # The decision in force once more, now that it allows nobody.
        decision = as_told(StoredTrial(connection, trial_row(connection, str(event.trial_id))).decision)
        yield _Message("decision.made", event.trial_id, event.time, decision.model_dump())
    elif event.type == SYNC_FAILED:
        # Its causes may quote a patient's data, so they stay with the connector's status.
        in_force = StoredTrial(connection, trial_row(connection, str(event.trial_id))).in_force
        yield _Message(
            "sync.failed",
            event.trial_id,
            event.time,
            {"trial_id": event.trial_id, "source": "redcap", "in_force": in_force},
        )
    elif event.type == DECISION_SIGNED:
        signature = signature_of(event)
        yield _Message(
            "decision.signed", event.trial_id, event.time, {"trial_id": event.trial_id, **signature.model_dump()}
        )


def _status_before(connection: Connection, decision: TrialDecision) -> str | None:
    """None after a restore, so that an ending is announced again, with its flag."""
    query = select(decisions.c.decision).filter_by(trial_id=decision.trial_id, sequence=decision.sequence - 1)
    earlier = connection.scalar(query)
    return None if earlier is None else str(json.loads(earlier)["status"])


def _wants(endpoint: Row[Any, Any, Any], message: _Message) -> bool:
    in_scope = endpoint.trials is None or message.trial_id in json.loads(endpoint.trials)
    taken = set(json.loads(endpoint.events))
    return in_scope and (message.type in taken or taken >= set(EVERY_EVENT_OF_1_0))


def order_after(restored_at: datetime) -> int:
    """Above that of every lost message, however many there were: no trial sends one each millisecond."""
    return int(restored_at.timestamp() * 1000)


def _in_order(connection: Connection, messages: Sequence[_Message]) -> Sequence[_Message]:
    """They are all about one trial, whose row is locked, or about none."""
    if not messages or messages[0].trial_id is None:
        return messages
    own = trials.c.id == messages[0].trial_id
    sent = connection.execute(select(trials.c.messages).where(own)).scalar_one()
    if sent == 0 and (restored_at := last_restored_at(connection)):
        sent = order_after(restored_at)  # A trial of this id may have been lost in the restore.
    connection.execute(trials.update().where(own), {"messages": sent + len(messages)})
    return [replace(each, data=each.data | {"order": order}) for order, each in enumerate(messages, start=sent + 1)]


def _owe(connection: Connection, endpoints: Sequence[Row[Any, Any, Any]], messages: Sequence[_Message]) -> None:
    rows, time = [], now()
    for message in _in_order(connection, messages):
        payload = to_json({"type": message.type, "timestamp": message.time, "data": message.data}).decode()
        rows += [
            {
                "id": f"msg_{secrets.token_hex(16)}",
                "webhook_id": endpoint.id,
                "type": message.type,
                "trial_id": message.trial_id,
                "status": "pending",
                "tries": 0,
                "next_attempt_at": time,
                "created_at": time,
                "payload": payload,
            }
            for endpoint in endpoints
            if _wants(endpoint, message)
        ]
    if rows:
        connection.execute(_INSERT, rows)
