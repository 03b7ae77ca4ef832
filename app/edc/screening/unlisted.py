"""Patients for whom a source gives no record: they are left out, untreated, or not changed by a file of changes."""

from collections.abc import Iterator, Mapping, Sequence

from app.core.wording import some_of
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted
from app.edc.records import Finding, SubjectRecord
from app.edc.screening import vocabulary
from app.edc.screening.findings import Screened, findings_of
from app.edc.screening.gathering import SourcePatient
from app.edc.screening.selection import is_selector
from app.edc.screening.signs import Sign
from app.trial.doubts import fingerprint


def findings_of_the_unlisted(
    patients: Mapping[str, SourcePatient], signs: Mapping[str, Sequence[Sign]], assembly: Assembly
) -> Iterator[Finding]:
    """Both are by key."""
    left_out = {each.id: each.left_out_by for each in patients.values() if each.left_out_by}
    assembly.left_out = sorted({(each.column, each.value) for each in left_out.values()})
    if names := [name for name, why in left_out.items() if not is_selector(why.column)]:
        assembly.remarks.append(f"Left out by the mapping: {some_of(names)}.")
    for key, patient in patients.items():
        known = assembly.stored.get(key)
        record = SubjectRecord(patient.id, "", dlt="yes" if known and known.outcome == "dlt" else None)
        # Only a fault in its row keeps a DLT that was read from having a record.
        flags = (cell for cell in patient.filled("dlt") if not patient.had_placebo)
        own = [
            Sign("dlt", str(c.path[-1]), "yes")
            for c in flags
            if assembly.meanings.word("dlt", c.label or c.text) == "yes"
        ]
        screened = Screened(record, [*signs[key], *own], assembly.mapping.window, known.dosed_on if known else None)
        found = list(findings_of(screened, was_dosed_later=False))
        if known:
            yield from _of_a_stored_patient(patient, found)
        else:
            was_not_treated = any(vocabulary.NOT_TREATED.search(each.said) for each in signs[key])
            yield from _of_a_stranger(
                patient, [each for each in found if each.kind == "dlt" or not was_not_treated], assembly
            )


def _of_a_stored_patient(patient: SourcePatient, found: Sequence[Finding]) -> Iterator[Finding]:
    if why := patient.left_out_by:
        words = f"may no longer count: {quoted(why.column)} now leaves them out."
        yield Finding("removed", words, patient.id, True, (), fingerprint(patient.id, why))
    yield from (each for each in found if each.kind in ("dlt", "death") or not why)


def _of_a_stranger(patient: SourcePatient, found: Sequence[Finding], assembly: Assembly) -> Iterator[Finding]:
    why, is_in_another_sheet = patient.left_out_by, assembly.mapping.sheet and not patient.rows
    harms = [each for each in found if each.holds and each.kind in ("dlt", "death")]
    if why is None:
        # Their dose may be missing from the source.
        yield from harms if not (patient.had_placebo or is_in_another_sheet) else ()
    elif (not why.value or assembly.is_new_value(why.column, why.value)) and any(r.has_a_dose for r in patient.aside):
        state = "has a value that no earlier import had" if why.value else "is blank"
        words = f"had a dose, and may have been left out wrongly: {quoted(why.column)} {state}."
        yield Finding("incomplete", words, patient.id, True, (), fingerprint(patient.id, why))
    elif why.is_of_rows:
        yield from harms
