"""The working tables as they follow from a trial's events. Changes are stored so, and verified so."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, Row, Table, select

from app.audit import discrepancies
from app.audit.documents import decision_document, signature_document
from app.audit.events import Event
from app.audit.failures import Failure
from app.db.batches import Write
from app.db.tables import cohorts, decisions, protocols, signatures, trials
from app.trial import happenings
from app.trial.happenings import Data

# In the order of their foreign keys.
_TABLES = (trials, protocols, cohorts, decisions, signatures)


@dataclass
class _Row:
    is_new: bool
    values: Data = field(default_factory=dict)
    """A dict among these is a JSON document."""
    written_by: dict[str, int] = field(default_factory=dict)
    """For each column, the sequence of the event that last set it."""


class Projection:
    def __init__(self, trial_id: str) -> None:
        self._trial_id = trial_id
        self._rows: dict[Table, dict[tuple[Any, ...], _Row]] = {table: {} for table in _TABLES}

    def add(self, event: Event) -> None:
        data, time = event.data, event.time

        def write(table: Table, *key: int, new: bool = False, **values: Any) -> None:
            row = self._rows[table].setdefault((self._trial_id, *key), _Row(new))
            row.values |= values
            row.written_by |= dict.fromkeys(values, event.sequence)

        match event.type:
            case happenings.TRIAL_REGISTERED:
                write(trials, new=True, title=data["title"], protocol_version=0, created_at=time)
                write(trials, sign_off=None, mapping=None, redcap=None, source_ceiling=None, numbered_from=0)
                write(protocols, 0, new=True, amendment={"protocol": data["protocol"]}, reason=None, created_at=time)
            case happenings.TRIAL_RESTORED:
                write(trials, numbered_from=data["numbered_from"])
            case happenings.PROTOCOL_AMENDED:
                version = data["protocol_version"]
                write(trials, protocol_version=version)
                write(protocols, version, new=True, amendment=data["after"], reason=data["reason"], created_at=time)
            case happenings.COHORT_REPORTED:
                if not data["after"]["outcomes"]["backfill"]:
                    write(trials, sign_off=None)
                origin = {name: data[name] for name in ("protocol_version", "guidance", "decision_sequence")}
                write(
                    cohorts, data["number"], new=True, first_report=data["after"]["outcomes"], created_at=time, **origin
                )
            case happenings.DECISION_MADE:
                write(trials, status=data["status"], decision_sequence=data["sequence"])
                write(decisions, data["sequence"], new=True, decision=decision_document(event))
            case happenings.SYNC_FAILED | happenings.SYNC_RECOVERED:
                write(trials, source_ceiling=data["ceiling"])
            case happenings.MAPPING_SET:
                write(trials, mapping=data["after"])
            case happenings.REDCAP_CONNECTED | happenings.REDCAP_DISCONNECTED:
                write(trials, redcap=data["after"])
            case happenings.DECISION_SIGNED:
                signature = signature_document(event)
                write(trials, sign_off=signature)
                write(
                    signatures,
                    event.sequence,
                    new=True,
                    decision_sequence=data["decision_sequence"],
                    signature=signature,
                )
        if event.type.startswith("cohort."):
            after = data["after"]
            write(cohorts, data["number"], outcomes=after["outcomes"], voided=after["voided"], updated_at=time)
            write(cohorts, data["number"], opening=after.get("opening"))
        write(trials, revision=event.sequence, audit_head=event.hash, updated_at=time)

    def writes(self) -> Iterator[Write]:
        for table, rows in self._rows.items():
            names = table.primary_key.columns.keys()
            for key, row in rows.items():
                values = {name: json.dumps(v) if isinstance(v, dict) else v for name, v in row.values.items()}
                yield Write(table, values | dict(zip(names, key, strict=True)), row.is_new)

    def differences(self, connection: Connection) -> Iterator[Failure]:
        """Where the stored tables depart from all the events that were added."""
        length = self._rows[trials][self._trial_id,].values["revision"]
        if (connection.scalar(select(trials.c.revision).filter_by(id=self._trial_id)) or 0) > length:
            yield Failure.in_tables(length + 1, discrepancies.LOG_CUT_SHORT)
            return
        for table, expected in self._rows.items():
            keys = list(table.primary_key)
            rows = connection.execute(select(table).where(keys[0] == self._trial_id)).mappings()
            stored = {tuple(row[key.name] for key in keys): row for row in rows}
            for key in stored.keys() - expected.keys():
                yield Failure.in_tables(None, discrepancies.added(discrepancies.record(table.name, key)))
            for key, row in expected.items():
                where = discrepancies.record(table.name, key)
                if key not in stored:
                    yield Failure.in_tables(min(row.written_by.values()), discrepancies.removed(where))
                    continue
                for name, value in row.values.items():
                    if value != (_document(stored[key][name]) if isinstance(value, dict) else stored[key][name]):
                        yield Failure.in_tables(row.written_by[name], discrepancies.changed(where, name))


def departure(table: str, key: tuple[Any, ...], row: Row[Any] | None, written: Mapping[str, Any]) -> str | None:
    """How a row differs from the values of its `Write`s."""
    if row is None:
        return discrepancies.removed(discrepancies.record(table, key))
    for name, value in written.items():
        if (stored := getattr(row, name)) != value and (_document(stored) or 0) != (_document(value) or 1):
            return discrepancies.changed(discrepancies.record(table, key), name)
    return None


def _document(text: Any) -> object:
    try:
        return json.loads(text)
    except (ValueError, TypeError):
        return None
