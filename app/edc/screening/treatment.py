"""Whether each patient had the dose that was read, and for as long as the others did."""

import re
from collections.abc import Iterator, Sequence
from math import inf
from statistics import median

from app.edc.reading.assembly import Assembly
from app.edc.reading.dates import Calendar
from app.edc.reading.units import looks_like_unit, same_unit, split_unit
from app.edc.reading.values import readings
from app.edc.records import Finding
from app.edc.screening.dosing import Exposure
from app.edc.screening.findings import Screened
from app.edc.screening.gathering import SourcePatient
from app.edc.screening.questions import days_in
from app.edc.screening.signs import Sign
from app.edc.screening.unread import Entries, Entry
from app.edc.screening.vocabulary import is_prose, words_of

Treated = tuple[SourcePatient, Exposure, Screened]

# Protocols commonly ask for three quarters of the planned treatment.
_MAY_LACK = 0.25
_ROUNDING = 0.1


def _is_cleared(patient: Screened) -> bool:
    return patient.is_taken_as_clear and patient.record.dlt == "no" and (patient.record.days or inf) >= patient.window


def _is_a_note(entry: Entry) -> bool:
    return entry.is_open and (entry.is_about("note") or (not entry.heading.topics and is_prose(entry.said)))


class Treatment:
    def __init__(self, entries: Entries, assembly: Assembly, calendar: Calendar) -> None:
        self._entries, self._assembly, self._calendar = entries, assembly, calendar

    def other_doses(self, patient: SourcePatient, exposure: Exposure, screened: Screened) -> Iterator[Finding]:
        stored = self._assembly.meanings.amount_at(screened.record.dose_level)
        rows = {row: stored for row in patient.rows if not (row.has_a_dose or row.table.repeats)}
        rows |= {each.row: each.amount for each in exposure.rows}
        given: dict[str, list[float]] = {}
        signs = []
        for row, read in rows.items() if stored else ():
            for entry in self._entries.of(row):
                if (amount := self._amount_in(entry)) is None:
                    continue
                if self._assembly.meanings.level_of(amount) and amount not in (read, stored):
                    signs.append(Sign("not_counted", entry.heading.name, entry.said))
                if entry.is_about("given"):
                    given.setdefault(entry.heading.name, []).append(amount)
        # Rows with no dose that is read may be of any cycle, so they can only show that it was never reached.
        for entry in (
            each for row in patient.rows if row.table.repeats and not row.has_a_dose for each in self._entries.of(row)
        ):
            if stored and entry.is_about("given") and (amount := self._amount_in(entry)) is not None:
                given.setdefault(entry.heading.name, []).append(min(amount, stored))
        # A patient who is still stepping up has not had their whole dose yet.
        if stored and (screened.record.dlt == "yes" or (screened.record.days or inf) >= screened.window):
            off = (name for name, amounts in given.items() if abs(max(amounts) - stored) > _ROUNDING * stored)
            signs += [Sign("not_counted", name, f"{max(given[name]):g}") for name in off]
        if signs:
            yield screened.finding("another_dose", "may have had another dose than the one that is stored", signs)
        elif exposure.falls and screened.is_taken_as_clear and self._assembly.mapping.dose_taken != "highest":
            finding = screened.finding("another_dose", "had a lower dose inside the DLT window, with no DLT", ())
            yield finding._replace(
                evidence=finding.evidence + str(sorted({each.amount or 0 for each in exposure.rows}))
            )

    def _amount_in(self, entry: Entry) -> float | None:
        """Where the ladder is by weight or area, a dose with no unit may be the whole amount that was drawn up."""
        meanings = self._assembly.meanings
        if not (entry.is_open and entry.is_about("dose")):
            return None
        unit = entry.cell.unit or split_unit(entry.heading.name)[1]
        if unit and looks_like_unit(unit) and not same_unit(unit, meanings.unit):
            return None
        amount = meanings.amount("dose", entry.cell)
        return amount if unit or "/" not in meanings.unit or meanings.level_of(amount) else None

    def missed_doses(self, everyone: Sequence[Treated]) -> Iterator[Finding]:
        """By a count or a share of the doses that were taken."""
        taken: dict[str, list[tuple[float, Screened]]] = {}
        for patient, _, screened in everyone:
            entries = (each for row in patient.rows if not row.table.repeats for each in self._entries.of(row))
            for entry in (each for each in entries if each.is_open and each.is_about("exposure")):
                if numbers := readings(entry.said.removesuffix("%").strip()[:20]):
                    taken.setdefault(entry.heading.name, []).append((min(numbers), screened))
        for name, found in taken.items():
            # A count over all cycles says nothing of the first.
            is_a_share = re.search("%|pct|percent|complian|adheren|intensity|rdi", name.lower())
            is_of_the_window = re.search(r"(?:cycle|\bc) ?1|window|dlt|of [0-9]", words_of(name))
            most = max(number for number, _ in found)
            is_planned = 2 * sum(number == most for number, _ in found) > len(found)
            whole = (100 if most > 1.5 else 1) if is_a_share else most * bool(is_of_the_window or is_planned)
            for number, screened in found:
                if number < (1 - _MAY_LACK) * whole and _is_cleared(screened):
                    sign = Sign("not_counted", name, f"{number:g}")
                    yield screened.finding(
                        "not_evaluable", "may have had too few of their doses to be evaluable", [sign]
                    )

    def odd_dates(self, everyone: Sequence[Treated]) -> Iterator[Finding]:
        """Under any heading: an early day that few patients have, in one who was not seen long after it."""
        cleared = [(patient, each) for patient, _, each in everyone if each.record.dlt == "no" and each.dosed_on]
        early: dict[str, list[tuple[Screened, Sign]]] = {}
        for patient, screened in cleared:
            entries = (each for row in patient.rows if not row.table.repeats for each in self._entries.of(row))
            for entry in (each for each in entries if each.is_open and not each.heading.topics - {"remark", "given"}):
                span = self._calendar.bounded(entry.cell)
                if (
                    span
                    and 1
                    < (screened.day_of(span.first) or 0)
                    <= (screened.day_of(span.last) or 0)
                    < (1 - _MAY_LACK) * screened.window
                ):
                    early.setdefault(entry.heading.name, []).append(
                        (screened, Sign("stopped", entry.heading.name, str(span), span))
                    )
        for found in (each for each in early.values() if len(each) <= len(cleared) / 2):
            for screened, sign in found:
                if _is_cleared(screened) and not screened.was_seen_long_after:
                    yield screened.finding("stopped_early", "may have stopped before the end of the DLT window", [sign])

    def missing_dates(self, everyone: Sequence[Treated]) -> Iterator[Finding]:
        """Where most have a date of dosing, one who has none may never have had that dose."""
        dated: dict[str, set[str]] = {}
        for patient, _, screened in everyone:
            for entry in (each for row in patient.rows for each in self._entries.of(row)):
                is_of_the_dose = entry.is_about("first_day") and re.search("full|target", entry.heading.words)
                if entry.heading.field == "dosed_on" or is_of_the_dose:
                    dated.setdefault(entry.heading.name, set()).add(screened.record.id)
        for name, ids in (each for each in dated.items() if len(each[1]) > len(everyone) / 2):
            for patient, _, screened in everyone:
                is_stored_with_one = screened.dosed_on and not patient.filled("dosed_on")
                is_blank = screened.record.id not in ids and screened.record.unclear_dates is None
                if is_blank and _is_cleared(screened) and not is_stored_with_one:
                    sign = Sign("not_counted", name, "", is_unread=False)
                    yield screened.finding("another_dose", "may never have had this dose, lacking its date", [sign])

    def unread_notes(self, everyone: Sequence[Treated]) -> Iterator[Finding]:
        """Nothing here understands a note. It matters if it names an early day, or the patient has no last contact."""
        for patient, exposure, screened in everyone:
            if _is_cleared(screened) and not exposure.has_later_doses:
                entries = (each for row in patient.rows if not row.table.repeats for each in self._entries.of(row))
                notes = [Sign("stopped", each.heading.name, each.said) for each in entries if _is_a_note(each)]
                notes = [each for each in notes if not screened.days_seen or screened.names_an_early_day(each)]
                if notes:
                    words = "may have left or had a toxicity, by a note that is not read"
                    yield screened.finding("incomplete", words, notes)._replace(stands_alone=True)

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
            if short and _is_cleared(screened):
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
