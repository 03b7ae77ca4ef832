"""Leaves out the rows that the mapping does not mean. They are still screened."""

from collections.abc import Collection, Sequence

from app.core.faults import Fault, refuse
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.reading.cells import quoted, trimmed
from app.edc.reading.notes import Notes
from app.edc.reading.words import NO, as_word, folded, squeezed
from app.edc.screening.gathering import LeftOut, SourcePatient
from app.edc.tables import Row, Source

_ACTIVITY_FLAG = "recordactive"  # Rave's, which is 0 for a record that was removed.
# In SDTM's RS. Target lesions can shrink in a patient whose disease progresses.
_PARTS_OF_A_RESPONSE = ("trgresp", "ntrgresp", "newlprog", "newlind")


def is_selector(name: str) -> bool:
    return squeezed(name) in (_ACTIVITY_FLAG, "rstestcd")


def select(source: Source, patients: Sequence[SourcePatient], notes: Notes) -> None:
    """Raises InvalidInput."""
    mapping, names = notes.mapping, {folded(name) for table in source.tables for name in table.columns.values()}
    declared = filter(None, (*mapping.where, mapping.stopped_on, mapping.died_on))
    refuse(
        Fault((name,), f"There is no column {quoted(name)}, which the mapping names.")
        for name in declared
        if folded(name) not in names and not source.changes_only
    )
    _drop_what_does_not_count(source, patients, notes)
    # Whoever is in another part is left out for that, and not for having had another drug.
    for column in sorted((_Chooser(source, name) for name in mapping.where), key=lambda each: each.varies_in(patients)):
        _keep(
            column,
            set(map(as_word, mapping.where[column.name])),
            patients,
            changes_only=source.changes_only,
            stored=notes.stored,
        )


class _Chooser:
    def __init__(self, source: Source, name: str) -> None:
        self.name = name
        self._positions = {
            table: at for table in source.tables for at, own in table.columns.items() if folded(own) == folded(name)
        }

    def varies_in(self, patients: Sequence[SourcePatient]) -> bool:
        """Among any one patient's doses."""
        return any(len({self.values(row) for row in each.rows if row.has_a_dose} - {()}) > 1 for each in patients)

    def values(self, row: Row) -> tuple[str, ...]:
        """A label and its code. Empty for a blank."""
        cell = row.cells.get(self._positions.get(row.table, -1))
        return tuple(filter(None, (cell.label, trimmed(cell.text)))) if cell else ()


def _storable(value: str) -> str:
    return "".join(filter(str.isprintable, value[:100]))


def _drop_what_does_not_count(source: Source, patients: Sequence[SourcePatient], notes: Notes) -> None:
    found = {squeezed(name): name for table in source.tables for name in table.columns.values() if is_selector(name)}
    flag, test = (_Chooser(source, found.get(name, "\0")) for name in (_ACTIVITY_FLAG, "rstestcd"))
    removed = []
    for patient in patients if found else ():
        if inactive := {row for row in patient.rows if NO.intersection(map(as_word, flag.values(row)))}:
            removed.append(patient.id)
            if inactive.issuperset(patient.rows):
                patient.aside, patient.left_out_by = list(inactive), LeftOut(flag.name, "0")
        patient.rows = [
            row
            for row in patient.rows
            if row not in inactive and not any(as_word(each) in _PARTS_OF_A_RESPONSE for each in test.values(row))
        ]
    if removed:
        notes.remarks.append(f"Rows that are marked as removed were left out, for {some_of(removed)}.")


def _keep(
    column: _Chooser, kept: set[str], patients: Sequence[SourcePatient], *, changes_only: bool, stored: Collection[str]
) -> None:
    def is_kept(row: Row) -> bool:
        return not kept.isdisjoint(map(as_word, column.values(row) or ("",)))

    filled = [[row for row in patient.rows if column.values(row)] for patient in patients]
    is_of_rows = column.varies_in(patients)
    is_of_dosing = any(row.has_a_dose for rows in filled for row in rows)
    is_of_patients = all(len(rows) == 1 and not rows[0].table.repeats for rows in filter(None, filled))
    is_of_patients &= any(filled) or not changes_only
    for patient, rows in zip(patients, filled, strict=True):
        dosing = [row for row in patient.rows if row.has_a_dose] if is_of_dosing else []
        deciding = [row for row in rows if row.has_a_dose] if is_of_dosing else rows * is_of_patients
        aside = {row for row in rows if not is_kept(row)}
        # A blank goes with the patient's other rows, if those agree.
        if "" not in kept and aside.intersection(deciding):
            aside.update(row for row in dosing if not column.values(row))
        is_unsaid = not deciding and "" not in kept and bool(dosing if is_of_dosing else is_of_patients)
        is_unsaid &= not (changes_only and subject_key(patient.id) in stored)
        if patient.rows and (is_unsaid or (deciding and aside.issuperset(deciding))):
            value = _storable(column.values(deciding[0])[0]) if deciding else ""
            patient.left_out_by = LeftOut(column.name, value, is_of_rows)
            aside = set(patient.rows)
        patient.aside += [row for row in patient.rows if row in aside]
        patient.rows = [row for row in patient.rows if row not in aside]
    if any(filled) and not changes_only and not any(patient.rows for patient in patients):
        found = some_of([*dict.fromkeys(quoted(column.values(row)[0]) for rows in filled for row in rows)])
        detail = (
            f"The mapping keeps no patient by {quoted(column.name)}, which holds {found}. Check its values (where)."
        )
        refuse([Fault((column.name,), detail)])
