"""From a source's tables to its patients and doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

from app.core.dates import date_of_day
from app.core.faults import Fault
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, quoted, trimmed
from app.edc.reading.dates import Calendar
from app.edc.reading.words import NO, YES
from app.edc.records import Finding, Listing, PartlyRead, SubjectRecord, Unanswered
from app.edc.screening.dosing import choose_the_dose
from app.edc.screening.findings import Screened, died_in_the_window, findings_of, with_grade_5
from app.edc.screening.gathering import SourcePatient, by_patient, gather, note_visits
from app.edc.screening.questions import questions_about
from app.edc.screening.selection import is_selector, select
from app.edc.screening.signs import Sign, Signs
from app.edc.screening.treatment import Treated, Treatment
from app.edc.screening.unlisted import findings_of_the_unlisted
from app.edc.screening.unread import Entries
from app.edc.tables import Row, Source


def read_source(source: Source, assembly: Assembly) -> Listing:
    """Raises one InvalidInput with every fault that was found."""
    mapping, patients = assembly.mapping, by_patient(source)
    assembly.has_event_log = mapping.one_row_per == "event" or any(t.is_log and "dlt" in t.read for t in source.tables)
    _note_unread_columns(source, assembly)
    note_visits(source, assembly)
    calendar = Calendar((cell for row in source.rows for cell in row.cells.values()), mapping)
    entries = Entries(mapping)
    select(source, patients, assembly)
    read = [each for each in patients if each.rows]
    exposures = {}
    for patient in read:
        gather(patient, assembly, changes_only=source.changes_only)
        assembly.sort_out(patient)
        exposures[id(patient)] = choose_the_dose(patient, assembly, calendar)
        _pass_over_late_events(patient, entries, calendar, mapping.window)
    dosed = [(patient, exposures[id(patient)]) for patient in read if exposures[id(patient)].rows]
    questions = questions_about(dosed, entries, assembly, calendar)

    made, names = assembly.records(read, source, calendar)
    signs, finder = dict[str, list[Sign]](), Signs(entries, assembly, calendar)
    for patient in patients:
        signs.setdefault(subject_key(patient.id), []).extend(finder.of(patient))
    treated = [
        (patient, exposures[id(patient)], _screened(record, patient, signs, assembly))
        for patient, record in zip(read, made, strict=True)
        if record
    ]
    records = tuple(screened.record for _, _, screened in treated)
    listed = {subject_key(each.id) for each in records}
    unlisted = {key: each for each in patients if (key := subject_key(each.id)) and key not in listed}
    findings = [
        *_about_the_treated(treated, Treatment(entries, assembly, calendar)),
        *findings_of_the_unlisted(unlisted, signs, assembly),
        *_about_flags(treated, entries),
    ]
    listing = assembly.listing(source, records, names, findings)
    if questions:
        # Whose rows these are is not known, but a DLT or a death of a stored patient is one in any case.
        stored = (each for each in records if subject_key(each.id) in assembly.stored)
        raise Unanswered(questions, replace(listing, records=tuple(stored), findings=()))
    if assembly.faults:
        raise PartlyRead(*sorted(assembly.faults, key=_row_number), part=listing)
    return listing


def _pass_over_late_events(patient: SourcePatient, entries: Entries, calendar: Calendar, window: float) -> None:
    """Nobody is asked whether an event after the window was a DLT, so there a blank keeps nobody pending."""
    dosed_by = min((span.last for cell in patient.filled("dosed_on") if (span := calendar.bounded(cell))), default=None)

    def is_late(cell: Cell) -> bool:
        if not (dosed_by and cell.is_event) or trimmed(cell.text) or cell.missing_code:
            return False
        onsets = (
            each.cell
            for each in entries.of(cast(Row, cell.instance))
            if each.is_the_onset or each.heading.field == "dosed_on"
        )
        return any((span := calendar.bounded(each)) and span.first > date_of_day(dosed_by, window) for each in onsets)

    if "dlt" in patient.cells:
        patient.cells["dlt"] = [cell for cell in patient.cells["dlt"] if not is_late(cell)]


def _row_number(fault: Fault) -> int:
    return fault.path[1] if isinstance(fault.path[1], int) else 0


def _note_unread_columns(source: Source, assembly: Assembly) -> None:
    mapping = assembly.mapping
    used = {*source.names.values(), *mapping.where, mapping.stopped_on, mapping.died_on}
    for table in (each for each in source.tables if not each.sheet):
        read = {column.position for column in table.read.values()}
        for position, name in table.columns.items():
            if position not in read and name not in used and not is_selector(name):
                assembly.leave_unread("column", name)


def _screened(
    record: SubjectRecord, patient: SourcePatient, signs: dict[str, list[Sign]], assembly: Assembly
) -> Screened:
    known = assembly.stored.get(subject_key(record.id))
    dosed_on = record.details.get("dosed_on") or (known.dosed_on if known else None)
    onset = record.details.get("dlt", {}).get("onset_on")
    if onset and dosed_on and onset < dosed_on and any(row.has_a_dose for row in patient.aside):
        # It followed a dose that the mapping leaves out, such as a step-up dose, and counts all the same.
        record = replace(record, details={**record.details, "dlt": record.details["dlt"] | {"onset_on": None}})
    screened = Screened(record, signs.get(subject_key(record.id), []), assembly.mapping.window, dosed_on)
    if not died_in_the_window(screened):
        return screened
    if not (known and known.grade == 5):
        assembly.warnings.append(f"{record.id} had a fatal outcome inside the DLT window, which is stored as grade 5.")
    return replace(screened, record=with_grade_5(screened, is_final=known is not None and known.outcome != "pending"))


def _about_the_treated(treated: Sequence[Treated], treatment: Treatment) -> Iterator[Finding]:
    explained, with_a_dlt = set[str](), set[str]()
    for patient, exposure, screened in treated:
        own = list(findings_of(screened, was_dosed_later=exposure.has_later_doses))
        if screened.record.details.get("worst_grade") == 5 or any(each.holds and each.kind != "dlt" for each in own):
            explained.add(screened.record.id)
        with_a_dlt |= {each.subject for each in own if each.kind == "dlt"}
        yield from (*own, *treatment.other_doses(patient, exposure, screened))
    for finding in (
        *treatment.short_courses(treated),
        *treatment.missed_doses(treated),
        *treatment.odd_dates(treated),
        *treatment.missing_dates(treated),
        *(each for each in treatment.unread_notes(treated) if each.subject not in with_a_dlt),
    ):
        if finding.subject not in explained:
            explained.add(finding.subject)
            yield finding


def _about_flags(treated: Sequence[Treated], entries: Entries) -> Iterator[Finding]:
    """A yes or no beside the DLT, under any heading, that sets some of the patients with no DLT apart."""
    answers: dict[str, dict[str, bool]] = {}
    cleared = [
        (each, screened)
        for each, _, screened in treated
        if (screened.record.dlt, screened.record.evaluable) == ("no", None)
    ]
    others = set()
    for patient, screened in cleared:
        for entry in (
            each for row in patient.rows if row.cell("dlt") and not row.table.is_log for each in entries.of(row)
        ):
            if (
                not entry.is_open
                or entry.heading.topics - {"counts", "form", "given"}
                or (entry.is_about("counts") and entry.said in NO)
            ):
                others.add(entry.heading.name)
            elif entry.said in YES or entry.said in NO:
                answers.setdefault(entry.heading.name, {})[screened.record.id] = entry.said in YES
            else:
                others.add(entry.heading.name)
    flags = [name for name, found in answers.items() if name not in others and 0 < sum(found.values()) < len(cleared)]
    if flags:
        names = some_of([quoted(name) for name in flags])
        advice = "Map the one that does, or mark them as “No bearing” in the mapping (ignore)."
        yield Finding("reading", f"A yes or no that is not read may say who is evaluable: {names}. {advice}")
