"""Joins a source's rows by patient."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.edc.limits import MAX_SUBJECTS
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell, RawSubject, refusal, trimmed
from app.edc.reading.notes import Notes
from app.edc.reading.words import folded
from app.edc.tables import Row, Source

_OUTCOME_FIELDS = ("dlt", "evaluable", "follow_up_days")
_DOSE_FIELDS = ("dose", "dose_level")


class LeftOut(NamedTuple):
    column: str
    value: str
    is_of_rows: bool = False
    """Other patients have rows of both kinds, so this one may only have stopped at a first step."""


@dataclass
class SourcePatient(RawSubject):
    rows: list[Row] = field(default_factory=list)
    aside: list[Row] = field(default_factory=list)
    """Those that are screened, and not read."""
    left_out_by: LeftOut | None = None

    @property
    def id(self) -> str:
        cells = (row.cell("subject") for row in (*self.rows, *self.aside))
        return next((trimmed(cell.text)[:64] for cell in cells if cell), "")


def by_patient(source: Source) -> list[SourcePatient]:
    patients: dict[object, SourcePatient] = {}
    for row in source.rows:
        if (patient := patients.get(row.patient)) is None:
            patient = patients[row.patient] = SourcePatient(row.path, uuid=source.uuids.get(row.patient))
            if len(patients) > MAX_SUBJECTS:
                raise refusal(f"There are more than {MAX_SUBJECTS} subjects.")
        (patient.aside if row.table.sheet else patient.rows).append(row)
    return list(patients.values())


def is_outcome_visit(visit: str | None, mapping: FieldMapping) -> bool:
    wanted = set(map(folded, mapping.outcome_events))
    # REDCap's OID for the event week_4_arm_1 is Event.week_4_arm_1.
    return not (wanted and visit) or not wanted.isdisjoint((folded(visit), folded(visit.removeprefix("Event."))))


def gather(patient: SourcePatient, notes: Notes, *, changes_only: bool) -> None:
    """Files each cell that is read under its field."""
    other_doses = []
    for row in patient.rows:
        counts = is_outcome_visit(row.visit, notes.mapping)
        for name, cell in _cells_of(row, changes_only=changes_only):
            if counts or name not in (*_OUTCOME_FIELDS, *_DOSE_FIELDS):
                patient.add(name, cell)
            elif name in _DOSE_FIELDS:
                other_doses.append((name, cell))
            elif trimmed(cell.text):
                notes.leave_unread("event", row.visit or "")
    # A dose may be reduced in a later cycle, so one from elsewhere serves only where the visit has none.
    if not any(map(patient.filled, _DOSE_FIELDS)):
        for name, cell in other_doses:
            patient.add(name, cell)


def _cells_of(row: Row, *, changes_only: bool) -> Iterator[tuple[str, Cell]]:
    table = row.table
    # An event whose DLT is blank is not the same as no event.
    is_event = table.is_log and ("dlt_term" not in table.read or any(map(row.cell, ("dlt_term", "dlt_grade"))))
    for name, column in table.read.items():
        cell = row.cells.get(column.position)
        if cell and (is_event or changes_only or cell.missing_code or trimmed(cell.text)):
            unit = cell.unit or column.unit
            yield name, replace(cell, unit=unit, negative=column.negative, is_event=table.is_log, instance=row)


def note_visits(source: Source, notes: Notes) -> None:
    """Neither is a fault: early in a trial nobody has reached the visit."""
    wanted, visits = notes.mapping.outcome_events, {row.visit for row in source.rows if row.visit}
    if not (wanted and source.rows) or not (source.format == "odm" or source.from_redcap):
        return
    named = " and ".join(map(repr, wanted))
    if not visits:
        notes.warnings.append(
            f"The mapping names the event {named}, but the data has no events, so all of it was read."
        )
    elif not any(is_outcome_visit(visit, notes.mapping) for visit in visits):
        notes.warnings.append(f"There is no data for the event {named}, so no outcome was read.")
