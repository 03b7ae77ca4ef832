"""The subjects of a CDISC ODM 1.3 file."""

from collections.abc import Iterator
from dataclasses import replace

from app.core.faults import Fault, Path, refuse
from app.edc.odm.document import Address, OdmDocument, OdmSubject, status_item
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, Number, RawSubject, quoted, refusal
from app.edc.reading.columns import CHECKBOX, Column, Columns, only_ones
from app.edc.reading.events import EventsLeftOut
from app.edc.reading.notes import some_of
from app.edc.reading.words import folded
from app.edc.reading.xml_events import walk
from app.edc.records import Listing
from app.edc.redcap.rows import (
    NEEDS_FINISHED_FORM,
    is_finished,
    needing_a_finished_form,
    warn_of_no_events,
    warn_of_unseen_event,
)

_LABEL = "SubjectKey"


def read_odm(raw: bytes, assembly: Assembly) -> Listing:
    mapping, columns = assembly.mapping, Columns(assembly.mapping)

    def is_wanted(oid: str) -> bool:
        field = columns.field_of(oid)
        if field is None:
            return bool(columns.unclear_field(oid) or columns.resembled_field(oid))
        return field != "subject" or mapping.subject is not None

    document = OdmDocument(is_wanted)
    walk(raw, document)
    if not document.has_clinical_data:
        raise refusal("The ODM has no ClinicalData. Export the subjects' data, not only the study's design.")
    oids = list(filter(is_wanted, {**document.definitions.items, **document.homes}))
    found = columns.candidates(oids)
    if mapping.subject is None:
        found["subject"] = [Column(0, _LABEL)]
    absences = columns.absences(found, "item") if document.is_snapshot else ()
    refuse(
        fault.under("items")
        for fault in [
            *columns.ambiguities(found, "item"),
            *absences,
            *columns.doubts(oids, "item"),
            *_tick_faults(document, only_ones(found), assembly),
        ]
    )

    reader = _SubjectReader(document, only_ones(found), assembly)
    subjects = [reader.read(key, subject) for (_, key), subject in document.subjects.items() if not subject.removed]
    reader.elsewhere.conclude()
    _doubt_several_studies(document, assembly)
    if removed := [subject.label or key for (_, key), subject in document.subjects.items() if subject.removed]:
        assembly.warnings.append(f"Removed in the EDC, and left out: {some_of(removed)}.")
    _check_what_was_read(document, reader, subjects, assembly)
    names = {field: column.name for field, column in only_ones(found).items()}
    for oid in oids:
        if oid.strip() not in names.values() and columns.resembled_field(oid):
            assembly.leave_unread("column", oid)
    listing = assembly.listing(
        "odm",
        subjects,
        mapping.names() | names,
        changes_only=not document.is_snapshot,
        from_redcap=document.is_from_redcap,
    )
    return replace(
        listing,
        columns=names,
        file_id=document.file_id,
        prior_file_id=None if document.is_snapshot else document.prior_file_id,
    )


def _tick_faults(document: OdmDocument, columns: dict[str, Column], assembly: Assembly) -> Iterator[Fault]:
    for field, column in columns.items():
        pairs = (choice.partition(",") for choice in document.definitions.ticks.get(column.name, "").split("|"))
        option = {code.strip(): label.strip() for code, _, label in pairs}.get(column.name.partition(CHECKBOX)[2])
        if (
            option
            and field in NEEDS_FINISHED_FORM
            and not column.negative
            and assembly.meanings.word(field, option) == "no"
        ):
            yield Fault((column.name,), f"A tick in {column.name!r} means {quoted(option)}, not yes.")


def _doubt_several_studies(document: OdmDocument, assembly: Assembly) -> None:
    """Not a fault, since OpenClinica gives each site a StudyOID of its own."""
    if len(document.studies) > 1 and not all(map(assembly.is_settled, document.studies)):
        names = some_of([quoted(study) for study in document.studies])
        assembly.doubt(
            f"The file holds several studies, and all were read: {names}. If they are this trial's sites, list them "
            "in the mapping's ignore."
        )


def _check_what_was_read(
    document: OdmDocument, reader: "_SubjectReader", subjects: list[RawSubject], assembly: Assembly
) -> None:
    """A wrong OID in the mapping must not look like a file with no news."""
    mapping, fields = assembly.mapping, {field for raw in subjects for field in raw.cells}
    dlt = repr(mapping.dlt or "dlt") + (f" in the event {mapping.event!r}" if mapping.event else "")
    removes = any(subject.removed or subject.removals for subject in document.subjects.values())
    if not document.is_snapshot and not removes and fields <= {"subject", "reason"}:
        raise refusal(
            f"Nothing could be read: the file has no cohort, no dose and no DLT item {dlt}. Check the mapping."
        )
    if document.events and not any(map(reader.is_outcome_event, document.events)):
        warn_of_unseen_event(assembly)
    elif subjects and "dlt" not in fields:
        assembly.warnings.append(f"No subject has the DLT item {dlt}. If the file holds DLTs, check the mapping.")
    elif subjects and mapping.outcome_events and not document.events:
        warn_of_no_events(assembly)


