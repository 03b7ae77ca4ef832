"""Which of a patient's rows give the dose under test, and its first day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from app.core.dates import date_of_day
from app.edc.reading.assembly import Assembly
from app.edc.reading.dates import Calendar, Span
from app.edc.screening.gathering import SourcePatient
from app.edc.tables import Row

_OF_A_DOSE = ("dose", "dose_level", "unit")


class Dosing(NamedTuple):
    row: Row
    amount: float | None
    """None if it cannot be read."""
    day: Span | None


@dataclass(frozen=True)
class Exposure:
    rows: Sequence[Dosing] = ()
    """Those with a dose that may have been given inside the window."""
    has_later_doses: bool = False
    first_amounts: Sequence[float] = ()

    def _others(self) -> list[float]:
        return [each.amount for each in self.rows if each.amount and each.day and self.first_amounts]

    @property
    def rises(self) -> bool:
        return any(amount > min(self.first_amounts) for amount in self._others())

    @property
    def falls(self) -> bool:
        return any(amount < min(self.first_amounts) for amount in self._others())


def choose_the_dose(patient: SourcePatient, assembly: Assembly, calendar: Calendar) -> Exposure:
    """Takes the cells of all other rows away from the patient's dose and date of dosing."""
    field = "dose" if patient.filled("dose") else "dose_level"
    days = {cell.instance: span for cell in patient.filled("dosed_on") if (span := calendar.bounded(cell))}
    listed = [
        Dosing(cast(Row, cell.instance), assembly.meanings.amount(field, cell), days.get(cell.instance))
        for cell in patient.filled(field)
    ]
    # A missed dose is entered as 0.
    given = [each for each in listed if each.amount != 0]
    if listed and not given:
        patient.had_placebo = assembly.has_event_log or assembly.meanings.is_mapped(field, patient.filled(field)[0])
        return Exposure()
    _drop(patient, (*_OF_A_DOSE, "dosed_on"), {each.row for each in listed if each.amount == 0})
    dated = [each for each in given if each.day]
    if not dated:
        return Exposure(given)
    start = min(each.day.last for each in dated if each.day)
    end = date_of_day(start, assembly.mapping.window)
    first = [each for each in dated if each.day and each.day.first <= start]
    inside = [each for each in given if not each.day or each.day.first <= end]
    chosen = first
    if assembly.mapping.dose_taken == "highest":
        highest = max(each.amount or 0 for each in inside)
        chosen = [each for each in inside if each.amount in (highest, None)]
    _drop(patient, ("dose", "dose_level"), {each.row for each in dated} - {each.row for each in chosen})
    # Another table's date of dosing may be that of a row which was left out.
    _drop(patient, ("dosed_on",), days.keys() - {each.row for each in first})
    return Exposure(inside, len(inside) < len(given), [each.amount for each in chosen if each.amount])


def _drop(patient: SourcePatient, fields: Sequence[str], rows: set[object] | set[Row]) -> None:
    for field in fields:
        if rows and field in patient.cells:
            patient.cells[field] = [cell for cell in patient.cells[field] if cell.instance not in rows]
