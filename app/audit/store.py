"""The logs in the database."""

import json
from collections.abc import Iterator, Sequence
from datetime import date
from types import SimpleNamespace
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, Label, Row, select

from app.audit.events import Chain, Event, hash_of
from app.db.batches import Write, write_all
from app.db.tables import audit_events
from app.trial.happenings import MISMATCH_FOUND, ROWS_REBUILT, Data, Happening

# No trial's id can start with this character.
_ACCOUNTS = "@accounts"
_STORED_AS_THEY_ARE = tuple(name for name in Event.model_fields if name not in ("trial_id", "data"))


def _log(trial_id: str | None) -> str:
    return _ACCOUNTS if trial_id is None else trial_id


def event_writes(events: Sequence[Event]) -> Iterator[Write]:
    for event in events:
        values = {name: getattr(event, name) for name in _STORED_AS_THEY_ARE}
        yield Write(audit_events, values | {"log": _log(event.trial_id), "data": json.dumps(event.data)})


def insert_events(connection: Connection, events: Sequence[Event]) -> None:
    write_all(connection, list(event_writes(events)))


def _document(row: Row[*tuple[Any, ...]] | SimpleNamespace) -> Data:
    try:
        data = json.loads(row.data)
    except (ValueError, TypeError):
        data = None
    if not isinstance(data, dict):
        # Shown as it is, so that a damaged event can be read and fails its hash.
        data = {"unreadable": str(row.data)}
    fields = {field: getattr(row, field) for field in Event.model_fields if field != "trial_id"}
    return {"trial_id": None if row.log == _ACCOUNTS else row.log, **fields, "data": data}


def read_events(
    connection: Connection, trial_id: str | None, after: int = -1, limit: int | None = None, kind: str | None = None
) -> Iterator[Data]:
    """As stored, unchecked."""
    query = select(audit_events).where(audit_events.c.log == _log(trial_id)).order_by(audit_events.c.sequence)
    if kind is not None:
        query = query.where(audit_events.c.type == kind)
    if after >= 0:
        query = query.where(audit_events.c.sequence > after)
    return map(_document, connection.execute(query.limit(limit)))


def read_mentions(connection: Connection, trial_id: str | None, kinds: Sequence[str], text: str) -> list[Data]:
    """The events of these kinds whose stored data hold this text, unchecked."""
    log = audit_events.c
    is_wanted = log.log == _log(trial_id), log.type.in_(kinds), log.data.contains(text, autoescape=True)
    return [_document(row) for row in connection.execute(select(audit_events).where(*is_wanted).order_by(log.sequence))]


def last_event(log: ColumnElement[str], name: str, kind: str | None = None) -> tuple[FromClause, ColumnElement[bool]]:
    """For an outer join that brings a log's last event, or its last of one kind."""
    joined, other = audit_events.alias(name), audit_events.alias()
    last = select(other.c.sequence).where(other.c.log == log, *([other.c.type == kind] if kind else []))
    sequence = last.order_by(other.c.sequence.desc()).limit(1).correlate_except(other).scalar_subquery()
    return joined, (joined.c.log == log) & (joined.c.sequence == sequence)


def columns_of(joined: FromClause) -> list[Label[Any]]:
    return [column.label(f"{joined.description}_{column.name}") for column in joined.c]


def joined_event(row: Row[Any], name: str) -> Data | None:
    """None if there is none, or it does not match its hash."""
    own = SimpleNamespace(**{column.name: getattr(row, f"{name}_{column.name}") for column in audit_events.c})
    try:
        return document if own.hash and hash_of(document := _document(own)) == own.hash else None
    except ValueError:
        return None


def read_happenings(connection: Connection, trial_id: str, kinds: Sequence[str]) -> Iterator[Happening]:
    log = audit_events.c
    query = select(log.type, log.data).where(log.log == trial_id, log.type.in_(kinds)).order_by(log.sequence)
    return (Happening(kind, json.loads(text)) for kind, text in connection.execute(query))


def read_since(connection: Connection, trial_id: str, kinds: Sequence[str], since: date) -> Iterator[tuple[date, Data]]:
    """The day and the data of each such event."""
    log = audit_events.c
    is_wanted = log.log == trial_id, log.type.in_(kinds), log.recorded_at >= since.isoformat()
    rows = connection.execute(select(log.recorded_at, log.data).where(*is_wanted).order_by(log.sequence))
    return ((date.fromisoformat(time[:10]), json.loads(text)) for time, text in rows)


def has_open_mismatch(connection: Connection, trial_id: str) -> bool:
    """Asked of the table, since the log may be too damaged to fold."""
    log = audit_events.c
    query = select(log.type).where(log.log == trial_id, log.type.in_((MISMATCH_FOUND, ROWS_REBUILT)))
    return bool(connection.scalar(query.order_by(log.sequence.desc()).limit(1)) == MISMATCH_FOUND)


def end_of_chain(connection: Connection, trial_id: str | None) -> Chain:
    query = select(audit_events.c.sequence, audit_events.c.hash).where(audit_events.c.log == _log(trial_id))
    last = connection.execute(query.order_by(audit_events.c.sequence.desc()).limit(1)).first()
    return Chain(trial_id, *(last or ()))


def logged_trials(connection: Connection) -> set[str]:
    return set(connection.scalars(select(audit_events.c.log).distinct())) - {_ACCOUNTS}
