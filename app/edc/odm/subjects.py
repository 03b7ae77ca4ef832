"""The subjects of a CDISC ODM 1.3 file."""

from collections.abc import Iterator
from dataclasses import replace

from app.core.faults import Fault, refuse
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.odm.document import OdmDocument
from app.edc.odm.forms import LABEL, Forms
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.columns import CHECKBOX, Column, Columns, only_ones
from app.edc.reading.xml_events import walk
from app.edc.records import Finding, Listing
from app.edc.redcap.rows import NEEDS_FINISHED_FORM
from app.edc.screening.intake import read_source
from app.edc.screening.vocabulary import Headings
from app.edc.tables import Source
from app.trial.doubts import fingerprint


def open_odm(raw: bytes, assembly: Assembly) -> OdmDocument:
    columns, headings = Columns(assembly.mapping), Headings(assembly.mapping)

    def is_wanted(oid: str) -> bool:
        is_near = columns.field_of(oid) or columns.unclear_field(oid) or columns.resembled_field(oid)
        return bool(is_near) or headings.is_watched(oid)

    document = OdmDocument(is_wanted)
    walk(raw, document)
    if not document.has_clinical_data:
        raise refusal("The ODM has no ClinicalData. Export the subjects' data, not only the study's design.")
    return document


def read_odm(raw: bytes, assembly: Assembly) -> Listing:
    document, columns = open_odm(raw, assembly), Columns(assembly.mapping)
    oids = list({**document.definitions.items, **document.samples})
    found = columns.candidates(oids)
    if assembly.mapping.subject is None:
        found["subject"] = [Column(len(oids), LABEL)]
    absences = columns.absences(found, "item") if document.is_snapshot else ()
    faults = [*columns.ambiguities(found, "item"), *absences, *columns.doubts(oids, "item")]
    refuse(fault.under("items") for fault in [*faults, *_tick_faults(document, only_ones(found), assembly)])

    source = Forms(document, oids, only_ones(found), assembly).source()
    _doubt_several_studies(document, assembly)
    _note_removed_subjects(document, assembly)
    prior_file_id = None if document.is_snapshot else document.prior_file_id
    listing = read_source(source, assembly)
    listing = replace(listing, warnings=(*listing.warnings, *_what_was_not_read(document, source, listing, assembly)))
    return replace(listing, file_id=document.file_id, prior_file_id=prior_file_id, made_at=document.made_at)


def _note_removed_subjects(document: OdmDocument, assembly: Assembly) -> None:
    removed = [(subject.label or key)[:64] for (_, key), subject in document.subjects.items() if subject.removed]
    for name in (each for each in removed if subject_key(each) in assembly.stored):
        words = "may no longer count, having been removed in the EDC."
        assembly.findings.append(Finding("removed", words, name, True, (), fingerprint(subject_key(name), words)))
    if others := [each for each in removed if subject_key(each) not in assembly.stored]:
        assembly.remarks.append(f"Removed in the EDC, and left out: {some_of(others)}.")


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
    if len(document.studies) > 1 and not all(map(assembly.is_ignored, document.studies)):
        names = some_of([quoted(study) for study in document.studies])
        assembly.doubt(
            f"The file holds several studies, and all were read: {names}. If they are this trial's sites, list them "
            "in the mapping's ignore."
        )


def _what_was_not_read(document: OdmDocument, source: Source, listing: Listing, assembly: Assembly) -> Iterator[str]:
    """A wrong OID in the mapping must not look like a file with no news. Raises InvalidInput."""
    mapping = assembly.mapping
    fields = {name for row in source.rows for name, column in row.table.read.items() if column.position in row.cells}
    dlt = repr(mapping.dlt or "dlt")
    is_known = any(subject_key(each.label or "") in assembly.stored for each in document.subjects.values())
    removes = any(subject.removed or subject.removals for subject in document.subjects.values())
    if not (document.is_snapshot or removes or is_known or (listing.findings and assembly.stored)) and fields <= {
        "subject",
        "reason",
    }:
        raise refusal(
            f"Nothing could be read: the file has no cohort, no dose and no DLT item {dlt}. Check the mapping."
        )
    if source.rows and "dlt" not in fields and not is_known:
        yield f"No subject has the DLT item {dlt}. If the file holds DLTs, check the mapping."