class _SubjectReader:
    def __init__(self, document: OdmDocument, columns: dict[str, Column], assembly: Assembly) -> None:
        self._document, self._columns, self._assembly = document, columns, assembly
        self.elsewhere = EventsLeftOut(assembly)
        self._logged = {oid for oid, homes in document.homes.items() if any(home[2][1] != "1" for home in homes)}
        """Items of a repeating group, such as an adverse-event log."""
        self._field_of = {column.name: field for field, column in columns.items()}
        self._need_finished_forms = needing_a_finished_form(assembly.mapping)
        self._holders = {field: self._holders_of(field) for field in NEEDS_FINISHED_FORM}

    def is_outcome_event(self, oid: str) -> bool:
        wanted = set(map(folded, self._assembly.mapping.outcome_events))
        # REDCap's OID for the event week_4_arm_1 is Event.week_4_arm_1.
        return not wanted or not oid or not wanted.isdisjoint((folded(oid), folded(oid.removeprefix("Event."))))

    def read(self, key: str, subject: OdmSubject) -> RawSubject:
        raw = RawSubject(("subjects", (subject.label or key)[:64]), uuid=subject.uuid)
        if self._assembly.mapping.subject is None and subject.label:
            raw.add("subject", Cell(subject.label, (*raw.path, _LABEL)))
        definitions = self._document.definitions
        for (address, oid), versions in subject.items.items():
            field, path = self._field_of.get(oid.strip()), (*raw.path, oid)
            if field is None:
                continue
            finished = field not in self._need_finished_forms or self._is_finished(subject, address, raw.path)
            for item in versions:
                unit = definitions.unit(oid, item.unit) or self._columns[field].unit
                label, negative = definitions.label(oid, item.text), self._columns[field].negative
                reason = item.reason or self._document.audit_reasons.get(item.audit_id, "")
                cell = Cell(
                    Number(item.text), path, unit, label, finished, negative, reason, oid in self._logged, address
                )
                if item.is_coded_null:
                    cell = replace(cell, missing_code="null")
                if self.is_outcome_event(address[0][0]):
                    raw.add(field, cell)
                else:
                    self.elsewhere.note(address[0][0], str(raw.path[1]), raw, field, cell)
        if self._document.is_snapshot:
            self._add_unjudged_events(subject, raw)
        else:
            self._apply_removals(subject, raw)
        return raw

    def _add_unjudged_events(self, subject: OdmSubject, raw: RawSubject) -> None:
        """A snapshot leaves an empty item out. An event whose DLT is blank is not the same as no event."""
        events = {address for address in subject.groups if (3, address[2][0]) in self._holders["dlt"]}
        if "dlt" in raw.cells and any(address[2][1] != "1" for address in events):
            for address in events - {cell.instance for cell in raw.cells["dlt"]}:
                if self.is_outcome_event(address[0][0]):
                    raw.add("dlt", Cell("", (*raw.path, address[2][0]), is_event=True, instance=address))

    def _is_finished(self, subject: OdmSubject, address: Address, path: Path) -> bool:
        if not self._document.is_from_redcap:
            return True
        # The status is in a group of its own, on the same instance of the form.
        name = status_item(address)
        statuses = subject.statuses.get(address[:2], ())
        return bool(statuses) and all(is_finished(status, (*path, name), self._assembly) for status in statuses)

    def _holders_of(self, field: str) -> set[tuple[int, str]]:
        """The depth and OID of each event, form and group that is known to hold the field."""
        oid = self._columns[field].name if field in self._columns else self._assembly.mapping.names().get(field, "")
        homes = self._document.homes.get(oid, ())
        holders = {(depth, step[0]) for address in homes for depth, step in enumerate(address, start=1)}
        # Rave names an item FORM.ITEM.
        return holders | {(2, oid.partition(".")[0])} if "." in oid else holders

    def _apply_removals(self, subject: OdmSubject, raw: RawSubject) -> None:
        """A removal need not list what it takes with it, and that may have come in an earlier file."""
        unplaced = []
        for address, reason in subject.removals.items():
            if not self.is_outcome_event(address[0][0]):
                continue
            depth, oid = len(address), address[-1][0]
            for field, holders in self._holders.items():
                if (depth, oid) in holders and field not in raw.cells:
                    raw.add(field, Cell("", (*raw.path, oid), reason=reason))
            forms = {name for level, name in self._holders["dlt"] if level == 2}
            if depth == 1 or not forms or address[1][0] in forms:
                unplaced.append(oid)
        if unplaced and "dlt" not in raw.cells:
            self._assembly.warnings.append(
                f"{some_of(unplaced)} was removed for {raw.path[1]}, and the file does not say whether it held the "
                "outcome. What is stored stands, so check it or import a snapshot."
            )
