"""One record for each subject, out of the cells that any reader has gathered."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from app.core.doses import Dose
from app.core.faults import Fault, InvalidInput, Path
from app.core.limits import MAX_PATIENTS
from app.core.subjects import subject_key
from app.core.wording import listed
from app.edc.limits import MAX_FAULTS
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell, RawSubject, Unreadable, fault_at, place_of, quoted, refusal, trimmed
from app.edc.reading.values import BadValue, Meanings
from app.edc.reading.words import as_word
from app.edc.records import Answer, Listing, PartlyRead, SubjectRecord

_NAMED_IN_A_WARNING = 20
_LONGEST_REASON = 2000


def some_of(names: Sequence[str]) -> str:
    rest = len(names) - _NAMED_IN_A_WARNING
    return listed([*names[:_NAMED_IN_A_WARNING], f"{rest} more"] if rest > 0 else names)


class Assembly:
    """Keeps going after a fault, so that one refusal can list them all."""

    def __init__(self, mapping: FieldMapping, doses: Sequence[Dose]) -> None:
        self.mapping = mapping
        self.meanings = Meanings(mapping, doses)
        self.warnings: list[str] = []
        self._doses = doses
        self._faults: list[Fault] = []
        self._place_of: dict[str, str] = {}
        self._skipped: list[str] = []
        self._held_back: list[str] = []

    def fault(self, path: Path, detail: str) -> None:
        self._faults.append(fault_at(path, detail))
        if len(self._faults) >= MAX_FAULTS:
            raise InvalidInput(*self._faults, Fault((), f"Reading stopped after {MAX_FAULTS} faults."))

    def listing(
        self,
        source: Literal["csv", "xlsx", "odm", "redcap"],
        subjects: Iterable[RawSubject],
        names: Mapping[str, str],
        *,
        changes_only: bool = False,
        from_redcap: bool = False,
    ) -> Listing:
        """`names` has the source's name for each field that it holds."""
        records = tuple(record for raw in subjects if (record := self._record(raw, names, changes_only, from_redcap)))
        if len(records) > MAX_PATIENTS:
            raise refusal(f"There are {len(records)} treated subjects. A trial holds at most {MAX_PATIENTS}.")
        if self._faults:
            faults = sorted(self._faults, key=lambda fault: fault.path[1] if fault.path[0] == "rows" else 0)
            raise PartlyRead(*faults, sound=records)
        if self._held_back:
            self.warnings.append(f"Outcomes held back until their form is marked complete: {listed(self._held_back)}.")
        if self._skipped:
            self.warnings.append(f"Skipped for having no cohort, dose or outcome: {some_of(self._skipped)}.")
        return Listing(source, records, tuple(self.warnings), names, changes_only)

    def _record(
        self, raw: RawSubject, names: Mapping[str, str], changes_only: bool, from_redcap: bool
    ) -> SubjectRecord | None:
        faults_before = len(self._faults)
        subject_id = self._agreed("subject", raw.filled("subject"))
        name = subject_id or place_of(raw.path)
        self._claim(subject_id, raw)
        if not _says_something(raw, changes_only) and not self._has_unfinished_dlt(raw):
            self._skipped.append(name)
            return None
        if not raw.filled("subject"):
            self.fault((*raw.path, names.get("subject", "subject")), "the subject's id is blank.")
        held = raw.cells if changes_only else names
        dlt, evaluable = self._outcome(raw, name)
        has_outcome = dlt != "blank" or evaluable == "no" or self._has_unfinished_dlt(raw)
        # REDCap is read while people type, and one record in the making must not hold up the others' DLTs.
        half_entered = from_redcap and not changes_only and not has_outcome and not _is_placed(raw)
        if not half_entered:
            self._check_placement(raw, names, name, changes_only)
        backfill = self._agreed("backfill", raw.filled("backfill"))
        record = SubjectRecord(
            id=subject_id,
            place=place_of(raw.path),
            cohort=self._agreed("cohort", raw.filled("cohort")),
            dose_level=self._level(raw),
            dose_by_amount=bool(raw.filled("dose")),
            dlt=dlt if "dlt" in held else None,
            evaluable="pending"
            if evaluable == "blank" and _is_undecided(raw)
            else evaluable
            if "evaluable" in held
            else None,
            follow_up_days=self._agreed("follow_up_days", raw.filled("follow_up_days")),
            backfill=None if backfill is None else backfill == "yes",
            reason=self._reason(raw.filled("reason")),
            item_reasons=self._item_reasons(raw),
            half_entered=half_entered,
            uuid=raw.uuid,
        )
        return record if len(self._faults) == faults_before else None

    def _claim(self, subject_id: str | None, raw: RawSubject) -> None:
        if subject_id is None:
            return
        if earlier := self._place_of.get(subject_key(subject_id)):
            detail = f"{quoted(subject_id)} is listed twice: it is also the id of {earlier}."
            self.fault(raw.filled("subject")[0].path, detail)
        else:
            self._place_of[subject_key(subject_id)] = place_of(raw.path)

    def _check_placement(self, raw: RawSubject, names: Mapping[str, str], name: str, changes_only: bool) -> None:
        for fields in (("cohort",), ("dose", "dose_level")):
            if any(map(raw.filled, fields)):
                continue
            if not changes_only:
                column = next(names[field] for field in fields if field in names)
                self.fault((*raw.path, column), f"the {fields[0]} is blank, though the subject has other trial data.")
            elif any(field in raw.cells for field in fields):
                self.warnings.append(f"The {fields[0]} of {name} was emptied. What is stored stands, so check it.")

    def _level(self, raw: RawSubject) -> int | None:
        level: int | None = self._agreed("dose_level", raw.filled("dose_level"))
        by_amount: int | None = self._agreed("dose", raw.filled("dose"))
        if level and by_amount and level != by_amount:
            cell = raw.filled("dose")[0]
            stated = f"the level given is {level}, which is {self._doses[level - 1]}"
            self.fault(cell.path, f"{_shown(cell)} is level {by_amount}, but {stated}.")
        return by_amount or level

    def _outcome(self, raw: RawSubject, name: str) -> tuple[Answer, Answer]:
        dlt: Answer = self._agreed("dlt", _finished(raw, "dlt")) or "blank"
        evaluable: Answer = self._agreed("evaluable", _finished(raw, "evaluable")) or "blank"
        if dlt == "yes" and evaluable == "no":
            cell = _finished(raw, "evaluable")[0]
            self.fault(cell.path, f"{_shown(cell)} says not evaluable, but the subject had a DLT, which always counts.")
        # A finished DLT is never hidden. Anything milder waits for the form that contradicts it.
        dlt_drafts, evaluable_drafts = self._drafts(raw, "dlt"), self._drafts(raw, "evaluable")
        if "yes" in dlt_drafts and dlt != "yes":
            self.warnings.append(f"{name} has a DLT on a form that is not marked complete, and is pending until it is.")
            return "blank", "blank"
        if "no" in evaluable_drafts and dlt == "no" and evaluable != "no":
            self.warnings.append(f"{name} is not evaluable on a form that is not marked complete, and is pending.")
            return "blank", "blank"
        if dlt == "blank" and evaluable != "no" and "no" in (*dlt_drafts, *evaluable_drafts):
            self._held_back.append(name)
        return dlt, evaluable

    def _drafts(self, raw: RawSubject, field: str) -> list[Any]:
        return [self._read(field, cell) for cell in raw.filled(field) if not cell.finished]

    def _has_unfinished_dlt(self, raw: RawSubject) -> bool:
        return any(self.meanings.word("dlt", cell.label or cell.text) != "no" for cell in raw.filled("dlt"))

    def _item_reasons(self, raw: RawSubject) -> dict[str, str]:
        reasons = {}
        for field, cells in raw.cells.items():
            given = [Cell(cell.reason, cell.path) for cell in cells if trimmed(cell.reason)]
            if given and (reason := self._reason(given)):
                reasons["dose" if field == "dose_level" else field] = reason
        return reasons

    def _reason(self, cells: Sequence[Cell]) -> str | None:
        reasons = dict.fromkeys(filter(None, (self._read("reason", cell) for cell in cells)))
        joined = "; ".join(reasons)
        if len(joined) > _LONGEST_REASON:
            self.fault(cells[-1].path, f"the reasons together exceed {_LONGEST_REASON} characters.")
        return joined or None

    def _agreed(self, field: str, cells: Iterable[Cell]) -> Any:
        """The one value that the cells give, or None if they give none."""
        first: tuple[Cell, Any] | None = None
        for cell in cells:
            value = self._read(field, cell)
            if value is None or (value == "blank" and field not in ("subject", "reason")):
                continue
            if first is None:
                first = cell, value
            elif value != first[1] and not (field == "subject" and subject_key(value) == subject_key(first[1])):
                other = "another instance" if first[0].path == cell.path else place_of(first[0].path[:2])
                self.fault(cell.path, f"{_shown(cell)} conflicts with {_shown(first[0])} in {other}.")
        return first[1] if first else None

    def _read(self, field: str, cell: Cell) -> Any:
        if isinstance(cell.text, Unreadable):
            self.fault(cell.path, f"the cell holds {cell.text}. Type the value itself.")
            return None
        try:
            return self.meanings.read(field, cell)
        except BadValue as error:
            self.fault(cell.path, f"{_shown(cell)} {error}")
            return None


def _finished(raw: RawSubject, field: str) -> list[Cell]:
    return [cell for cell in raw.filled(field) if cell.finished]


def _is_placed(raw: RawSubject) -> bool:
    return bool(raw.filled("cohort") and (raw.filled("dose") or raw.filled("dose_level")))


def _is_undecided(raw: RawSubject) -> bool:
    return any(as_word(cell.label or cell.text) == "pending" for cell in raw.filled("evaluable"))


def _says_something(raw: RawSubject, changes_only: bool) -> bool:
    if any(_finished(raw, field) for field in ("cohort", "dose", "dose_level", "dlt", "evaluable")):
        return True
    if not changes_only:
        return False
    # An emptied outcome is news, unless the cohort and the dose are empty too, as a screen failure's are.
    unplaced = "cohort" in raw.cells and ("dose" in raw.cells or "dose_level" in raw.cells)
    return not unplaced and not raw.cells.keys() <= {"subject", "reason"}


def _shown(cell: Cell) -> str:
    return quoted(trimmed(cell.text)) + (f" (labelled {quoted(cell.label)})" if cell.label else "")
