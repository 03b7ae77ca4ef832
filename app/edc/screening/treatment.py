"""Whether each patient had the dose that was read, and for as long as the others did."""

from collections.abc import Iterator, Sequence
from statistics import median

from app.edc.reading.assembly import Assembly
from app.edc.reading.dates import Calendar
from app.edc.records import Finding
from app.edc.screening.dosing import Exposure
from app.edc.screening.findings import Screened
from app.edc.screening.gathering import SourcePatient
from app.edc.screening.questions import days_in
from app.edc.screening.signs import Sign
from app.edc.screening.unread import Entries
from app.edc.tables import Row

Treated = tuple[SourcePatient, Exposure, Screened]

# Protocols commonly ask for three quarters of the planned treatment.
_MAY_LACK = 0.25


class Treatment:
    def __init__(self, entries: Entries, assembly: Assembly, calendar: Calendar) -> None:
        self._entries, self._assembly, self._calendar = entries, assembly, calendar

    def other_doses(self, patient: SourcePatient, exposure: Exposure, screened: Screened) -> Iterator[Finding]:
        meanings, level = self._assembly.meanings, screened.record.dose_level
        own = {each.row: meanings.level_of(each.amount) for each in exposure.rows}
        rows: dict[Row, int | None] = {row: level for row in patient.rows if not (row.has_a_dose or row.table.repeats)}
        signs = [
            Sign("not_counted", entry.heading.name, entry.said)
            for row, read in (rows | own).items()
            for entry in self._entries.of(row)
            if entry.is_open and entry.is_about("dose")
            if meanings.level_of(meanings.amount("dose", entry.cell)) not in (None, read, level)
        ]
        if signs and level:
            yield screened.finding("another_dose", "may have had another dose than the one that is stored", signs)
        elif exposure.falls and screened.is_taken_as_clear and self._assembly.mapping.dose_taken != "highest":
            finding = screened.finding("another_dose", "had a lower dose inside the DLT window, with no DLT", ())
            yield finding._replace(
                evidence=finding.evidence + str(sorted({each.amount or 0 for each in exposure.rows}))
            )

    def short_courses(self, everyone: Sequence[Treated]) -> Iterator[Finding]:
        """No schedule is known, so each is compared with the others who were followed through the window."""
        window = self._assembly.mapping.window
        followed = [
            (screened, self._last_days(patient, exposure, screened))
            for patient, exposure, screened in everyone
            if screened.dosed_on and (screened.record.days or window) >= window and screened.record.dlt != "yes"
        ]
        usual: dict[str, float] = {}
        for name in dict.fromkeys(name for _, ends in followed for name in ends):
            days = [ends.get(name, window) for _, ends in followed]
            # Rows with no end may each stand for a long course, so there one patient's late row shows nothing.
            usual[name] = median(days) if name == self._start_column(everyone) else max(days)
        for screened, ends in followed:
            short = [name for name, day in ends.items() if day < usual[name] - _MAY_LACK * window]
            if short and screened.is_taken_as_clear and screened.record.dlt == "no":
                signs = [Sign("stopped", name, str(ends[name])) for name in short]
                yield screened.finding("stopped_early", "may have stopped before the end of the DLT window", signs)

    @staticmethod
    def _start_column(everyone: Sequence[Treated]) -> str | None:
        tables = (each.row.table for _, exposure, _ in everyone for each in exposure.rows)
        return next((table.read["dosed_on"].name for table in tables if "dosed_on" in table.read), None)

    def _last_days(self, patient: SourcePatient, exposure: Exposure, screened: Screened) -> dict[str, float]:
        """By column: the last day of the window on which it shows them treated. A blank end means still treated."""
        window, days = self._assembly.mapping.window, dict[str, list[float]]()
        rows = [
            *(each.row for each in exposure.rows),
            *(r for r in patient.rows if not (r.has_a_dose or r.table.repeats)),
        ]
        for row in rows:
            for entry in (each for each in self._entries.of(row) if each.is_open):
                if entry.is_about("last_dose") and not (
                    row.table.is_log and entry.heading.words.endswith(("end date", "stop date"))
                ):
                    span = self._calendar.bounded(entry.cell)
                    day = screened.day_of(span.last) if span else None
                else:
                    day = days_in(entry) if "on " in entry.heading.words or "treat" in entry.heading.words else None
                if day is not None:
                    days.setdefault(entry.heading.name, []).append(day)
        dosing_columns = {name for each in exposure.rows for name in each.row.table.columns.values()}
        ends = {
            name: min(max(found), window)
            for name, found in days.items()
            if name not in dosing_columns or len(found) >= len(exposure.rows)
        }
        dated = [each for each in exposure.rows if each.day and not each.row.table.is_log]
        if dated and not any(self._entries.has("last_dose", each.row.table) for each in dated):
            name = dated[0].row.table.read["dosed_on"].name
            if not self._assembly.is_ignored(name):
                ends[name] = min(max(screened.day_of(each.day.last) or 0 for each in dated if each.day), window)
        return ends
